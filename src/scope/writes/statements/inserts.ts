import { isPlainValue } from '../../../policy/schema/id-parser.js';
import type { ReadGuard } from '../../fields/field-guards.js';
import { Parameters } from '../../sql/key-conditions.js';
import type { QueryResult } from '../../typeorm/internals.js';
import { judge, judgeCallerPaths } from '../judge/judge.js';
import { fieldsGivenTo, requireShown } from '../judge/judge-fields.js';
import { RowChange } from '../rows/row-change.js';
import type { RowValues } from '../rows/row-values.js';
import type { TableRules } from '../rules/write-rules.js';
import type { Write } from '../write.js';
import { type ConflictClause, Conflicts } from './conflicts.js';
import { sendForKeys } from './inserted-keys.js';
import type { Draft } from './intercept.js';

/** An INSERT that has not been sent. */
export interface InsertStatement {
  readonly table: TableRules;
  readonly draft: Draft;
  /** Each row's values. A column that gets its default is left out. */
  readonly rows: readonly RowValues[];
  readonly conflict: ConflictClause | undefined;
  readonly hasReturningClause: boolean;
  /** The application has asked for columns back. */
  readonly hasReturning: boolean;
  /** Its result holds more of a row than its key. */
  readonly returnsValues: boolean;
  /** The hidden fields of stored rows that its conflict clause may read. */
  readonly reads: readonly ReadGuard[];
  /** Told of each row that turned out to be there already. */
  readonly onStored: ((index: number) => void) | undefined;
}

/** Judges an insert or an upsert, and sends it as TypeORM wrote it. Its new rows are judged again once it is over. */
export async function sendInsert(write: Write, statement: InsertStatement): Promise<QueryResult> {
  const { table, draft, rows, conflict } = statement;
  const { metadata, policy } = table;
  if (policy && !conflict && (await write.call.binding.condition(metadata, 'create')).constant === false)
    throw write.denial(metadata, 'create', `the create rule of ${metadata.name} is not true for the caller`);
  const conflicts = conflict && (await Conflicts.find(write, statement, conflict));
  const inserts = rows.flatMap((values, index) =>
    conflicts?.isStored(index) ? [] : new RowChange(table, undefined, values),
  );
  const updates = conflicts?.updates() ?? [];
  await judge(write, table, 'update', updates);
  await judge(write, table, 'create', inserts);
  await conflicts?.judgeReading();
  await requireShown(
    write,
    statement.reads,
    updates.flatMap(({ stored }) => stored ?? []),
  );

  const parameters = new Parameters({ ...draft.parameters });
  const sql = conflicts?.guarded(parameters) ?? draft.sql;
  const { result, keys } = await sendForKeys(write, statement, sql, parameters, inserts, conflicts).catch(
    (error: unknown) => {
      throw conflicts?.explain(error) ?? error;
    },
  );

  // After a conflict clause the keys may be fewer than the inserts, and in any order.
  const isAligned = conflict === undefined;
  const empty = new RowChange(table, undefined, new Map());
  // Then each new row is held to the field rules that any of them needs.
  const anyGiven = new Set(isAligned ? [] : inserts.flatMap((change) => fieldsGivenTo(write, change)));
  for (const [index, key] of keys.entries()) {
    const change = isAligned ? (inserts[index] ?? empty) : empty;
    const ownKey = metadata.primaryColumns.map(
      ({ databaseName }, position) => [databaseName, key[position]] as const,
    );
    const row = write.rows.inserted(table, key, new Map([...(change.after ?? []), ...ownKey]));
    if (isAligned && key.every(isPlainValue)) write.rows.fates.inserted.add(row.name);
    write.atEnd.requireCreate(row);
    for (const rule of isAligned ? fieldsGivenTo(write, change) : anyGiven)
      write.atEnd.requireOfNew(row, rule);
    if (policy && statement.hasReturning) write.atEnd.requireStill(row, 'read');
  }
  for (const [index, change] of inserts.entries())
    for (const key of isAligned || table.isLink ? [keys[index] ?? []] : keys)
      judgeCallerPaths(write, change, key);
  for (const change of updates) judgeCallerPaths(write, change, change.before?.key ?? []);
  rows.forEach((_, index) => conflicts?.isStored(index) && statement.onStored?.(index));
  return result;
}
