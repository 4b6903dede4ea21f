// An upsert may clash with a row that was not judged, such as one that another call has inserted since the check.
// Its conflict clause therefore gets an assertion, which fails the whole statement on such a row.
import { type ColumnMetadata, columnTypeOf } from '../../../policy/schema/column-type.js';
import { type Dialect, dialectOf, escapeName, exactText } from '../../../policy/schema/dialect.js';
import { columnSql, hasOneOf, type Parameters } from '../../sql/key-conditions.js';
import { type Action, rulePlaceholder } from '../../sql/placeholders.js';
import { unscopable } from '../../sql/sql-text.js';
import { storedRowName, uniqueKeysOf } from './conflict-clause.js';
import type { Conflicts } from './conflicts.js';
import type { InsertStatement } from './inserts.js';

/** SQL has no assertion, so each of these is true where `test` holds, and is an arithmetic error elsewhere. */
const ASSERTIONS = {
  postgres: {
    sql: (test: string) => `1 / (CASE WHEN ${test} THEN 1 ELSE 0 END) = 1`,
    error: /division by zero|^22012$/,
  },
  mysql: {
    sql: (test: string) => `~0 + (CASE WHEN ${test} THEN 0 ELSE 1 END) > 0`,
    error: /value is out of range in '~/,
  },
  sqlite: {
    sql: (test: string) => `ABS(-9223372036854775807 - (CASE WHEN ${test} THEN 0 ELSE 1 END)) > 0`,
    error: /integer overflow/,
  },
} as const;

export function isFailedAssertion(error: unknown, dialect: Dialect): boolean {
  const { code, message } =
    (error as { driverError?: { code?: unknown; message?: unknown } }).driverError ?? {};
  return [code, message].some((it) => ASSERTIONS[dialect].error.test(String(it)));
}

/** The value that the statement has for a column, as its conflict clause names it. */
function incomingSql({ entityMetadata, databaseName }: ColumnMetadata): string {
  const name = escapeName(entityMetadata, databaseName);
  return dialectOf(entityMetadata) === 'mysql' ? `VALUES(${name})` : `EXCLUDED.${name}`;
}

/** True where the stored row has the incoming value. `isExact`: whatever the column's collation calls equal. */
function isUnchanged(qualifier: string, column: ColumnMetadata, isExact = false): string {
  const [stored, given] = [columnSql(qualifier, column), incomingSql(column)];
  const { looseText, dialect } = columnTypeOf(column);
  const compared = (sql: string): string => (isExact && looseText ? exactText(dialect, sql) : sql);
  return `(${compared(stored)} = ${compared(given)} OR (${stored} IS NULL AND ${given} IS NULL))`;
}

/** What lets a row be overwritten though it was not judged: its rule permits it, and no column that matters changes. */
function harmlessIf(
  { table, returnsValues }: InsertStatement,
  { clause: { overwrite }, pinnedKey = [] }: Conflicts,
  qualifier: string,
): string[] {
  const { metadata, policy, watched, holders, references } = table;
  // A constant would let the database fail the assertion before it has met any row.
  const key = columnSql(qualifier, metadata.primaryColumns[0] as ColumnMetadata);
  // Where the holder has the key, as a user has a profile's, nothing in the row itself shows who holds it.
  const isHeldFromOutside = holders.some((holder) => !references.some((it) => it.columns === holder.columns));
  if (table.afterUpdate || table.needsCheckFirst || table.fields.length > 0 || isHeldFromOutside)
    return [`${key} IS NULL`];

  const actions: Action[] = policy ? ['update', ...(returnsValues ? ['read' as const] : [])] : [];
  const among = (columns: readonly ColumnMetadata[]) => (column: ColumnMetadata) =>
    columns.some(({ databaseName }) => databaseName === column.databaseName);
  const judgedBy = watched.filter(among([...overwrite, ...holders.flatMap(({ columns }) => columns)]));
  // No row may change the pinned key, nor on MySQL any unique key, by which the statement's new rows are found again.
  const foundBy = [
    ...new Set([pinnedKey, ...(dialectOf(metadata) === 'mysql' ? uniqueKeysOf(metadata) : [])].flat()),
  ];
  return [
    `${key} IS NOT NULL`,
    ...actions.map((it) => rulePlaceholder(metadata, it, { qualifier, lock: 'share', isChange: true })),
    ...judgedBy.map((column) => isUnchanged(qualifier, column, true)),
    ...foundBy.filter(among(overwrite)).map((column) => isUnchanged(qualifier, column)),
  ];
}

/** The statement's SQL, with the assertion in its first assignment, where MySQL still sees the row unchanged. */
export function guardedUpsert(
  statement: InsertStatement,
  conflicts: Conflicts,
  parameters: Parameters,
): string {
  const { table, template } = statement;
  const { metadata } = table;
  const { clause, trustedKeys } = conflicts;
  const { overwrite } = clause;
  if (overwrite.length === 0) return template.sql;

  const dialect = dialectOf(metadata);
  const assignments = (valueOf: (column: ColumnMetadata, index: number) => string): string =>
    (dialect === 'mysql' ? ' ON DUPLICATE KEY UPDATE ' : ' DO UPDATE SET ') +
    overwrite
      .map((it, index) => `${escapeName(metadata, it.databaseName)} = ${valueOf(it, index)}`)
      .join(', ');
  const written = assignments(incomingSql);
  const start = template.sql.lastIndexOf(written);
  if (start < 0) throw unscopable('its conflict clause has an unknown form.');
  const [head, tail] = [template.sql.slice(0, start), template.sql.slice(start + written.length)];
  if (conflicts.isPlainInsert) return head + tail;

  const qualifier = storedRowName(metadata, clause.alias);
  const keys = conflicts.judged.map(({ key }) => key);
  const matchesOn = (columns: readonly ColumnMetadata[]): string =>
    columns.map((column) => `${columnSql(qualifier, column)} = ${incomingSql(column)}`).join(' AND ');
  const isJudged = [
    hasOneOf(qualifier, metadata.primaryColumns, keys, parameters),
    ...(trustedKeys ? [`(${trustedKeys.map(matchesOn).join(' OR ')})`] : []),
  ].join(' AND ');
  // CASE keeps the database from evaluating the rule for a row that was judged.
  const refusals = harmlessIf(statement, conflicts, qualifier).map((it) => `WHEN (${it}) IS NOT TRUE THEN 0`);
  const assertion = ASSERTIONS[dialect].sql(
    `CASE WHEN ${isJudged} THEN 1 ${refusals.join(' ')} ELSE 1 END = 1`,
  );
  const guarded = assignments((column, index) => {
    const value = conflicts.isKept(column) ? columnSql(qualifier, column) : incomingSql(column);
    return index === 0 ? `CASE WHEN ${assertion} THEN ${value} END` : value;
  });
  return head + guarded + tail;
}
