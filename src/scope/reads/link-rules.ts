// A link is a row of a join table. If a policy reads the table, a link is visible only where the caller may read each
// protected entity that lists it: a stranger's team shows no members. If a protected entity maps the join table too,
// that entity's rule holds for the links as well.
import type { EntityMetadata } from 'typeorm';
import type { ColumnMetadata } from '../../policy/schema/column-type.js';
import { tableName } from '../../policy/schema/dialect.js';
import { currentCall } from '../scoped-call.js';
import { rulePlaceholder } from '../sql/placeholders.js';
import type { Scoped } from '../sql/scoped-builder.js';
import { unscopable } from '../sql/sql-text.js';
import { bareTableName } from '../table-names.js';
import type { Builder } from '../typeorm/internals.js';
import { columnsId, keysOf } from '../foreign-keys.js';

/**
 * The condition for the links under `alias`, if they need one. `scopedKey` has the columns that point at rows which the
 * query has scoped already.
 */
export function linkRule(
  builder: Builder & Scoped,
  metadata: EntityMetadata,
  alias: string,
  scopedKey: readonly ColumnMetadata[] = [],
): string | undefined {
  const { scope, expressionMap } = builder;
  if (!scope.protectedTables.has(bareTableName(metadata))) return undefined;
  const junction = scope.entitiesOnTableOf(metadata).find(({ isJunction }) => isJunction);
  if (junction === undefined || currentCall(scope)?.seesAllRows) return undefined;
  const qualifier = builder.escape('scope_end');
  const column = (of: string, { databaseName }: ColumnMetadata): string =>
    `${of}.${builder.escape(databaseName)}`;
  const conditions = scope.writeRules
    .of(junction)
    .references.filter(({ end, isListed, target }) => end && isListed && scope.protects(target))
    .filter(({ columns }) => columnsId(columns) !== columnsId(scopedKey))
    .map(({ columns, target, targetColumns }) => {
      const keys = columns.map(
        (own, index) =>
          `${column(qualifier, targetColumns[index] as ColumnMetadata)} = ${column(builder.escape(alias), own)}`,
      );
      const rule = rulePlaceholder(target, 'read', { qualifier, withDeleted: expressionMap.withDeleted });
      return `EXISTS (SELECT 1 FROM ${tableName(target)} ${qualifier} WHERE ${[...keys, rule].join(' AND ')})`;
    });
  if (scope.policyOf(junction)) {
    const use = { qualifier: builder.escape(alias), withDeleted: expressionMap.withDeleted };
    conditions.push(rulePlaceholder(junction, 'read', use));
  }
  return conditions.join(' AND ') || undefined;
}

/** Scopes the join tables of many-to-many joins. TypeORM takes no condition for them, so it is put into its SQL. */
export function withLinkRules(builder: Builder & Scoped, joins: string): string {
  const { joinAttributes, aliases } = builder.expressionMap;
  return joinAttributes.reduce((sql, join) => {
    const { relation, parentAlias } = join;
    if (!relation?.junctionEntityMetadata) return sql;
    const alias = join.junctionAlias;
    const isParentScoped = !aliases.some(({ name, subQuery }) => name === parentAlias && subQuery);
    const scopedKey = isParentScoped ? keysOf(relation).back : [];
    const rule = linkRule(builder, relation.junctionEntityMetadata, alias, scopedKey);
    if (rule === undefined) return sql;
    const on = ` ${builder.escape(alias)} ON `;
    const parts = sql.split(`${on}${alias}.`);
    if (parts.length === 1) throw unscopable(`the join table of ${relation.propertyPath} is not in its SQL.`);
    return parts.join(`${on}${rule} AND ${alias}.`);
  }, joins);
}
