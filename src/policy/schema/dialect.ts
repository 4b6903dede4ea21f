import type { EntityMetadata } from 'typeorm';
import { configError } from '../../support/config-error.js';
import { dataSourceOf } from './data-sources.js';

export type Dialect = 'postgres' | 'mysql' | 'sqlite';

const DIALECTS: Readonly<Record<string, Dialect | undefined>> = {
  postgres: 'postgres',
  mysql: 'mysql',
  mariadb: 'mysql',
  sqlite: 'sqlite',
  'better-sqlite3': 'sqlite',
  sqljs: 'sqlite',
};

export function dialectOf(metadata: EntityMetadata): Dialect {
  const { type } = dataSourceOf(metadata).options;
  const dialect = DIALECTS[type];
  if (dialect !== undefined) return dialect;
  throw configError(
    metadata.name,
    `policies cannot be compiled for the '${type}' driver.\nThey work on ${Object.keys(DIALECTS).join(', ')}.`,
  );
}

export function escapeName(metadata: EntityMetadata, name: string): string {
  return dataSourceOf(metadata).driver.escape(name);
}

const tableNames = new WeakMap<EntityMetadata, { readonly path: string; readonly sql: string }>();

/** With its schema or database, and its prefix. */
export function tableName(metadata: EntityMetadata): string {
  const path = metadata.tablePath;
  let known = tableNames.get(metadata);
  if (known?.path !== path) {
    const parts = path.split('.').map((part) => escapeName(metadata, part));
    tableNames.set(metadata, (known = { path, sql: parts.join('.') }));
  }
  return known.sql;
}

// Type names are in upper case, because TypeORM rewrites any word of an UPDATE that is a property's name.

/** Text that compares byte for byte, whatever its collation. */
export function exactText(dialect: Dialect, sql: string): string {
  if (dialect === 'postgres') return `CAST(${sql} AS TEXT) COLLATE "C"`;
  return dialect === 'mysql' ? `CAST(CONVERT(${sql} USING utf8mb4) AS BINARY)` : `${sql} COLLATE BINARY`;
}

/** Bound text to compare with `exactText`. */
export function exactParameter(
  dialect: Dialect,
  text: string,
  parameter: (value: unknown) => string,
): string {
  // MariaDB's optimizer takes f('alice') and f('ALICE') for one expression, so the text goes as its bytes.
  if (dialect === 'mysql') return `UNHEX(${parameter(Buffer.from(text).toString('hex'))})`;
  return exactText(dialect, parameter(text));
}

export function asText(dialect: Dialect, sql: string): string {
  return `CAST(${sql} AS ${dialect === 'mysql' ? 'CHAR' : 'TEXT'})`;
}

/** A number of the kind that JavaScript computes with. */
export function asDouble(dialect: Dialect, sql: string): string {
  return `CAST(${sql} AS ${{ postgres: 'DOUBLE PRECISION', mysql: 'DOUBLE', sqlite: 'REAL' }[dialect]})`;
}

/** Decimal text as a number with no rounding. MySQL would compare the text itself as a double. */
export function asExactNumber(dialect: Dialect, sql: string, scale = 0): string {
  return `CAST(${sql} AS ${dialect === 'mysql' ? `DECIMAL(65, ${scale})` : 'NUMERIC'})`;
}

/** A timestamp cut to what a `Date` holds. */
export function inMilliseconds(dialect: Dialect, sql: string): string {
  if (dialect === 'postgres') return `DATE_TRUNC('milliseconds', ${sql})`;
  return dialect === 'mysql'
    ? `(${sql} - INTERVAL (MICROSECOND(${sql}) % 1000) MICROSECOND)`
    : `JULIANDAY(${sql})`;
}

/** A moment as a parameter. SQLite has no such type, and TypeORM stores text in UTC. */
export function timestampParameter(dialect: Dialect, date: Date): unknown {
  return dialect === 'sqlite' ? date.toISOString().slice(0, -1).replace('T', ' ') : date;
}
