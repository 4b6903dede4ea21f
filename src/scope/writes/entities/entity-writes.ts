import type { EntityManager, QueryRunner } from 'typeorm';
import { inCall, type ScopedCall } from '../../scoped-call.js';
import { send } from '../../sql/send.js';
import { callMethod, methodsNamed, copyWith, proxyWithMembers } from '../../typeorm/hooks.js';
import { onRunner } from '../connection-turns.js';
import { isLifted } from '../denials.js';
import { isAbsent, valueOn } from '../rows/row-values.js';
import { Snapshot } from '../rows/stamps.js';
import { evaluateRulesEarly } from '../rules/early-evaluation.js';
import { Write } from '../write.js';
import { judgeGivenRows } from './given-rows.js';
import { HiddenFields } from './hidden-fields.js';
import { HiddenRelations } from './hidden-relations.js';
import { lookAhead } from './look-ahead.js';
import { type EntityWrite, noteLoaded, reach, type Reached } from './reached-objects.js';
import { groupedBy } from '../../../support/grouped-by.js';

export const AFTER_EVENTS = ['Insert', 'Update', 'Remove', 'SoftRemove', 'Recover'].map(
  (name) => `broadcastAfter${name}Event`,
);

interface BroadcastResult {
  count: number;
  promises: Promise<unknown>[];
}

/** Makes the "after" events wait for the final checks, in their usual place, so that a refused row sends no mail. */
function afterFinalChecks(write: Write): QueryRunner['broadcaster'] {
  const { broadcaster } = write.runner;
  const waiting: [name: string, args: unknown[]][] = [];
  const release = async (): Promise<void> => {
    await write.runFinalChecks();
    const result: BroadcastResult = { count: 0, promises: [] };
    for (const [name, args] of waiting.splice(0)) callMethod(broadcaster, name, [result, ...args]);
    await Promise.all(result.promises);
  };
  return copyWith(
    broadcaster,
    methodsNamed(AFTER_EVENTS, (_self, name, [result, ...args]) => {
      if (waiting.push([name, args]) === 1) (result as BroadcastResult).promises.push(release());
    }),
  );
}

/** The query runner that TypeORM's `save` gets. Where it starts or ends a transaction, it acts on the write's. */
function runnerFor(write: Write): QueryRunner {
  const { runner } = write;
  return proxyWithMembers(runner, {
    broadcaster: afterFinalChecks(write),
    isTransactionActive: !write.isOwnTransaction,
    startTransaction: () => write.announce(),
    commitTransaction: () => write.commit(),
    rollbackTransaction: () => write.rollback(),
    // Only closure tables and nested sets send SQL of their own, which keeps the tree's index in order.
    query: (sql: string, values?: unknown[], isStructured?: boolean) =>
      write.statement(async () => {
        const result = await send(runner, sql, values);
        return isStructured ? result : result.raw;
      }),
  });
}

async function evaluateRulesFor(
  call: ScopedCall,
  reached: readonly Reached[],
  method: EntityWrite,
): Promise<void> {
  for (const [metadata, items] of groupedBy(reached, (item) => item.metadata)) {
    const table = call.scope.writeRules.of(metadata);
    if (method !== 'save') await evaluateRulesEarly(call, table, 'delete');
    const isKeyed = ({ entity }: Reached): boolean =>
      !metadata.primaryColumns.some((column) => isAbsent(valueOn(entity, column)));
    if (method === 'save' && items.some(isKeyed)) await evaluateRulesEarly(call, table, 'update');
    if (method !== 'save' || items.every(isKeyed)) continue;
    const given = metadata.columns.filter((column) =>
      items.some(({ entity }) => !isAbsent(valueOn(entity, column))),
    );
    await evaluateRulesEarly(
      call,
      table,
      'create',
      given.map(({ databaseName }) => databaseName),
    );
  }
}

/** TypeORM's own `save` or `remove`, with every statement that it causes judged, in one transaction. */
export async function writeEntities(
  call: ScopedCall,
  manager: EntityManager,
  method: EntityWrite,
  given: readonly Reached[],
  persist: (manager: EntityManager) => unknown,
): Promise<unknown> {
  const { scope } = call;
  const persistOn = (queryRunner: QueryRunner): Promise<unknown> =>
    persist(copyWith(manager, { queryRunner })) as Promise<unknown>;
  // The system needs no rule. It takes this path only to fill in the owner and tenant of a caller that it has.
  const isPlain = isLifted(call)
    ? call.binding.access().caller.authentication === undefined
    : !given.some(({ metadata }) => scope.writeRules.reachesGuarded(metadata));
  if (isPlain)
    return onRunner(scope.dataSource, manager.queryRunner, (runner) => inCall(call, () => persistOn(runner)));

  const options = {
    judgesEveryTable: given.some(({ metadata }) => scope.writeRules.of(metadata).isGuarded),
    withDeleted: method === 'recover',
    isEntityWrite: true,
  };
  let reached = reach(given, method);
  await evaluateRulesFor(call, reached, method);
  const snapshots = reached.map(({ metadata, entity }) => new Snapshot(metadata, entity));
  const work = async (write: Write): Promise<unknown> => {
    await judgeGivenRows(write, reached, method);
    const hidden = new HiddenRelations(write);
    const fields = new HiddenFields(write, isLifted(call) ? [] : reached);
    if (method !== 'remove' && !isLifted(call)) {
      write.afterLoad = async (metadata, rows) => {
        const items = noteLoaded(reached, metadata, rows);
        // Fields come first, so that nothing is decided by the stored value of a hidden one.
        await fields.hide(metadata, items);
        await hidden.keep(metadata, items);
      };
      write.beforeFirstStatement = () => lookAhead(write, reached, method);
    }
    const result = await persistOn(runnerFor(write));
    hidden.restore();
    fields.restore();
    return result;
  };
  // The objects must not keep the keys and owners of rows that were rolled back.
  const undo = (): void => {
    for (const snapshot of snapshots) snapshot.restore();
    reached = reach(given, method);
  };
  return onRunner(scope.dataSource, manager.queryRunner, (runner) =>
    Write.run(call, runner, options, work, undo),
  );
}
