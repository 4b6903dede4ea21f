import { inspect } from 'node:util';
import type { INestApplicationContext } from '@nestjs/common';
import { runWith } from '../authentication/context/run-with.js';
import { accessAs, ANONYMOUS } from '../authentication/context/security-store.js';
import { Authorizer } from '../policy/authorizer.js';
import type { Identity } from '../support/caller.js';
import { withMockUser, withoutSecurity } from './mock-user.js';

/** The callers and rows that `accessMatrix` asks about. Their names become the matrix's keys. */
export interface AccessMatrixOptions<Row extends string = string, Caller extends string = string> {
  /** Identities by name. `null` is the anonymous caller. */
  readonly callers: Readonly<Record<Caller, Identity | null>>;
  /** Stored entities by name, as instances of their classes. */
  readonly rows: Readonly<Record<Row, object>>;
  /** Default: for each row, those of `Authorizer.actions`. */
  readonly actions?: readonly string[];
}

/** For each row and caller, the permitted actions. `String(matrix)` and `console.log` give a table. */
export type AccessMatrix<Row extends string = string, Caller extends string = string> = Record<
  Row,
  Record<Caller, string[]>
>;

function tableOf(matrix: AccessMatrix, callers: readonly string[]): string {
  const lines = [
    ['', ...callers],
    ...Object.entries(matrix).map(([row, cells]) => [
      row,
      ...callers.map((name) => cells[name]?.join(', ') || '-'),
    ]),
  ];
  const widthOf = (column: number): number => Math.max(...lines.map((cells) => cells[column]?.length ?? 0));
  return lines
    .map((cells) =>
      cells
        .map((cell, column) => cell.padEnd(widthOf(column)))
        .join('  ')
        .trimEnd(),
    )
    .join('\n');
}

/** What each caller may do to each row, as the application's policies decide it. */
export async function accessMatrix<Row extends string, Caller extends string>(
  app: Pick<INestApplicationContext, 'get'>,
  options: AccessMatrixOptions<Row, Caller>,
): Promise<AccessMatrix<Row, Caller>> {
  const { callers, rows, actions } = { ...options } as Partial<AccessMatrixOptions>;
  if (!callers || !rows || [callers, rows].some((named) => typeof named !== 'object' || Array.isArray(named)))
    throw new TypeError(
      'accessMatrix needs callers and rows by name, as in { callers: { alice: { id: 1 } }, rows: { task } }.',
    );
  const authorizer = app.get(Authorizer, { strict: false });

  const matrix: AccessMatrix = {};
  for (const [name, row] of Object.entries(rows)) {
    const entity = (row as object | null | undefined)?.constructor;
    if (entity === undefined || entity === Object) {
      throw new TypeError(
        `accessMatrix needs the row '${name}' as an instance of its entity class, such as repository.create() or findOneBy() gives.`,
      );
    }
    // A row that is not there would pass for one that nobody may touch.
    const [asSystem = []] = await withoutSecurity(() => authorizer.actions(entity, [row], ['read']));
    if (asSystem.length === 0)
      throw new Error(`accessMatrix's row '${name}' is not stored, or is soft-deleted.`);
    const ask = (): Promise<string[][]> => authorizer.actions(entity, [row], actions);
    const cells: Record<string, string[]> = (matrix[name] = {});
    for (const [caller, identity] of Object.entries(callers)) {
      const answer =
        identity === null
          ? runWith(accessAs(undefined, undefined, ANONYMOUS), ask)
          : withMockUser(identity, ask);
      cells[caller] = (await answer).flat();
    }
  }
  const table = { value: () => tableOf(matrix, Object.keys(callers)) };
  return Object.defineProperties(matrix, { toString: table, [inspect.custom]: table });
}
