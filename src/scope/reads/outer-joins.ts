import { scopeOf } from '../scoped-call.js';
import { type Builder, dataSourceIn } from '../typeorm/internals.js';

/**
 * Runs `addJoins`, and makes its joins LEFT JOINs if one of them is protected. TypeORM 1.x loads a required relation
 * with INNER JOIN, which would drop a row whose relation is hidden.
 */
export function withOuterJoins(builder: Builder, addJoins: () => unknown): void {
  const map = builder.expressionMap;
  const earlier = map.joinAttributes.length;
  addJoins();
  if (map.joinAttributes.length === earlier) return;
  const scope = scopeOf(dataSourceIn(builder));
  const joins = map.joinAttributes.slice(earlier);
  if (!joins.some(({ metadata }) => metadata && scope.protects(metadata))) return;
  // PostgreSQL cannot lock the rows of an outer join.
  const locksJoins = map.lockMode && map.lockMode !== 'optimistic' && scope.dialect === 'postgres';
  if (locksJoins && (map.lockTables?.length ?? 2) > 1) return;
  for (const join of joins) join.direction = 'LEFT';
}
