import type { EntityMetadata } from 'typeorm';
import { type Dialect, dialectOf } from '../schema/dialect.js';
import {
  and,
  type Condition,
  newAlias,
  type Source,
  type Sql,
  type SqlWriter,
  test,
  writeSelect,
} from './condition.js';
import { amongKeys, takesKeyArray } from './key-arrays.js';
import { type Joins, joinsAlong, sourceFor, type Table } from './tables.js';

/** A policy's condition on a row. `recur` stands for the same policy's answer on another row. */
type Build = (row: Table, recur: (other: Table) => Condition) => Condition;

/** One way to go from a row to a row that it delegates to, such as its parent. */
interface Step {
  readonly joins: readonly Source[];
  readonly where: Condition;
}

const list =
  (columns: readonly Sql[]): Sql =>
  (writer) =>
    columns.map((column) => column(writer)).join(', ');

const equalities = (first: readonly Sql[], second: readonly Sql[], writer: SqlWriter): string =>
  first.map((part, index) => `${part(writer)} = ${second[index]?.(writer)}`).join(' AND ');

const isSame = (first: readonly Sql[], second: readonly Sql[]): Condition =>
  test((writer) => equalities(first, second, writer));

/**
 * The ways for `condition` to hold that need one of the recursive `calls`. Each is a plain join, since a database
 * can follow neither an OR nor a subquery from one row to the next by an index.
 */
function stepsIn(condition: Condition, calls: ReadonlySet<Condition>): Step[] {
  if (typeof condition === 'boolean') return [];
  switch (condition.kind) {
    case 'test':
      return calls.has(condition) ? [{ joins: [], where: condition }] : [];
    case 'exists':
      return stepsIn(condition.where, calls).map(({ joins, where }) => ({
        joins: [condition.source, ...joins],
        where,
      }));
    case 'unless':
      if (stepsIn(condition.item, calls).length === 0) return [];
      throw new Error('A recursive rule cannot be negated in SQL.');
    case 'OR':
      return condition.items.flatMap((item) => stepsIn(item, calls));
    case 'AND': {
      const [recursive, ...others] = condition.items.filter((item) => stepsIn(item, calls).length > 0);
      if (others.length > 0) throw new Error("A rule cannot recurse on both sides of an 'and' in SQL.");
      const rest = condition.items.filter((item) => item !== recursive);
      return stepsIn(recursive ?? false, calls).map(({ joins, where }) => ({
        joins,
        where: and(...rest, where),
      }));
    }
  }
}

/** A recursive policy, taken apart. */
interface Walk {
  readonly metadata: EntityMetadata;
  readonly row: Source;
  readonly rowKey: readonly Sql[];
  /** Holds where the policy grants on `row` without recursion. */
  readonly base: Condition;
  /** The steps from `row` to the row that has this key. */
  stepsTo(nextKey: readonly Sql[]): Step[];
}

/** A recursive query while it is being written. Its UNION drops the rows that it has met before, so a cycle ends. */
class RecursiveQuery {
  /** The rows that it has met so far. */
  readonly met: Source;
  readonly columns: readonly Sql[];
  private readonly name: string;
  private readonly names: readonly string[];

  constructor(
    private readonly dialect: Dialect,
    width: number,
    private readonly writer: SqlWriter,
  ) {
    this.name = newAlias(writer);
    this.met = { table: () => this.name, tablePath: '', alias: '' };
    this.names = Array.from({ length: width }, (_, index) => `k${index}`);
    this.columns = this.names.map((name) => () => `${this.met.alias}.${name}`);
  }

  /** The WITH clause. Each step selects `selection` from the met rows and its own joins. */
  write(first: string, selection: readonly Sql[], steps: readonly Step[], isLocked: boolean): string {
    const { dialect, met, writer } = this;
    const selectsFrom = (sources: readonly Source[]): string[] =>
      steps.map((step) => {
        const select = writeSelect(list(selection), [...sources, ...step.joins], step.where, writer);
        const isJoin = step.joins.length > 1 || select.includes('(SELECT ');
        return dialect === 'mysql' && isJoin ? `${select} AND ${this.confirming(step, selection)}` : select;
      });
    const nested = (select: string): string => `SELECT * FROM (${select}) ${newAlias(writer)}`;
    let selects: string[];
    // PostgreSQL allows one mention of the met rows, and locks rows only in a subquery of a recursive query.
    if (dialect === 'postgres' && steps.length > 0 && (isLocked || steps.length > 1)) {
      met.alias = newAlias(writer);
      const all = selectsFrom([]).map(nested).join(' UNION ALL ');
      const found = newAlias(writer);
      selects = [
        nested(first),
        `SELECT ${found}.* FROM ${this.name} ${met.alias}, LATERAL (${all}) ${found}`,
      ];
    } else {
      // On MySQL, a SELECT in parentheses can be given a locking clause.
      selects = [first, ...selectsFrom([met])].map((select) =>
        dialect === 'mysql' ? `(${select})` : select,
      );
    }
    return `WITH RECURSIVE ${this.name} (${this.names.join(', ')}) AS (${selects.join(' UNION ')})`;
  }

  /**
   * A subquery that finds the step that was just written once more. Where MariaDB 10.11 buffers a join in a recursive
   * query, it can start a round with another row's columns, and so take a step that the rule does not allow.
   */
  private confirming({ joins, where }: Step, selection: readonly Sql[]): string {
    const selected = selection.map((column) => column(this.writer)).map((sql) => () => sql);
    return `(${writeSelect(() => '1', joins, and(where, isSame(selection, selected)), this.writer)} LIMIT 1) = 1`;
  }
}

/** For a list: goes from the rows that are granted outright to all that inherit, once for the whole statement. */
function grantedKeys(walk: Walk, writer: SqlWriter): string {
  const { row, rowKey } = walk;
  const dialect = dialectOf(walk.metadata);
  const query = new RecursiveQuery(dialect, rowKey.length, writer);
  const steps = walk.stepsTo(query.columns).map(({ joins, where }) => ({ joins: [...joins, row], where }));
  const clause = query.write(writeSelect(list(rowKey), [row], walk.base, writer), rowKey, steps, false);
  return `${clause} ${writeSelect(list(query.columns), [query.met], true, writer)}`;
}

function downwards(walk: Walk, startKey: readonly Sql[], writer: SqlWriter): string {
  const keys = grantedKeys(walk, writer);
  // PostgreSQL hashes a subquery only if it expects few rows, and otherwise searches all of them for each row.
  const isHashed = dialectOf(walk.metadata) === 'postgres' && startKey.length === 1;
  return `(${list(startKey)(writer)}) IN (${isHashed ? `SELECT UNNEST(ARRAY(${keys}))` : keys})`;
}

/**
 * For a few rows: visits, and so locks, only the rows that they delegate to. The query starts at the row that the
 * statement is looking at, or else at each of `starts`, and then carries along the key that it started from.
 */
function upwards(walk: Walk, startKey: readonly Sql[], starts: Joins | undefined, writer: SqlWriter): string {
  const { metadata, row, rowKey } = walk;
  const carried = starts ? metadata.primaryColumns.map(starts.table) : [];
  const query = new RecursiveQuery(dialectOf(metadata), carried.length + rowKey.length, writer);
  const origin = query.columns.slice(0, carried.length);
  const isMet = isSame(rowKey, query.columns.slice(carried.length));
  const next = sourceFor(metadata);
  const nextKey = metadata.primaryColumns.map(next.table);
  const first = starts
    ? writeSelect(list([...carried, ...carried]), starts.sources, starts.where, writer)
    : writeSelect(list(rowKey), [row], isSame(rowKey, startKey), writer);
  const steps = walk
    .stepsTo(nextKey)
    .map(({ joins, where }) => ({ joins: [row, ...joins, next.source], where: and(isMet, where) }));
  const clause = query.write(first, [...origin, ...nextKey], steps, true);
  const isGranted: Condition = { kind: 'exists', source: row, where: and(isMet, walk.base) };
  const granted = writeSelect(starts ? list(origin) : () => '1', [query.met], isGranted, writer);
  return `${starts ? `(${list(startKey)(writer)}) IN` : 'EXISTS'} (${clause} ${granted})`;
}

/**
 * Holds where a recursive policy grants on `start`: where steps lead from it to a row that is granted without
 * recursion. So a cycle grants nothing by itself. `followsParents`: every step is to a to-one parent.
 */
export function recursiveCondition(
  metadata: EntityMetadata,
  start: Table,
  followsParents: boolean,
  build: Build,
): Condition {
  const keyOf = (table: Table): Sql[] => metadata.primaryColumns.map(table);
  const { source: row, table } = sourceFor(metadata);
  table.isRowOrParent = followsParents;
  const base = build(table, () => false);
  if (typeof base === 'boolean') return base;

  // The steps are built now, while the caller's values are at hand. What they lead to is settled as they are written.
  let nextKey: readonly Sql[] = [];
  const calls = new Set<Condition>();
  const whole = build(table, (other) => {
    const key = keyOf(other);
    const call = test((writer) => equalities(key, nextKey, writer), key);
    calls.add(call);
    return call;
  });
  const steps = stepsIn(whole, calls);
  const stepsTo = (key: readonly Sql[]): Step[] => {
    nextKey = key;
    return steps;
  };
  const walk: Walk = { metadata, row, rowKey: keyOf(table), base, stepsTo };
  const startKey = keyOf(start);

  const usual = test((writer) => {
    if (!writer.isForFewRows) return downwards(walk, startKey, writer);
    if (dialectOf(metadata) !== 'mysql') return upwards(walk, startKey, undefined, writer);
    // On MySQL and MariaDB, a recursive query cannot refer to the row of the statement around it.
    const starts = writer.judgedRows && start.hops && joinsAlong(start.hops, writer.judgedRows);
    return starts ? upwards(walk, startKey, starts, writer) : downwards(walk, startKey, writer);
  });
  const [key, otherPart] = startKey;
  if (key === undefined || otherPart !== undefined || !takesKeyArray(key)) return usual;
  return { ...usual, forPage: (writer) => amongKeys(key(writer), grantedKeys(walk, writer)) };
}
