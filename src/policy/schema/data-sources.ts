import type { DataSource, EntityMetadata, EntityTarget, ObjectLiteral } from 'typeorm';
import { configError } from '../../support/config-error.js';
import { suggestion } from '../../support/nearest-name.js';

/** The property is `connection` in TypeORM 0.3 and `dataSource` in 1.x. */
export function dataSourceOf(metadata: EntityMetadata): DataSource {
  const holder = metadata as { dataSource?: DataSource; connection: DataSource };
  return holder.dataSource ?? holder.connection;
}

export function entityName(entity: unknown): string {
  if (typeof entity === 'string') return entity;
  // A class that failed to import, as in a cycle of files, arrives as undefined.
  const named = entity as { name?: string; options?: { name?: string } } | undefined;
  return (typeof entity === 'function' ? entity.name : (named?.options?.name ?? named?.name)) ?? 'undefined';
}

/** An application's data sources, by the names given to TypeOrmModule. */
export class DataSources {
  constructor(private readonly list: () => ReadonlyMap<string, DataSource>) {}

  all(): ReadonlyMap<string, DataSource> {
    return this.list();
  }

  metadataOf(entity: EntityTarget<ObjectLiteral> | string, dataSourceName?: string): EntityMetadata {
    const name = entityName(entity);
    const all = this.list();
    if (dataSourceName !== undefined && !all.has(dataSourceName)) {
      const hint = suggestion(dataSourceName, all.keys());
      throw configError(name, `there is no data source named '${dataSourceName}'.${hint}`);
    }
    const searched = [...all].filter(([key]) => dataSourceName === undefined || key === dataSourceName);
    const holders = entity ? searched.filter(([, source]) => source.hasMetadata(entity)) : [];
    const holder = holders.length === 1 ? holders[0] : holders.find(([key]) => key === 'default');
    if (holder !== undefined) return holder[1].getMetadata(entity);
    if (holders.length > 1) {
      const names = holders.map(([key]) => `'${key}'`).join(' and ');
      throw configError(name, `the entity is in the data sources ${names}.\nName the one that is meant.`);
    }
    const known = searched.flatMap(([, source]) => source.entityMetadatas.map((metadata) => metadata.name));
    const hint = typeof entity === 'string' ? suggestion(name, known) : '';
    const place = dataSourceName === undefined ? 'any data source' : `the data source '${dataSourceName}'`;
    throw configError(
      name,
      `it is not an entity of ${place}.${hint}\nList it under entities in TypeOrmModule.forRoot().`,
    );
  }
}
