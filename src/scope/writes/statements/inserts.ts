import { isPromise } from '../../../support/maybe-promise.js';
import { covers, type ReadGuard } from '../../fields/field-guards.js';
import { Parameters } from '../../sql/key-conditions.js';
import type { QueryResult } from '../../typeorm/internals.js';
import { judge, judgeCallerPaths } from '../judge/judge.js';
import { fieldsGivenTo, refuseHiddenLinks, requireShown } from '../judge/judge-fields.js';
import { RowChange } from '../rows/row-change.js';
import { defaultOf, isAbsent, merged, type RowValues } from '../rows/row-values.js';
import type { TableRules } from '../rules/write-rules.js';
import type { Write } from '../write.js';
import type { ConflictClause } from './conflict-clause.js';
import { guardedUpsert, isFailedAssertion } from './conflict-guard.js';
import { Conflicts } from './conflicts.js';
import { type Sent, sendForKeys } from './inserted-keys.js';
import type { Template } from './intercept.js';

/** An INSERT that has not been sent. */
export interface InsertStatement {
  readonly table: TableRules;
  readonly template: Template;
  /** What its RETURNING clause calls the table. */
  readonly qualifier: string;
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
function defaultReferences({ references }: TableRules): RowValues {
  const defaults = references
    .filter(({ needs, isListed }) => needs ?? isListed)
    .flatMap(({ columns }) => columns)
    .map((column) => [column.databaseName, defaultOf(column)] as const);
  return new Map(defaults.filter(([, value]) => !isAbsent(value)));
}

/** Judges what an upsert does to the stored rows that it clashes with, and gives those changes. */
async function judgeConflicts(
  write: Write,
  { table, rows, reads }: InsertStatement,
  conflicts: Conflicts,
  inserts: readonly RowChange[],
): Promise<RowChange[]> {
  await refuseHiddenLinks(write, table, [...rows, ...conflicts.stored.map((it) => it.values)]);
  const updates = conflicts.updates();
  await judge(write, table, 'update', updates, inserts);
  await judge(write, table, 'create', inserts);
  await conflicts.judgeReading();
  const overwritten = updates.flatMap(({ stored }) => stored ?? []);
  await requireShown(write, reads, overwritten);
  // An upsert on a hidden unique column would otherwise mark the row that has a guessed value.
  for (const guard of write.call.scope.fields.hidingIn(table.metadata.tablePath)) {
    const found = overwritten.filter((row) =>
      conflicts.foundBy.get(row)?.some((it) => !it.isPrimary && covers(guard, it)),
    );
    await requireShown(write, [guard], found);
  }
  return updates;
}

const valuesOf = (inserts: readonly RowChange[]): RowValues[] =>
  inserts.map(({ after }) => after as RowValues);

function asInserts(table: TableRules, rows: readonly RowValues[]): RowChange[] {
  const defaults = defaultReferences(table);
  return rows.map((values) => new RowChange(table, undefined, merged(defaults, values)));
}

/** Judges an insert or an upsert, and sends it as TypeORM wrote it. Its new rows are left to the final checks. */
export function sendInsert(write: Write, statement: InsertStatement): Promise<QueryResult> {
  const { conflict } = statement;
  return conflict ? sendUpsert(write, statement, conflict) : sendPlainInsert(write, statement);
}

async function sendPlainInsert(write: Write, statement: InsertStatement): Promise<QueryResult> {
  const { table, template } = statement;
  const { metadata, policy } = table;
  const bound = policy && write.call.binding.condition(metadata, 'create');
  const rule = isPromise(bound) ? await bound : bound;
  if (rule?.constant === false)
    throw write.denial(metadata, 'create', `the create rule of ${metadata.name} is not true for the caller`);

  const inserts = asInserts(table, statement.rows);
  const judging = judge(write, table, 'create', inserts);
  if (judging) await judging;
  const parameters = new Parameters(template.parameters);
  const sent = await sendForKeys({
    write,
    statement,
    sql: template.sql,
    parameters,
    rows: valuesOf(inserts),
    rule,
  });
  noteNewRows(write, statement, inserts, sent);
  return sent.result;
}

async function sendUpsert(
  write: Write,
  statement: InsertStatement,
  clause: ConflictClause,
): Promise<QueryResult> {
  const { table, template, rows } = statement;
  const { metadata, policy } = table;
  const conflicts = await Conflicts.find(write, statement, clause);
  const inserts = asInserts(
    table,
    rows.filter((_, index) => conflicts.mayInsert(index)),
  );
  const updates = await judgeConflicts(write, statement, conflicts, inserts);

  const parameters = new Parameters(template.parameters);
  const sql = guardedUpsert(statement, conflicts, parameters);
  const rule = policy && write.call.binding.evaluated(metadata, 'create');
  const sending = sendForKeys({
    write,
    statement,
    sql,
    parameters,
    rows: valuesOf(inserts),
    conflicts,
    rule,
  });
  const sent = await sending.catch((error: unknown) => {
    if (!isFailedAssertion(error, write.call.scope.dialect)) throw error;
    const reason = `the upsert met a ${metadata.name} that the caller may not change in this way`;
    throw write.denial(metadata, 'update', reason);
  });

  if (conflicts.mayGenerateJudgedKey && sent.keys.length < inserts.length)
    throw write.denial(metadata, 'update', `a new ${metadata.name} may have got the key of a stored one`);

  noteNewRows(write, statement, inserts, sent);
  for (const change of updates) judgeCallerPaths(write, change, [change.before?.key ?? []]);
  rows.forEach((_, index) => conflicts.isStored(index) && statement.onStored?.(index));
  return sent.result;
}

/** Hands the rows that were inserted to the final checks. */
function noteNewRows(
  write: Write,
  { table, conflict, hasReturning }: InsertStatement,
  inserts: readonly RowChange[],
  { keys, havePassed }: Sent,
): void {
  // After a conflict clause the keys may be fewer than the inserts, and in any order. Each new row is then held to
  // the checks that any of the inserts needs.
  const anyFieldRules = conflict && new Set(inserts.flatMap((change) => fieldsGivenTo(write, change)));
  for (const [index, key] of keys.entries()) {
    const change = conflict ? undefined : inserts[index];
    const row = write.rows.inserted(table, key, change?.after);
    write.finalChecks.requireCreate(row, havePassed);
    for (const rule of change ? fieldsGivenTo(write, change) : (anyFieldRules ?? []))
      write.finalChecks.requireOfNew(row, rule);
    if (table.policy && hasReturning) write.finalChecks.requireAfterwards(row, 'read');
  }
  if (table.callerPaths.length === 0) return;
  for (const [index, change] of inserts.entries())
    judgeCallerPaths(write, change, conflict ? keys : keys.slice(index, index + 1));
}
