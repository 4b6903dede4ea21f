// A hidden value never enters a query: the table is replaced by a derived one, in which the value is NULL. So it
// makes no difference how the application's SQL spells the column, or what it does with it.
import type { EntityMetadata } from 'typeorm';
import type { ColumnMetadata } from '../../policy/schema/column-type.js';
import type { ExtraRule } from '../../policy/declaration/declaration.js';
import { dialectOf, escapeName, tableName } from '../../policy/schema/dialect.js';
import { columnSql } from '../sql/key-conditions.js';
import { rulePlaceholder, type RuleUse } from '../sql/placeholders.js';
import { referencedBy } from '../foreign-keys.js';
import { covers, type FieldGuard, type FieldGuards, type ReadGuard } from './field-guards.js';

/** What the table is called inside the derived one. */
export const ROW = 'scope_row';
const HOLDER = 'scope_holder';

/** A test for the rows whose guarded columns the caller may see. */
export type ShownTest = (guard: ReadGuard, qualifier: string) => string;

/** A flag is an extra column for one of a table's guards. It is 0 where the guard hides, which a NULL cannot tell. */
export const flagName = (index: number): string => `scope_shown_${index}`;

export const flagSql = (index: number, isShown: string): string =>
  `CASE WHEN ${isShown} THEN 1 ELSE 0 END AS ${flagName(index)}`;

/**
 * SQL that is true where one of the rules holds for the row that has the field. A row that is on no list, such as a
 * review with no employee, has no such row and passes.
 */
export function ruleOnHolder({ entity, via }: FieldGuard, rules: readonly ExtraRule[], use: RuleUse): string {
  const anyRule = (qualifier: string): string =>
    `(${rules.map((rule) => rulePlaceholder(entity, rule, { ...use, qualifier })).join(' OR ')})`;
  if (via === undefined) return anyRule(use.qualifier);
  const targets = referencedBy(via);
  const joined = via.map(
    (column, index) => `${columnSql(HOLDER, targets[index] ?? column)} = ${columnSql(use.qualifier, column)}`,
  );
  const isInNoList = via.map((column) => `${columnSql(use.qualifier, column)} IS NULL`).join(' OR ');
  return `(${isInNoList} OR EXISTS (SELECT 1 FROM ${tableName(entity)} ${HOLDER} WHERE ${joined.join(' AND ')} AND ${anyRule(HOLDER)}))`;
}

/** The column's value where all its guards show it, and NULL elsewhere. */
export function maskedValue(
  column: ColumnMetadata,
  qualifier: string,
  guards: readonly ReadGuard[],
  isShown: ShownTest,
): string {
  const value =
    column.isVirtualProperty && column.query ? `(${column.query(qualifier)})` : columnSql(qualifier, column);
  const test = guards
    .flatMap((guard) => (covers(guard, column) ? isShown(guard, qualifier) : []))
    .join(' AND ');
  if (test === '') return value;
  if (dialectOf(column.entityMetadata) !== 'sqlite') return `CASE WHEN ${test} THEN ${value} END`;
  // In SQLite, CASE would lose the column's affinity, and 5 would no longer equal '5'.
  return `(SELECT ${value} WHERE ${test})${column.collation ? ` COLLATE ${column.collation}` : ''}`;
}

/** The derived table computes a virtual column that has a `read` rule, from the real values. TypeORM computes the rest. */
export function columnsOfMaskedTable(fields: FieldGuards, tablePath: string): ColumnMetadata[] {
  const guards = fields.hidingIn(tablePath);
  return fields
    .columnsOf(tablePath)
    .filter((column) => !column.isVirtualProperty || guards.some((it) => covers(it, column)));
}

interface Masking {
  readonly isShown: ShownTest;
  /** More conditions, which see the real values. */
  readonly where?: readonly string[];
  /** Adds a column for each guard that tells a hidden value from a NULL. */
  readonly withFlags?: boolean;
  readonly lockClause?: string;
}

export function maskedTable(
  fields: FieldGuards,
  metadata: EntityMetadata,
  { isShown, where = [], withFlags, lockClause = '' }: Masking,
): string {
  const guards = fields.hidingIn(metadata.tablePath);
  const masks = guards.filter(({ isLink }) => !isLink);
  const list = columnsOfMaskedTable(fields, metadata.tablePath).map(
    (column) => `${maskedValue(column, ROW, masks, isShown)} AS ${escapeName(metadata, column.databaseName)}`,
  );
  if (withFlags) guards.forEach((guard, index) => list.push(flagSql(index, isShown(guard, ROW))));
  const tests = [...where, ...guards.flatMap((guard) => (guard.isLink ? isShown(guard, ROW) : []))];
  const condition = tests.length > 0 ? ` WHERE ${tests.join(' AND ')}` : '';
  return `(SELECT ${list.join(', ')} FROM ${tableName(metadata)} ${ROW}${condition}${lockClause})`;
}
