import { covers, type ReadGuard } from '../../fields/field-guards.js';
import { type Key, Parameters } from '../../sql/key-conditions.js';
import type { QueryResult } from '../../typeorm/internals.js';
import { judge, judgeCallerPaths } from '../judge/judge.js';
import { fieldsGivenTo, refuseHiddenLinks, requireShown } from '../judge/judge-fields.js';
import { RowChange } from '../rows/row-change.js';
import { defaultOf, isAbsent, type RowValues } from '../rows/row-values.js';
import type { TableRules } from '../rules/write-rules.js';
import type { Write } from '../write.js';
import type { ConflictClause } from './conflict-clause.js';
import { guardedUpsert, isFailedAssertion } from './conflict-guard.js';
import { Conflicts } from './conflicts.js';
import { sendForKeys } from './inserted-keys.js';
import type { Template } from './intercept.js';

/** An INSERT that has not been sent. */
export interface InsertStatement {
  readonly table: TableRules;
  readonly template: Template;
  /** Each row's values. A column that gets its default is left out. */
  readonly rows: readonly RowValues[];
  readonly conflict: ConflictClause | undefined;
  /** The SQL ends in a RETURNING clause, which TypeORM also adds of itself. */
  readonly hasReturningClause: boolean;
  /** The application has asked for columns back. */
  readonly hasReturning: boolean;
  /** The result holds more of a row than its key, whether the application or TypeORM has asked for it. */
  readonly returnsValues: boolean;
  /** The hidden fields of stored rows that its conflict clause may read. */
  readonly reads: readonly ReadGuard[];
  /** Is called with the index of each row that turned out to be stored already. */
  readonly onStored: ((index: number) => void) | undefined;
}

/** A new row points at whatever the defaults of its references name, so those are judged like given values. */
function withDefaultReferences({ references }: TableRules, values: RowValues): RowValues {
  const defaults = references
    .filter(({ needs, isListed }) => needs ?? isListed)
    .flatMap(({ columns }) => columns)
    .map((column) => [column.databaseName, defaultOf(column)] as const)
    .filter(([, value]) => !isAbsent(value));
  return defaults.length === 0 ? values : new Map([...defaults, ...values]);
}

/** Judges an insert or an upsert, and sends it as TypeORM wrote it. Its new rows are left to the final checks. */
export async function sendInsert(write: Write, statement: InsertStatement): Promise<QueryResult> {
  const { table, template, rows, conflict } = statement;
  const { metadata, policy } = table;
  if (policy && !conflict && (await write.call.binding.condition(metadata, 'create')).constant === false)
    throw write.denial(metadata, 'create', `the create rule of ${metadata.name} is not true for the caller`);

  const conflicts = conflict && (await Conflicts.find(write, statement, conflict));
  if (conflicts) await refuseHiddenLinks(write, table, [...rows, ...conflicts.stored.map((it) => it.values)]);
  const updates = conflicts?.updates() ?? [];
  const newRows = rows
    .filter((_, index) => conflicts?.mayInsert(index) ?? true)
    .map((values) => withDefaultReferences(table, values));
  const inserts = newRows.map((values) => new RowChange(table, undefined, values));
  await judge(write, table, 'update', updates, inserts);
  await judge(write, table, 'create', inserts);
  await conflicts?.judgeReading();
  const overwritten = updates.flatMap(({ stored }) => stored ?? []);
  await requireShown(write, statement.reads, overwritten);
  // An upsert on a hidden unique column would otherwise mark the row that has a guessed value.
  for (const guard of write.call.scope.fields.hidingIn(metadata.tablePath)) {
    const found = overwritten.filter((row) =>
      conflicts?.foundBy.get(row)?.some((it) => !it.isPrimary && covers(guard, it)),
    );
    await requireShown(write, [guard], found);
  }

  const parameters = new Parameters({ ...template.parameters });
  const sql = conflicts ? guardedUpsert(statement, conflicts, parameters) : template.sql;
  const sending = sendForKeys({ write, statement, sql, parameters, rows: newRows, conflicts });
  const { result, keys } = await sending.catch((error: unknown) => {
    if (!conflicts || !isFailedAssertion(error, write.call.scope.dialect)) throw error;
    const reason = `the upsert met a ${metadata.name} that the caller may not change in this way`;
    throw write.denial(metadata, 'update', reason);
  });

  if (conflicts?.mayGenerateJudgedKey && keys.length < newRows.length)
    throw write.denial(metadata, 'update', `a new ${metadata.name} may have got the key of a stored one`);

  noteNewRows(write, statement, inserts, keys);
  for (const change of updates) judgeCallerPaths(write, change, [change.before?.key ?? []]);
  rows.forEach((_, index) => conflicts?.isStored(index) && statement.onStored?.(index));
  return result;
}

/** Hands the rows that were inserted to the final checks. */
function noteNewRows(
  write: Write,
  { table, conflict, hasReturning }: InsertStatement,
  inserts: readonly RowChange[],
  keys: readonly Key[],
): void {
  // After a conflict clause the keys may be fewer than the inserts, and in any order. Each new row is then held to
  // the checks that any of the inserts needs.
  const anyFieldRules = conflict && new Set(inserts.flatMap((change) => fieldsGivenTo(write, change)));
  for (const [index, key] of keys.entries()) {
    const change = conflict ? undefined : inserts[index];
    const row = write.rows.inserted(table, key, change?.after);
    write.finalChecks.requireCreate(row);
    for (const rule of change ? fieldsGivenTo(write, change) : (anyFieldRules ?? []))
      write.finalChecks.requireOfNew(row, rule);
    if (table.policy && hasReturning) write.finalChecks.requireAfterwards(row, 'read');
  }
  for (const [index, change] of inserts.entries())
    judgeCallerPaths(write, change, conflict ? keys : keys.slice(index, index + 1));
}
