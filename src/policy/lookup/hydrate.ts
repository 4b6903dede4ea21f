import type { ObjectLiteral, QueryRunner, SelectQueryBuilder } from 'typeorm';

export type RawRow = Record<string, unknown>;

interface BuilderInternals {
  expressionMap: { relationIdAttributes: unknown[]; relationCountAttributes: unknown[] };
  loadRawResults(): Promise<readonly RawRow[]>;
  executeEntitiesAndRawResults(queryRunner: QueryRunner): Promise<{ entities: object[] }>;
}

/**
 * Turns rows that are already fetched into entities, as `builder.getMany()` would have.
 *
 * This reaches into TypeORM: nothing public hydrates without first building the SQL again, which costs more than
 * the query. The builder is shared, so the two lists that hydration appends to are shadowed for each call.
 */
export async function hydrate(
  builder: SelectQueryBuilder<ObjectLiteral>,
  rows: readonly RawRow[],
  queryRunner: QueryRunner,
): Promise<object[]> {
  const call = Object.create(builder) as BuilderInternals;
  call.expressionMap = Object.create(builder.expressionMap) as BuilderInternals['expressionMap'];
  call.expressionMap.relationIdAttributes = [];
  call.expressionMap.relationCountAttributes = [];
  call.loadRawResults = () => Promise.resolve(rows);
  return (await call.executeEntitiesAndRawResults(queryRunner)).entities;
}
