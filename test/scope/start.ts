import { Injectable } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import {
  AccessDeniedException,
  getScopedRepositoryToken,
  OwnershipModule,
  Scoped,
  SecurityContext,
} from 'nestjs-ownership';
import { DataSource } from 'typeorm';
import { startApplication } from '../support/application.js';
import { createDatabase } from '../support/database.js';

export const alice = 1;
export const bob = 2;

export const ids = (rows) => rows.map(({ id }) => id).sort((one, other) => one - other);

/**
 * A database of its own, and the module that connects to it. `rows` maps each entity to the rows that it starts with,
 * parents first. `onConnect` gets the data source before Nest does.
 */
export async function openDatabase({ rows, name, onConnect, ...extra }: Record<string, any>) {
  const { options, drop } = await createDatabase([...rows.keys()], extra);
  let dataSource: DataSource;
  let seeded;
  const quoted = (path) => path.replace(/[^.]+/g, (name) => dataSource.driver.escape(name));
  const tables = () => dataSource.entityMetadatas.filter(({ tableType }) => tableType !== 'view');

  /** Every row of every table, under a key such as `note 1`. */
  async function dump() {
    const all = {};
    for (const { tableName, primaryColumns } of tables()) {
      for (const row of await dataSource.query(`SELECT * FROM ${quoted(tableName)}`)) {
        all[`${tableName} ${primaryColumns.map(({ databaseName }) => row[databaseName])}`] = row;
      }
    }
    return all;
  }

  async function empty() {
    const [off, on] = {
      sqljs: ['PRAGMA foreign_keys = 0', 'PRAGMA foreign_keys = 1'],
      postgres: ['SET session_replication_role = replica', 'RESET session_replication_role'],
      mariadb: ['SET foreign_key_checks = 0', 'SET foreign_key_checks = 1'],
    }[options.type];
    const runner = dataSource.createQueryRunner();
    const deletes = tables().map(({ tableName }) => `DELETE FROM ${quoted(tableName)}`);
    for (const statement of [off, ...deletes, on]) await runner.query(statement);
    await runner.release();
  }

  async function reset() {
    if (seeded && differences(seeded, await dump()).length === 0) return;
    await empty();
    for (const [entity, list] of rows) {
      const { treeType, manyToManyRelations } = dataSource.getMetadata(entity);
      // Only `save` fills closure tables and join tables.
      if (treeType || manyToManyRelations.length > 0) {
        for (const row of list) await dataSource.manager.save(entity, structuredClone(row));
      } else if (list.length > 0) {
        await dataSource.manager.insert(entity, structuredClone(list));
      }
    }
    seeded = await dump();
  }

  const module = TypeOrmModule.forRootAsync({
    name,
    useFactory: () => ({ ...options, name, retryAttempts: 0 }),
    dataSourceFactory: async (given) => {
      dataSource = new DataSource(given);
      onConnect?.(dataSource);
      return dataSource.initialize();
    },
  });

  async function close() {
    if (dataSource?.isInitialized) await dataSource.destroy();
    await drop();
  }

  return { module, dump, reset, close };
}

/** Lines such as `note 1: title`, which name the changed columns, `note 20: added` and `note 4: removed`. */
function differences(before, after) {
  return [...new Set([...Object.keys(before), ...Object.keys(after)])].sort().flatMap((key) => {
    if (!before[key] || !after[key]) return `${key}: ${after[key] ? 'added' : 'removed'}`;
    const changed = Object.keys(after[key]).filter(
      (name) => `${before[key][name]}` !== `${after[key][name]}`,
    );
    return changed.length > 0 ? `${key}: ${changed.join(', ')}` : [];
  });
}

@Injectable()
class ScopedCalls {
  @Scoped()
  async run(work) {
    return work();
  }
}

/**
 * Starts an application on a database that holds `rows`, and on any `otherDatabases` from `openDatabase`. The entities
 * in `repositories` get a scoped repository. Other settings are those of `startApplication`.
 */
export async function startScoped({
  rows,
  database = {},
  otherDatabases = [],
  repositories = [],
  imports = [],
  providers = [],
  ...setup
}: Record<string, any>) {
  const databases = [await openDatabase({ rows, ...database }), ...otherDatabases];
  let started: Awaited<ReturnType<typeof startApplication>>;
  const close = async () => {
    await started?.close();
    for (const one of databases) await one.close();
  };
  try {
    started = await startApplication({
      ...setup,
      imports: [
        ...databases.map(({ module }) => module),
        TypeOrmModule.forFeature([...rows.keys()]),
        OwnershipModule.forFeature(repositories),
        ...imports,
      ],
      providers: [ScopedCalls, ...providers],
    });
  } catch (error) {
    await close();
    throw error;
  }

  const { app, url, http, logger } = started;
  const context = app.get(SecurityContext);
  const runAs = (id, work) => context.runAs({ id }, async () => work());
  const asSystem = (work) => context.runAsSystem(async () => work());
  const inScope = (work) => app.get(ScopedCalls).run(work);
  const inEach = (method) => asSystem(() => Promise.all(databases.map((one) => one[method]())));
  const dump = async () => Object.assign({}, ...(await inEach('dump')));

  /** What `work` does to the tables. */
  async function changesBy(work) {
    const before = await dump();
    await work();
    return differences(before, await dump());
  }

  await inEach('reset');
  return {
    ...{ app, url, http, logger, context, close, runAs, asSystem, inScope, changesBy },
    dataSource: app.get(DataSource) as DataSource,
    reset: () => inEach('reset'),
    repository: (entity) => app.get(getScopedRepositoryToken(entity)),

    /** Runs `work` as this caller, inside a `@Scoped()` method. */
    scoped: (id, work) => runAs(id, () => inScope(work)),

    /** Expects `work` to fail, by default with a denial, and to leave the tables as they were. */
    async refuses(work, expected: any = AccessDeniedException) {
      expect(await changesBy(() => expect(work()).rejects.toThrow(expected))).toEqual([]);
    },
  };
}

export type Started = Awaited<ReturnType<typeof startScoped>>;

/** Matches an error of any wording. */
export const anyError = /./;
