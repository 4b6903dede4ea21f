import type { DataSourceScope } from '../data-source-scope.js';
import type { ExpressionMap } from '../typeorm/internals.js';
import { asDraft, MARKER_START } from './markers.js';
import { unscopable } from './sql-text.js';

const SOURCES = /\b(?:FROM|JOIN|UPDATE|INTO|TABLE)\b[\s(]*(?:ONLY\s+)?([^\s(),]+)/gi;

const bare = (name: string): string =>
  name
    .slice(name.lastIndexOf('.') + 1)
    .replace(/["`[\]]/g, '')
    .toLowerCase();

/** The protected entities that the SQL names as a source, once for each time. */
export function protectedSourcesIn(sql: string, { protectedTables }: DataSourceScope): string[] {
  return [...sql.matchAll(SOURCES)].flatMap(([, table = '']) => protectedTables.get(bare(table)) ?? []);
}

function refuseProtectedSources(sql: string, scope: DataSourceScope): void {
  if (asDraft(sql).includes(MARKER_START)) return;
  const [entity] = protectedSourcesIn(sql, scope);
  if (entity) {
    throw unscopable(
      `it reaches ${entity} through raw SQL. Name the entity, or use subQuery(); or lift the scope with runAsSystem.`,
    );
  }
}

/** Refuses a FROM, JOIN or common table expression whose text would read a protected table as it is. */
export function checkRawSources(
  { aliases, commonTableExpressions }: ExpressionMap,
  scope: DataSourceScope,
): void {
  for (const { subQuery, tablePath, hasMetadata } of aliases) {
    if (subQuery) refuseProtectedSources(subQuery, scope);
    else if (tablePath && !hasMetadata) refuseProtectedSources(`FROM ${tablePath}`, scope);
  }
  for (const { alias, queryBuilder } of commonTableExpressions) {
    if (typeof queryBuilder === 'string') refuseProtectedSources(queryBuilder, scope);
    const hidden = scope.dataSource.entityMetadatas.find(
      ({ tableName }) => tableName.toLowerCase() === bare(alias),
    );
    if (hidden && scope.writeRules.of(hidden).isGuarded)
      throw unscopable(
        `the common table expression '${alias}' would hide a table from the rules. Rename it.`,
      );
  }
}
