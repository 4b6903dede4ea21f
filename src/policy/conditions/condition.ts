import type { ColumnMetadata } from '../schema/column-type.js';

/** Where a condition's SQL is going. */
export interface SqlTarget {
  /** The escaped alias, or in UPDATE and DELETE the table name, that the row's columns are prefixed with. */
  readonly qualifier: string;
  /** Registers a bound value and gives its placeholder. Called once for each occurrence, in text order. */
  parameter(value: unknown): string;
  /** The table that an UPDATE or DELETE changes, on which MySQL refuses a subquery. */
  readonly changedTable?: string;
  /** The row was asked for `withDeleted`, so a soft-deleted parent still leads to its owner. */
  readonly withDeleted?: boolean;
  readonly unseen?: Unseen;
  /** The statement is about a few rows, or locks what it reads, so a recursive rule starts from each row. */
  readonly isForFewRows?: boolean;
  /** The condition goes into the WHERE of a page of the rows, beside AND alone. */
  readonly isForPage?: boolean;
  /** Writes a `SELECT *` of those few rows, or of more. MySQL needs it to start a recursive rule from them. */
  readonly judgedRows?: () => string;
}

/** SQL that is true for those rows of a table that must not help to grant. `undefined` if the table has none. */
export type Unseen = (tablePath: string, alias: string) => string | undefined;

/** A target, with what has to be remembered while one condition is written. */
export interface SqlWriter {
  readonly qualifier: string;
  readonly parameter: (value: unknown) => string;
  readonly changedTable: string | undefined;
  readonly withDeleted: boolean;
  readonly unseen: Unseen | undefined;
  readonly isForFewRows: boolean;
  readonly judgedRows: (() => string) | undefined;
  /** The number of aliases that have been given out. */
  aliases: number;
  /** What is being written stands under an odd number of negations. */
  isNegated: boolean;
  /** The innermost subquery that is being written. */
  subquery: { readonly sources: readonly Source[]; readonly outerKeys: Set<string> } | undefined;
}

/** A piece of SQL. It is a function, since aliases and parameters are settled only as it is written. */
export interface Sql {
  (writer: SqlWriter): string;
  /** Set where it is a column of the row that is judged. */
  rootColumn?: ColumnMetadata;
}

/** A table in a subquery. It gets its alias as the subquery is written. */
export interface Source {
  readonly table: Sql;
  readonly tablePath: string;
  /** A foreign key points at the row, as opposed to the row being one of a list. */
  readonly isReferenced?: boolean;
  alias: string;
}

export interface Exists {
  readonly kind: 'exists';
  readonly source: Source;
  readonly where: Condition;
}

export interface SqlTest {
  readonly kind: 'test';
  readonly sql: Sql;
  /** The values whose being NULL keeps the test from holding. */
  readonly strictIn: readonly Sql[];
  /** Another form, which is quicker for a page. It may be NULL where the usual one is false. */
  readonly forPage?: Sql;
}

/**
 * A test of a row that holds or does not. SQL's NULL counts as "does not", so a rule's three values are
 * carried by two conditions, one for "true" and one for "false", and neither is the other's negation.
 */
export type Condition =
  | boolean
  | Exists
  | SqlTest
  | { readonly kind: 'AND' | 'OR'; readonly items: readonly Condition[] }
  | { readonly kind: 'unless'; readonly item: Condition };

const NOTHING: readonly Sql[] = [];

export function test(sql: Sql, strictIn: readonly Sql[] = NOTHING): SqlTest {
  return { kind: 'test', sql, strictIn };
}

function combine<T>(kind: 'AND' | 'OR', inputs: readonly T[], build: (input: T) => Condition): Condition {
  const decisive = kind === 'OR';
  const items: Condition[] = [];
  for (const input of inputs) {
    const item = build(input);
    if (item === decisive) return decisive;
    if (typeof item === 'boolean') continue;
    if (item.kind === kind) items.push(...item.items);
    else items.push(item);
  }
  return items.length > 1 ? { kind, items } : (items[0] ?? !decisive);
}

const itself = (condition: Condition): Condition => condition;

/** Builds no further once one part is certain not to hold. */
export const every = <T>(inputs: readonly T[], build: (input: T) => Condition): Condition =>
  combine('AND', inputs, build);
/** Builds no further once one part is certain to hold. */
export const some = <T>(inputs: readonly T[], build: (input: T) => Condition): Condition =>
  combine('OR', inputs, build);
export const and = (...items: Condition[]): Condition => combine('AND', items, itself);
export const or = (...items: Condition[]): Condition => combine('OR', items, itself);

/** Both, where `next` is built only if `first` can hold. */
export function given(first: Condition, next: () => Condition): Condition {
  return first === false ? false : and(first, next());
}

/** Holds exactly where `item` does not. */
export function unless(item: Condition): Condition {
  if (typeof item === 'boolean') return !item;
  return item.kind === 'unless' ? item.item : { kind: 'unless', item };
}

export function isNull(value: Sql): Condition {
  return test((writer) => `${value(writer)} IS NULL`);
}

function isStrictIn(condition: Condition, value: Sql): boolean {
  if (typeof condition === 'boolean') return !condition;
  switch (condition.kind) {
    case 'test':
      return condition.strictIn.includes(value);
    case 'AND':
      return condition.items.some((item) => isStrictIn(item, value));
    case 'OR':
      return condition.items.every((item) => isStrictIn(item, value));
    case 'exists':
      return isStrictIn(condition.where, value);
    case 'unless':
      return false;
  }
}

/** `value IS NOT NULL AND condition`, without the first part where the second implies it. */
export function whenPresent(value: Sql, condition: Condition): Condition {
  if (isStrictIn(condition, value)) return condition;
  return and(
    test((writer) => `${value(writer)} IS NOT NULL`, [value]),
    condition,
  );
}

export function newAlias(writer: SqlWriter): string {
  const alias = `own_${++writer.aliases}`;
  // An alias that hid the row's own would turn the test into one that any row passes.
  return writer.qualifier.toLowerCase().includes(alias) ? newAlias(writer) : alias;
}

export function writeSelect(
  selection: Sql,
  sources: readonly Source[],
  where: Condition,
  writer: SqlWriter,
): string {
  const tables = sources.map((source) => {
    source.alias = newAlias(writer);
    return `${source.table(writer)} ${source.alias}`;
  });
  const outer = writer.subquery;
  const subquery = { sources, outerKeys: new Set<string>() };
  writer.subquery = subquery;
  const condition = writeBare(where, writer);
  writer.subquery = outer;
  let more = [...subquery.outerKeys].map((key) => ` AND LENGTH(${key}) >= 0`).join('');
  for (const { tablePath, alias, isReferenced } of sources) {
    // An unseen parent must not make `this.parent == null` true, so under a negation it is seen.
    const isUnseen = isReferenced && writer.isNegated ? undefined : writer.unseen?.(tablePath, alias);
    if (isUnseen !== undefined) more += ` AND NOT (${isUnseen})`;
  }
  const tests = more === '' ? condition : `(${condition})${more}`;
  const select = `SELECT ${selection(writer)} FROM ${tables.join(', ')}`;
  return where === true && more === '' ? select : `${select} WHERE ${tests}`;
}

/**
 * MariaDB remembers a subquery's answer by the outer values that it reads, compared by their collation, and so
 * would give the row 'ALICE' the answer for 'alice'. A subquery that reads such text therefore also mentions
 * the key of the row that the text is in.
 */
export function keptFromSubqueryCache(column: Sql, key: readonly Sql[]): Sql {
  return (writer) => {
    const sql = column(writer);
    const { subquery } = writer;
    if (subquery?.sources.every(({ alias }) => !sql.startsWith(`${alias}.`))) {
      for (const part of key) subquery.outerKeys.add(part(writer));
    }
    return sql;
  };
}

/** A chain of subqueries becomes one join, which leaves the planner free to start from either end. */
function writeExists(exists: Exists, writer: SqlWriter): string {
  const sources = [exists.source];
  let where = exists.where;
  while (typeof where !== 'boolean' && where.kind === 'AND') {
    const nested = where.items.filter((item) => typeof item !== 'boolean' && item.kind === 'exists');
    const [only] = nested;
    if (only === undefined || nested.length > 1) break;
    sources.push(only.source);
    where = every(where.items, (item) => (item === only ? only.where : item));
  }
  return `EXISTS (${writeSelect(() => '1', sources, where, writer)})`;
}

export function countOf({ source, where }: Exists): Sql {
  return (writer) => `(${writeSelect(() => 'COUNT(*)', [source], where, writer)})`;
}

function writeBare(condition: Condition, writer: SqlWriter): string {
  if (typeof condition === 'boolean') return condition ? '1 = 1' : '1 = 0';
  switch (condition.kind) {
    case 'test':
      return condition.sql(writer);
    case 'exists':
      return writeExists(condition, writer);
    case 'unless': {
      const { item } = condition;
      writer.isNegated = !writer.isNegated;
      const sql = writeBare(item, writer);
      writer.isNegated = !writer.isNegated;
      return typeof item !== 'boolean' && item.kind === 'exists' ? `NOT ${sql}` : `(${sql}) IS NOT TRUE`;
    }
    default:
      return condition.items
        .map((item) =>
          typeof item !== 'boolean' && 'items' in item
            ? `(${writeBare(item, writer)})`
            : writeBare(item, writer),
        )
        .join(` ${condition.kind} `);
  }
}

/** Two forms of one condition. The statement that it goes into takes the one that is quicker there. */
export function byRowCount(buildForFewRows: () => Condition, forList: Condition): Condition {
  let forFewRows: Condition | undefined;
  return {
    ...test(
      (writer) =>
        `(${writeBare(writer.isForFewRows ? (forFewRows ??= buildForFewRows()) : forList, writer)})`,
    ),
    forPage: (writer) => `(${writeBare(forPage(forList), writer)})`,
  };
}

/** Only a part that must hold takes its other form. Inside an OR, no index could serve it. */
function forPage(condition: Condition): Condition {
  if (typeof condition === 'boolean') return condition;
  if (condition.kind === 'AND') return every(condition.items, forPage);
  return condition.kind === 'test' && condition.forPage ? test(condition.forPage) : condition;
}

export function writeCondition(condition: Condition, target: SqlTarget): string {
  const writer: SqlWriter = {
    qualifier: target.qualifier,
    parameter: (value) => target.parameter(value),
    changedTable: target.changedTable,
    withDeleted: target.withDeleted === true,
    unseen: target.unseen,
    isForFewRows: target.isForFewRows === true,
    judgedRows: target.judgedRows,
    aliases: 0,
    isNegated: false,
    subquery: undefined,
  };
  return `(${writeBare(target.isForPage ? forPage(condition) : condition, writer)})`;
}
