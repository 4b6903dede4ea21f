import type { DataSource, EntityMetadata } from 'typeorm';
import { dataSourceOf } from '../policy/schema/data-sources.js';

/** Where the database looks for a table that is named with no schema. MySQL's schemas are its databases. */
function defaultSchema({ driver, options: { type } }: DataSource): string {
  if (type === 'postgres') return (driver as { searchSchema?: string }).searchSchema ?? 'public';
  return type === 'mysql' || type === 'mariadb' ? (driver.database ?? '') : 'main';
}

/** Identifies the entity's table, so that `note` and `public.note` get the same id. */
export function tableId(metadata: EntityMetadata): string {
  const { tablePath } = metadata;
  const dataSource = dataSourceOf(metadata);
  const path = tablePath.includes('.') ? tablePath : `${defaultSchema(dataSource)}.${tablePath}`;
  // SQLite ignores the case of a table's name, and MySQL does on some servers.
  return dataSource.options.type === 'postgres' ? path : path.toLowerCase();
}

/** The table's own name in lower case. `@Entity('billing.invoice')` puts the schema into `tableName`. */
export function bareTableName({ tableName }: EntityMetadata): string {
  return tableName.slice(tableName.lastIndexOf('.') + 1).toLowerCase();
}

/** Every schema that an entity's table may be in, in lower case. */
export function schemasOf(dataSource: DataSource): Set<string> {
  const named = dataSource.entityMetadatas.flatMap(({ tablePath }) => tablePath.split('.').slice(0, -1));
  return new Set(['public', defaultSchema(dataSource), ...named].map((name) => name.toLowerCase()));
}
