import type { EntityMetadata } from 'typeorm';
import {
  and,
  type Condition,
  every,
  newAlias,
  or,
  type Source,
  type Sql,
  type SqlWriter,
  test,
  writeSelect,
} from './condition.js';
import { dialectOf, escapeName } from '../schema/dialect.js';
import { sourceFor, type Table } from './tables.js';

/** A policy's condition on a row, given what stands for the same policy's answer on another row. */
type Build = (row: Table, recur: (other: Table) => Condition) => Condition;

/** The ways for `condition` to hold that depend on one of the marks. `undefined` if there are none. */
function through(condition: Condition, marks: ReadonlySet<Condition>): Condition | undefined {
  if (typeof condition === 'boolean') return undefined;
  if (condition.kind === 'test') return marks.has(condition) ? condition : undefined;
  if (condition.kind === 'exists') {
    const where = through(condition.where, marks);
    return where === undefined ? undefined : { ...condition, where };
  }
  if (condition.kind === 'unless') {
    if (through(condition.item, marks) === undefined) return undefined;
    throw new Error('A recursive rule cannot be negated in SQL.');
  }
  const parts = condition.items.map((item) => through(item, marks));
  if (parts.every((part) => part === undefined)) return undefined;
  return condition.kind === 'OR'
    ? or(...parts.map((part) => part ?? false))
    : and(...condition.items.map((item, index) => parts[index] ?? item));
}

/** Moves the subqueries that lead to a mark into `joins`, so that the database can go from one row to the next by an index. */
function asJoins(condition: Condition, marks: ReadonlySet<Condition>, joins: Source[]): Condition {
  if (typeof condition === 'boolean') return condition;
  if (condition.kind === 'AND') return every(condition.items, (item) => asJoins(item, marks, joins));
  if (condition.kind !== 'exists' || through(condition, marks) === undefined) return condition;
  joins.push(condition.source);
  return asJoins(condition.where, marks, joins);
}

/**
 * Holds where a recursive policy grants on `start`: where steps lead from it to a row that is granted without
 * recursion. UNION drops the rows that it has met, so a cycle ends, and grants nothing by itself.
 */
export function recursiveCondition(
  metadata: EntityMetadata,
  start: Table,
  climbsParents: boolean,
  build: Build,
): Condition {
  const dialect = dialectOf(metadata);
  const keyOf = (table: Table): Sql[] => metadata.primaryColumns.map(table);
  const list =
    (key: readonly Sql[]): Sql =>
    (writer) =>
      key.map((part) => part(writer)).join(', ');
  const isSame = (first: readonly Sql[], second: readonly Sql[]): Condition =>
    test((writer) =>
      first.map((part, index) => `${part(writer)} = ${second[index]?.(writer)}`).join(' AND '),
    );

  // A step goes from `row` to `next`, the row that it delegates to. `found` has the keys that are met so far.
  const [row, next, found] = [sourceFor(metadata), sourceFor(metadata), sourceFor(metadata)];
  row.table.isRowOrParent = climbsParents;
  const base = build(row.table, () => false);
  if (typeof base === 'boolean') return base;
  const marks = new Set<Condition>();
  const whole = build(row.table, (other) => {
    const mark = isSame(keyOf(other), keyOf(next.table));
    marks.add(mark);
    return mark;
  });
  const joins: Source[] = [];
  const step = asJoins(through(whole, marks) ?? false, marks, joins);
  const [startKey, rowKey] = [keyOf(start), keyOf(row.table)];
  const columns = metadata.primaryColumns
    .map(({ databaseName }) => escapeName(metadata, databaseName))
    .join(', ');
  const readFrom = (source: Source, name: string): Source =>
    Object.assign(source, { table: () => name, tablePath: '' });
  const nextAsStored = { ...next.source };

  /** Finds all permitted rows, once for the whole statement. */
  const downwards: Sql = (writer) => {
    const name = newAlias(writer);
    const selects = [
      writeSelect(list(rowKey), [row.source], base, writer),
      writeSelect(list(rowKey), [readFrom(next.source, name), ...joins, row.source], step, writer),
    ];
    // In parentheses, each can be given a locking clause. Only MySQL comes this way with locks.
    const union = selects.map((select) => (dialect === 'mysql' ? `(${select})` : select)).join(' UNION ');
    const keys = `WITH RECURSIVE ${name} (${columns}) AS (${union}) SELECT ${columns} FROM ${name}`;
    // PostgreSQL hashes a subquery only if it expects few rows, and otherwise searches all of them for each row.
    const isHashed = dialect === 'postgres' && startKey.length === 1;
    return `(${list(startKey)(writer)}) IN (${isHashed ? `SELECT UNNEST(ARRAY(${keys}))` : keys})`;
  };

  /** Visits only the rows that `start` leads to, and so locks no others. */
  const upwards: Sql = (writer) => {
    const name = newAlias(writer);
    const met = readFrom(found.source, name);
    const isMet = isSame(rowKey, keyOf(found.table));
    const first = writeSelect(list(rowKey), [row.source], isSame(rowKey, startKey), writer);
    const stepFrom = (sources: readonly Source[]): string =>
      writeSelect(
        list(keyOf(next.table)),
        [...sources, row.source, ...joins, Object.assign(next.source, nextAsStored)],
        and(isMet, step),
        writer,
      );
    const union =
      dialect === 'postgres'
        ? lockableUnion(first, met, () => stepFrom([]), writer)
        : `${first} UNION ${stepFrom([met])}`;
    const isGranted: Condition = { kind: 'exists', source: row.source, where: and(isMet, base) };
    return `EXISTS (WITH RECURSIVE ${name} (${columns}) AS (${union}) ${writeSelect(() => '1', [met], isGranted, writer)})`;
  };

  // On MySQL and MariaDB, a recursive query cannot refer to the row of the statement around it.
  return test((writer) => (writer.isForFewRows && dialect !== 'mysql' ? upwards : downwards)(writer));
}

/** PostgreSQL locks no rows in the two halves of a recursive query, but does in their subqueries. */
function lockableUnion(first: string, met: Source, step: () => string, writer: SqlWriter): string {
  const [anchor, lateral] = [newAlias(writer), newAlias(writer)];
  met.alias = newAlias(writer);
  return `SELECT * FROM (${first}) ${anchor} UNION SELECT ${lateral}.* FROM ${met.table(writer)} ${met.alias}, LATERAL (${step()}) ${lateral}`;
}
