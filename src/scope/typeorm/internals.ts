import type { DataSource, EntityMetadata, ObjectLiteral, QueryBuilder, QueryRunner } from 'typeorm';
import type { ColumnMetadata } from '../../policy/schema/column-type.js';

// TypeORM has no hook that reaches the statements which it builds for itself: pages, relation loaders, cascades.
// So scoped builders extend its own, through the members below. test/scope/typeorm-internals.test.ts pins them.

export type ExpressionMap = QueryBuilder<ObjectLiteral>['expressionMap'];

/** The members that all of TypeORM's builders have, protected ones included. */
export interface Builder {
  readonly expressionMap: ExpressionMap;
  readonly alias: string;
  queryRunner: QueryRunner | undefined;
  clone(): this;
  escape(name: string): string;
  execute(): Promise<unknown>;
  getQuery(): string;
  getParameters(): ObjectLiteral;
  getQueryAndParameters(): [string, unknown[]];
  select(...args: unknown[]): Builder;
  insert(): Builder;
  update(...args: unknown[]): Builder;
  delete(): Builder;
  softDelete(): Builder;
  restore(): Builder;
  relation(...args: unknown[]): Builder;
  addCommonTableExpression(builder: Builder | string, alias: string, options?: unknown): this;
  createCteExpression(): string;
  createReturningExpression(kind: string): string;
  createWhereClausesExpression(clauses: unknown): string;
  createWhereExpression(): string;
  getExistsCondition(subQuery: Builder): [string, ObjectLiteral];
  getWhereCondition(where: unknown): unknown;
  replacePropertyNamesForTheWholeQuery(sql: string): string;
}

export interface Selection {
  readonly selection: string;
  readonly aliasName?: string;
}

export interface LoadedRows {
  entities: ObjectLiteral[];
}

export interface SelectBuilder extends Builder {
  buildEscapedEntityColumnSelects(alias: string, metadata: EntityMetadata): Selection[];
  createGroupByExpression(): string;
  createLockExpression(): string;
  createSelectExpression(): string;
  getTableName(tablePath: string): string;
  createJoinExpression(): string;
  executeEntitiesAndRawResults(runner: QueryRunner): Promise<LoadedRows>;
  getManyAndCount(): Promise<unknown>;
  getExists(): Promise<unknown>;
  loadRawResults(runner: QueryRunner): Promise<ObjectLiteral[]>;
  setFindOptions(options: { where?: unknown }): this;
  stream(): Promise<unknown>;
}

/** The builders that update, soft-delete and restore have `createUpdateExpression`; the one that deletes has not. */
export interface ChangeBuilder extends Builder {
  where(where: unknown, parameters?: ObjectLiteral): this;
  createUpdateExpression(): string;
}

export interface InsertBuilder extends Builder {
  valuesFromSelect(source: Builder | ((builder: Builder) => Builder)): this;
  createParameter(value: unknown): string;
  createColumnValueExpression(rows: ObjectLiteral[], index: number, column: ColumnMetadata): string;
}

/** What a query runner gives a builder. */
export interface QueryResult {
  raw: unknown;
  records: Record<string, unknown>[];
  affected?: number;
}

export type BuilderClass<B extends Builder = Builder> = new (
  source: DataSource | Builder,
  runner?: QueryRunner,
) => B;

export function mainEntityOf({ expressionMap: { mainAlias } }: Builder): EntityMetadata | undefined {
  return mainAlias?.hasMetadata ? mainAlias.metadata : undefined;
}

// The field is `connection` in TypeORM 0.3 and `dataSource` in 1.x, on builders, managers and loaders alike.
export function dataSourceIn(holder: object): DataSource {
  const { dataSource } = holder as { dataSource?: DataSource };
  return dataSource ?? (holder as { connection: DataSource }).connection;
}

export function moveTo<T extends object>(holder: T, dataSource: DataSource): T {
  return Object.assign(holder, { ['dataSource' in holder ? 'dataSource' : 'connection']: dataSource });
}

export function runnerOf(broadcaster: QueryRunner['broadcaster']): QueryRunner {
  return (broadcaster as unknown as { queryRunner: QueryRunner }).queryRunner;
}

/** The runner behind a proxy of it, or the runner itself. Only its broadcaster refers back to it. */
export function realRunner(runner: QueryRunner): QueryRunner {
  return runnerOf(runner.broadcaster);
}

/** Turns `:named` parameters into the driver's own. TypeORM 0.3 needs a third argument for that. */
export function withPlaceholders(
  { driver }: DataSource,
  sql: string,
  parameters: ObjectLiteral,
): [string, unknown[]] {
  const escape: (sql: string, named: ObjectLiteral, native: ObjectLiteral) => [string, unknown[]] =
    driver.escapeQueryWithParameters.bind(driver);
  return escape(sql, parameters, {});
}

/** TypeORM sets this only for an upsert, whatever its type says. */
export function upsertOptionsOf(map: ExpressionMap): ExpressionMap['onUpdate'] | undefined {
  return map.onUpdate;
}
