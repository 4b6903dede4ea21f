// Turns rows that are already fetched into entities, as `builder.getMany()` would have. This reaches into TypeORM:
// nothing public hydrates without first building the SQL again, which costs more than the query.
import type { EntityMetadata, ObjectLiteral, QueryRunner, SelectQueryBuilder } from 'typeorm';
import type { ColumnMetadata } from '../schema/column-type.js';
import { dataSourceOf } from '../schema/data-sources.js';

export type RawRow = Record<string, unknown>;

export type Hydrator = (rows: readonly RawRow[], runner: QueryRunner) => Promise<{ entities: object[] }>;

type Builder = SelectQueryBuilder<ObjectLiteral>;

interface BuilderInternals {
  expressionMap: { relationIdAttributes: unknown[]; relationCountAttributes: unknown[] };
  buildEscapedEntityColumnSelects(
    alias: string,
    entity: EntityMetadata,
  ): { selection: string; aliasName: string }[];
  loadRawResults(): Promise<readonly RawRow[]>;
  executeEntitiesAndRawResults(queryRunner: QueryRunner): Promise<{ entities: object[] }>;
}

/** The builder is shared, so the two lists that hydration appends to are shadowed for each call. */
function throughBuilder(builder: Builder): Hydrator {
  return (rows, runner) => {
    const call = Object.create(builder) as BuilderInternals;
    call.expressionMap = Object.create(builder.expressionMap) as BuilderInternals['expressionMap'];
    call.expressionMap.relationIdAttributes = [];
    call.expressionMap.relationCountAttributes = [];
    call.loadRawResults = () => Promise.resolve(rows);
    return call.executeEntitiesAndRawResults(runner);
  };
}

/** Each column with its name in a raw row, if the builder's entities are made of nothing but plain columns. */
function plainColumnsOf(builder: Builder, metadata: EntityMetadata): [string, ColumnMetadata][] | undefined {
  const { relationIds, relationCounts = [] } = metadata as EntityMetadata & { relationCounts?: unknown[] };
  const isPlain =
    builder.expressionMap.joinAttributes.length + relationIds.length + relationCounts.length === 0 &&
    metadata.tableType === 'regular' &&
    metadata.discriminatorColumn === undefined &&
    metadata.primaryColumns.every(({ isSelect, isVirtual }) => isSelect && !isVirtual);
  if (!isPlain) return undefined;
  const selections = (builder as unknown as BuilderInternals).buildEscapedEntityColumnSelects(
    builder.alias,
    metadata,
  );
  const names = new Map(selections.map(({ selection, aliasName }) => [selection, aliasName]));
  const columns: [string, ColumnMetadata][] = [];
  for (const column of metadata.columns.filter(({ isVirtual }) => !isVirtual)) {
    const name = names.get(`${builder.escape(builder.alias)}.${builder.escape(column.databaseName)}`);
    if (name !== undefined) columns.push([name, column]);
    else if (column.isSelect) return undefined;
  }
  return columns;
}

export function hydratorFor(builder: Builder, metadata: EntityMetadata): Hydrator {
  const general = throughBuilder(builder);
  const columns = plainColumnsOf(builder, metadata);
  if (columns === undefined) return general;
  const { driver } = dataSourceOf(metadata);
  // For one plain row, TypeORM takes far longer to set itself up than to copy the columns.
  return (rows, runner) => {
    const [row] = rows;
    if (row === undefined || rows.length > 1) return general(rows, runner);
    const entity = metadata.create(undefined, { fromDeserializer: true }) as ObjectLiteral;
    for (const [name, column] of columns)
      if (row[name] !== undefined)
        column.setEntityValue(entity, driver.prepareHydratedValue(row[name], column));
    const entities = [entity];
    return runner.broadcaster.broadcast('Load', metadata, entities).then(() => ({ entities }));
  };
}
