// The parts of an UPDATE, DELETE or INSERT that could tell a hidden value: its criteria, and what it returns.
import type { EntityMetadata } from 'typeorm';
import { escapeName, tableName } from '../../policy/schema/dialect.js';
import type { DataSourceScope } from '../data-source-scope.js';
import { columnSql } from '../sql/key-conditions.js';
import { listItems, unscopable } from '../sql/sql-text.js';
import type { QueryResult } from '../typeorm/internals.js';
import { covers, guardsReadBy } from './field-guards.js';
import { maskedTable, maskedValue, ruleOnHolder, type ShownTest } from './masked-table.js';

/** Criteria that take each hidden value for NULL. */
export function maskedCriteria(
  { fields }: DataSourceScope,
  metadata: EntityMetadata,
  criteria: string,
): string {
  const guards = fields.hidingIn(metadata.tablePath);
  const named = guardsReadBy(criteria, guards, metadata);
  if (named.length === 0 && !guards.some(({ isLink }) => isLink)) return criteria;
  // With its schema before it, the table's name would mean the real table and not the masked one.
  if (/[\w"`]\s*\.\s*["`]?\w+["`]?\s*\.\s*["`\w]/.test(criteria.replace(/'[^']*'/g, '')))
    throw unscopable(`its criteria name a column of ${metadata.name} with a schema. Leave the schema out.`);
  // Whoever may change a list can take a row off it unseen, so that a revocation never silently fails.
  const isShown: ShownTest = (guard, qualifier) =>
    ruleOnHolder(guard, [guard.field.read, ...(guard.via ? [guard.field.write] : [])], {
      qualifier,
      isChange: true,
    });
  const [table, alias] = [tableName(metadata), escapeName(metadata, metadata.tableName)];
  const keyOf = (qualifier: string): string =>
    metadata.primaryColumns.map((it) => columnSql(qualifier, it)).join(', ');
  // DISTINCT makes MySQL copy the keys, as it must for a subquery on the table that is changed.
  const found = `SELECT DISTINCT ${keyOf(alias)} FROM ${maskedTable(fields, metadata, { isShown })} ${alias} WHERE ${criteria}`;
  const isFound = `(${keyOf(table)}) IN (SELECT ${keyOf('scope_found')} FROM (${found}) scope_found)`;
  if (named.length === 0) return isFound;
  // After waiting for a lock, a database tests the row again, but does not run the subquery again.
  const areShown = named.map((guard) => isShown(guard, table)).join(' AND ');
  return `${isFound} AND CASE WHEN ${areShown} THEN (${criteria}) ELSE 1 = 1 END`;
}

/** A RETURNING list that gives NULL for each hidden value. */
export function maskedReturning(
  scope: DataSourceScope,
  metadata: EntityMetadata,
  list: string,
  qualifier: string,
): string {
  const guards = scope.fields.hidingIn(metadata.tablePath);
  if (list === '' || guards.length === 0) return list;
  const columns = scope.fields
    .columnsOf(metadata.tablePath)
    .filter(({ isVirtualProperty }) => !isVirtualProperty);
  const isShown: ShownTest = (guard) =>
    ruleOnHolder(guard, [guard.field.read], { qualifier, isChange: true });
  const items = listItems(list, scope.dialect).flatMap((item) => {
    const text = item.trim();
    const named = columns.filter(({ databaseName }) =>
      ['*', databaseName, escapeName(metadata, databaseName)].includes(text),
    );
    if (named.length === 0 && (text.includes('*') || guardsReadBy(text, guards, metadata).length > 0))
      throw unscopable(
        `returning may name a hidden field of ${metadata.name} only as it is, and not inside SQL.`,
      );
    if (named.length === 0) return text;
    return named.map((column) => {
      const name = escapeName(metadata, column.databaseName);
      return guards.some((guard) => covers(guard, column))
        ? `${maskedValue(column, qualifier, guards, isShown)} AS ${name}`
        : name;
    });
  });
  return items.join(', ');
}

/** TypeORM copies what it has fetched of itself to the entity, where a hidden value must be absent and not null. */
export function withoutHiddenValues(
  { fields }: DataSourceScope,
  { tablePath }: EntityMetadata,
  result: QueryResult,
): QueryResult {
  for (const { databaseName } of fields.hidingIn(tablePath).flatMap(({ columns }) => columns))
    for (const record of result.records)
      if (record[databaseName] === null) Reflect.deleteProperty(record, databaseName);
  return result;
}
