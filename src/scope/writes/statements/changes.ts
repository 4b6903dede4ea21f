import type { QueryRunner } from 'typeorm';
import { covers, type FieldGuard, type ReadGuard } from '../../fields/field-guards.js';
import type { ScopedCall } from '../../scoped-call.js';
import type { Key, Parameters } from '../../sql/key-conditions.js';
import type { Lock } from '../../sql/locks.js';
import type { Action } from '../../sql/placeholders.js';
import type { QueryResult } from '../../typeorm/internals.js';
import { judge, judgeCallerPaths, judgeKey } from '../judge/judge.js';
import { refuseHiddenLinks, requireShown } from '../judge/judge-fields.js';
import { RowChange } from '../rows/row-change.js';
import { byKeys, narrowed, RowQueries, type Selection } from '../rows/row-queries.js';
import type { RowValues } from '../rows/row-values.js';
import type { TableRules } from '../rules/write-rules.js';
import type { StoredRow } from '../rows/stored-row.js';
import { evaluateRulesEarly } from '../rules/early-evaluation.js';
import { lockingFor, Write } from '../write.js';

type Restriction = Pick<Selection, 'where' | 'isByKey' | 'among'>;

/** An UPDATE or DELETE that has not been sent. */
export interface ChangeStatement {
  readonly table: TableRules;
  readonly action: 'update' | 'delete';
  /** TypeORM's name for the statement: `update`, `delete`, `soft-delete` or `restore`. */
  readonly kind: string;
  /** Absent for a DELETE. */
  readonly assigned: RowValues | undefined;
  /** The result holds values of the rows, as with `returning`. */
  readonly revealsRows: boolean;
  /** The hidden fields that its values or its order may read. */
  readonly reads: readonly ReadGuard[];
  /** The primary keys of its rows, where they are known without a query. */
  readonly keys: readonly Key[] | undefined;
  readonly parameters: Parameters;
  /** The rows that its criteria match. */
  selection(): Selection;
  /** Sends the statement, for those of its rows that also meet this condition. */
  send(rows: Restriction): Promise<QueryResult>;
}

/** Whether the statement's own rule is all that there is to judge, so that it can be part of the WHERE. */
function needsOnlyRule({ table, kind, assigned, revealsRows, reads }: ChangeStatement): boolean {
  if (table.needsCheckFirst || reads.length > 0 || (kind === 'update' && table.afterUpdate)) return false;
  const guardsDeletion = ({ via, columns }: FieldGuard): boolean =>
    via !== undefined || columns.some(({ isDeleteDate }) => isDeleteDate);
  if (kind !== 'update' && table.fields.some(guardsDeletion)) return false;
  if (table.holders.length > 0 || (revealsRows && table.policy)) return false;
  if (kind === 'restore') return !table.isGranting && table.callerPaths.length === 0;
  if (kind === 'update') return !table.watched.some(({ databaseName }) => assigned?.has(databaseName));
  return table.policy !== undefined || !table.references.some(({ isUnguardedList }) => isUnguardedList);
}

/**
 * A condition for the permitted rows, which locks what their rule reads. MySQL would wait for every row that the
 * criteria match before it tests the rule, so there the permitted rows are first found without a lock.
 */
async function permittedRows(
  call: ScopedCall,
  queries: RowQueries,
  statement: ChangeStatement,
  lock: Lock,
  hasOldSnapshot: boolean,
  isChange: boolean,
): Promise<Restriction> {
  const { metadata } = statement.table;
  const { constant } = await call.binding.condition(metadata, statement.action);
  const selection = statement.selection();
  const ruleFor = (rows: Selection): string => queries.rule(metadata, statement.action, lock, rows, isChange);
  if (call.scope.dialect !== 'mysql' || constant !== undefined) return { where: ruleFor(selection) };
  // As a plain condition, the rule's subquery may become a join that scans, and so locks, the whole of its table.
  const forEachRow = (rows: Selection): string => `CASE WHEN ${ruleFor(rows)} THEN 1 ELSE 0 END = 1`;
  const unlocked = queries.rule(metadata, statement.action, 'none', selection);
  // A list of keys from an old snapshot would miss newer rows, so it is made only if a stranger's row matches too.
  if (hasOldSnapshot && (await queries.count(metadata, narrowed(selection, `${unlocked} IS NOT TRUE`))) === 0)
    return { where: forEachRow(selection) };
  const keys = (await queries.select(metadata, narrowed(selection, unlocked))).map(({ key }) => key);
  const permitted = byKeys(metadata, metadata.primaryColumns, keys, statement.parameters);
  return narrowed(permitted, forEachRow(permitted));
}

/** A criteria write. It leaves alone the rows that its rule does not permit. */
export async function sendCriteriaWrite(
  call: ScopedCall,
  runner: QueryRunner,
  statement: ChangeStatement,
): Promise<QueryResult> {
  const { table, action, kind, assigned } = statement;
  const withDeleted = kind === 'restore';
  await evaluateRulesEarly(call, table, action, ({ databaseName }) => assigned?.has(databaseName) === true);
  if (needsOnlyRule(statement)) {
    if (!table.policy) return statement.send({ where: '1 = 1' });
    const { hasOldSnapshot } = lockingFor(call, runner);
    const lock = runner.isTransactionActive ? 'write' : 'share';
    return statement.send(
      await permittedRows(
        call,
        new RowQueries(call, runner, withDeleted),
        statement,
        lock,
        hasOldSnapshot,
        true,
      ),
    );
  }
  return Write.run(call, runner, { withDeleted }, async (write) => {
    if (!table.policy) return sendWithinWrite(write, statement);
    const { queries, locking } = write.rows;
    const permitted = await permittedRows(
      call,
      queries,
      statement,
      locking.dependency,
      locking.hasOldSnapshot,
      false,
    );
    const rows = await write.rows.read(
      table,
      narrowed(
        { ...statement.selection(), isByKey: permitted.isByKey, among: permitted.among },
        permitted.where,
      ),
      {
        actions: [action],
        lock: 'write',
      },
    );
    return sendFor(
      write,
      statement,
      action,
      rows.filter(({ verdicts }) => verdicts.get(action)?.allowed),
    );
  });
}

/** A statement of `save`, `remove` or `relation()`. Every row that it changes must be permitted. */
export async function sendWithinWrite(write: Write, statement: ChangeStatement): Promise<QueryResult> {
  const { table, keys } = statement;
  const { metadata } = table;
  const action = write.options.transferred ? 'transfer' : statement.action;
  const need = { actions: [action], lock: 'write', areExpected: true } as const;
  for (const key of keys ?? []) judgeKey(write, table, action, key);
  const loading = keys && write.rows.load(metadata, metadata.primaryColumns, keys, need);
  if (loading) await loading;
  // A list that does not cascade names its rows by their keys alone, which may be guesses.
  if (keys && statement.kind === 'update' && table.fields.length > 0) {
    const named = keys.map(
      (key) => new Map(metadata.primaryColumns.map((it, at) => [it.databaseName, key[at]])),
    );
    await refuseHiddenLinks(write, table, named);
  }
  const rows = keys
    ? [...new Set(keys.flatMap((key) => write.rows.get(metadata, metadata.primaryColumns, key) ?? []))]
    : await write.rows.select(table, statement.selection(), need);
  // Only `save` sends such statements unasked. In `relation()`, silence would confirm a guess about a hidden row.
  const isSkipped = (row: StoredRow): boolean =>
    write.options.isEntityWrite === true && !row.allows(action) && leavesAsItIs(statement, row);
  const changed = rows.filter((row) => !isSkipped(row));
  return await sendFor(write, statement, action, changed);
}

/**
 * Whether the statement changes nothing in this row. `save` writes a null relation again though it was null, and a
 * tree's paths though nothing has moved.
 */
function leavesAsItIs({ table, kind, assigned }: ChangeStatement, row: StoredRow): boolean {
  if (kind !== 'update' || assigned === undefined || new RowChange(table, row, assigned).changed.length > 0)
    return false;
  const { versionColumn, updateDateColumn, materializedPathColumn } = table.metadata;
  // A field's column is left out, or the verdict would tell whether a guess at its value was right.
  const keyColumns = table.watched.filter(
    (column) => !table.fields.some((it) => it.field.read && covers(it, column)),
  );
  const automatic = [...keyColumns, versionColumn, updateDateColumn].map((column) => column?.databaseName);
  const isSamePath = (value: unknown): boolean =>
    typeof value === 'function' && /^REPLACE\(\S+, ('[^']*'), \1\)$/.test((value as () => string)());
  return (
    row.verdicts.has('update') &&
    [...assigned].every(
      ([name, value]) =>
        automatic.includes(name) || (name === materializedPathColumn?.databaseName && isSamePath(value)),
    )
  );
}

/** Judges the statement for these rows, and sends it for them alone, so that it misses a row that has come to match. */
async function sendFor(
  write: Write,
  statement: ChangeStatement,
  action: Action,
  rows: readonly StoredRow[],
): Promise<QueryResult> {
  const { table, kind, assigned, parameters } = statement;
  const { metadata } = table;
  const isSoftDelete = kind === 'soft-delete';
  const changes = rows.map(
    (row) => new RowChange(table, row, isSoftDelete ? undefined : assigned, isSoftDelete),
  );
  const judging = judge(write, table, action, changes);
  if (judging) await judging;
  if (statement.reads.length > 0) await requireShown(write, statement.reads, rows);
  const keys = rows.map(({ key }) => key);
  if (statement.revealsRows && table.policy) {
    await write.rows.load(metadata, metadata.primaryColumns, keys, { actions: ['read'], lock: 'none' });
    for (const row of rows) write.require(row, 'read');
  }
  for (const change of changes) judgeCallerPaths(write, change, [change.before?.key ?? []]);
  const result = await statement.send(byKeys(metadata, metadata.primaryColumns, keys, parameters));
  for (const { before, after } of changes) if (before && after) before.values = after;
  return result;
}
