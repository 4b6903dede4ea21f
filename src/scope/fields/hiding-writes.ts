// The parts of an UPDATE, DELETE or INSERT that could tell a hidden value: its criteria, and what it returns.
import type { EntityMetadata } from 'typeorm';
import { escapeName, tableName } from '../../policy/schema/dialect.js';
import type { DataSourceScope } from '../data-source-scope.js';
import { columnSql } from '../sql/key-conditions.js';
import { listItems, unscopable } from '../sql/sql-text.js';
import type { QueryResult } from '../typeorm/internals.js';
import { covers, guardsReadBy } from './field-guards.js';
import { flagName, flagSql, maskedTable, maskedValue, ruleOnHolder, type ShownTest } from './masked-table.js';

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
  // The keys of a list also match for a caller who may write it but not read it, or a revocation would silently fail.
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
  // After waiting for a lock, a database tests the changed row again but does not run the subquery again. So the
  // criteria are repeated on the row itself, where the caller may see what they read.
  const areShown = named.map((guard) => isShown(guard, table)).join(' AND ');
  return `${isFound} AND CASE WHEN ${areShown} THEN (${criteria}) ELSE 1 = 1 END`;
}

/** A RETURNING list that gives NULL for each hidden value. `qualifier` is what the statement calls the table. */
export function maskedReturning(
  scope: DataSourceScope,
  metadata: EntityMetadata,
  list: string,
  { qualifier, withFlags }: { readonly qualifier: string; readonly withFlags: boolean },
): string {
  const guards = scope.fields.hidingIn(metadata.tablePath);
  if (list === '' || guards.length === 0) return list;
  const columns = scope.fields
    .columnsOf(metadata.tablePath)
    .filter(({ isVirtualProperty }) => !isVirtualProperty);
  const isShown: ShownTest = (guard) =>
    ruleOnHolder(guard, [guard.field.read], { qualifier, isChange: true });
  const alias = qualifier.replace(/^.*\.|["`]/g, '');
  const items = listItems(list, scope.dialect).flatMap((item) => {
    const text = item.trim();
    const named = columns.filter(({ databaseName }) =>
      ['*', databaseName, escapeName(metadata, databaseName)].includes(text),
    );
    // Since PostgreSQL 18, `old` and `new` stand for the whole row.
    if (
      named.length === 0 &&
      (/\*|\b(old|new)\b/i.test(text) || guardsReadBy(text, guards, metadata, alias).length > 0)
    )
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
  const returned = withFlags ? guardsReadBy(list, guards, metadata) : [];
  const flags = returned.map((guard) => flagSql(guards.indexOf(guard), isShown(guard, qualifier)));
  return [...items, ...flags].join(', ');
}

/**
 * TypeORM asks for generated columns back and copies them to the entity, where a hidden one must be absent and not
 * null. The flags of `maskedReturning` tell the two apart, and are taken out too.
 */
export function withoutHiddenValues(
  { fields }: DataSourceScope,
  { tablePath }: EntityMetadata,
  result: QueryResult,
): QueryResult {
  for (const [index, { columns }] of fields.hidingIn(tablePath).entries()) {
    for (const record of result.records) {
      if (Number(record[flagName(index)]) === 0)
        for (const { databaseName } of columns) Reflect.deleteProperty(record, databaseName);
      Reflect.deleteProperty(record, flagName(index));
    }
  }
  return result;
}
