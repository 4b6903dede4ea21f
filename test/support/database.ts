import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { DataSource, type DataSourceOptions } from 'typeorm';

/** Which database this run uses. `npm run test:databases` sets it. */
export const dialect = process.env.TEST_DATABASE ?? 'sqljs';

/** Options for a data source. PostgreSQL overestimates a recursive query, and would spend seconds compiling it. */
export const withoutJit = dialect === 'postgres' ? { extra: { options: '-c jit=off' } } : {};

const typeOrmManifest = new URL('../../node_modules/typeorm/package.json', import.meta.url);
const typeOrmVersion = JSON.parse(readFileSync(typeOrmManifest, 'utf8')).version;

const serverUrls = {
  postgres: process.env.POSTGRES_URL ?? 'postgres://postgres@127.0.0.1:5432/postgres',
  mariadb: process.env.MARIADB_URL ?? 'mysql://root@127.0.0.1:3306/test',
};

async function onServer(statement: string) {
  const server = await new DataSource({ type: dialect, url: serverUrls[dialect] } as never).initialize();
  try {
    await server.query(statement);
  } finally {
    await server.destroy();
  }
}

/** An empty database of its own, so that test files can run side by side. Call `drop` after closing. */
export async function createDatabase(entities, extra = {}) {
  const common = { entities, synchronize: true, ...extra };
  if (dialect === 'sqljs') {
    return { options: { type: 'sqljs', ...common } as DataSourceOptions, drop: async () => {} };
  }
  if (!(dialect in serverUrls)) throw new Error(`TEST_DATABASE must be sqljs, postgres or mariadb.`);
  const name = `ownership_${randomBytes(6).toString('hex')}`;
  await onServer(`CREATE DATABASE ${name}`);
  const url = new URL(serverUrls[dialect]);
  url.pathname = `/${name}`;
  return {
    options: { type: dialect, url: url.href, ...common } as DataSourceOptions,
    drop: () => onServer(`DROP DATABASE ${name}${dialect === 'postgres' ? ' WITH (FORCE)' : ''}`),
  };
}

/** A TypeORM logger that keeps the statements sent, for tests that count them. */
export class QueryLog {
  statements: string[] = [];

  /** The statements that `work` causes. */
  async during(work: () => unknown) {
    const start = this.statements.length;
    await work();
    return this.statements.slice(start);
  }

  logQuery(query: string) {
    this.statements.push(query);
  }
  logQueryError() {}
  logQuerySlow() {}
  logSchemaBuild() {}
  logMigration() {}
  log() {}
}

/** TypeORM 0.3 gives both ends of an entity's relation to itself one alias, so it cannot load that by query. */
export const SELF_RELATION_STRATEGIES = typeOrmVersion.startsWith('0.') ? ['join'] : ['join', 'query'];
