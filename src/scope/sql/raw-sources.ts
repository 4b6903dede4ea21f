import type { EntityMetadata } from 'typeorm';
import type { DataSourceScope } from '../data-source-scope.js';
import type { ExpressionMap } from '../typeorm/internals.js';
import { asTemplate } from './placeholders.js';
import { protectedSourcesIn } from './named-tables.js';
import { withoutScopedSubqueries } from './checksums.js';
import { unscopable } from './sql-text.js';

const bare = (name: string): string =>
  name
    .slice(name.lastIndexOf('.') + 1)
    .replace(/["`[\]]/g, '')
    .toLowerCase();

function refuseProtectedSources(sql: string, scope: DataSourceScope): void {
  const [entity] = protectedSourcesIn(withoutScopedSubqueries(asTemplate(sql)), scope, true);
  if (entity) {
    throw unscopable(
      `it reaches ${entity} through raw SQL. Name the entity, or use subQuery(); or lift the scope with runAsSystem.`,
    );
  }
}

/** The write rules know a table by one spelling, so an entity that spells it otherwise would get around them. */
function refuseOtherSpelling(metadata: EntityMetadata, scope: DataSourceScope): void {
  const { writeRules } = scope;
  if (writeRules.of(metadata).isGuarded) return;
  const guarded = scope
    .entitiesOnTableOf(metadata)
    .find((other) => other.tablePath !== metadata.tablePath && writeRules.of(other).isGuarded);
  if (guarded)
    throw unscopable(
      `${metadata.name} spells the table '${guarded.tablePath}' in another way. Spell them alike.`,
    );
}

/** Refuses a FROM, JOIN or common table expression whose raw text would read a protected table unscoped. */
export function checkRawSources(
  { aliases, commonTableExpressions, mainAlias, queryType }: ExpressionMap,
  scope: DataSourceScope,
): void {
  if (queryType !== 'select' && mainAlias?.hasMetadata) refuseOtherSpelling(mainAlias.metadata, scope);
  for (const { subQuery, tablePath, hasMetadata } of aliases) {
    if (subQuery) refuseProtectedSources(subQuery, scope);
    // TypeORM quotes a table's name unless escaping is switched off, so both forms are checked.
    else if (tablePath && !hasMetadata)
      refuseProtectedSources(`FROM ${tablePath}, ${scope.dataSource.driver.escape(bare(tablePath))}`, scope);
  }
  for (const { alias, queryBuilder } of commonTableExpressions) {
    if (typeof queryBuilder === 'string') refuseProtectedSources(queryBuilder, scope);
    const hidden = scope.dataSource.entityMetadatas.find(({ tableName }) => bare(tableName) === bare(alias));
    if (hidden && scope.writeRules.of(hidden).isGuarded)
      throw unscopable(
        `the common table expression '${alias}' would hide a table from the rules. Rename it.`,
      );
  }
}
