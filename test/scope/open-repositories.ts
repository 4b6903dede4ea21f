import { AccessDeniedException } from '../../src/authentication/refusals/exceptions.js';
import { DataSourceScopes } from '../../src/scope/entry/data-source-scopes.js';
import { ScopedRepository } from '../../src/scope/entry/scoped-repository.js';
import { openPolicies } from '../policy/open-policies.js';

/** A data source with scoped repositories, and no Nest application around them. */
export async function openRepositories(entities, settings = {}) {
  const db = await openPolicies(entities, settings);
  const { dataSource, policies } = db;
  new DataSourceScopes(policies, 'declared').attach(dataSource);
  const tables = dataSource.entityMetadatas;
  const quoted = (name) => dataSource.driver.escape(name);

  /** Every row of every table. */
  async function dump() {
    const all = {};
    for (const { tableName, primaryColumns } of tables) {
      const order = primaryColumns.map(({ databaseName }) => quoted(databaseName));
      all[tableName] = await dataSource.query(`SELECT * FROM ${quoted(tableName)} ORDER BY ${order}`);
    }
    return all;
  }

  return {
    ...db,
    dump,
    repository: (entity) => new ScopedRepository<any>(entity, dataSource.manager),
    plain: (entity) => dataSource.getRepository<any>(entity),

    /** Expects `work` to fail for this caller, and to leave the database as it was. Gives the error. */
    async refuses(identity, work, expected: any = AccessDeniedException) {
      const before = await dump();
      const error = await db
        .as(identity, async () => work())
        .then(
          () => undefined,
          (thrown) => thrown,
        );
      expect(await dump()).toEqual(before);
      expect(() => {
        if (error) throw error;
      }).toThrow(expected);
      return error;
    },

    /** Empties every table. Generated ids then start at 1000, clear of those that a test chooses. */
    async empty() {
      const names = tables.map(({ tableName }) => quoted(tableName));
      const generated = tables.filter(
        ({ primaryColumns }) => primaryColumns[0].generationStrategy === 'increment',
      );
      const runner = dataSource.createQueryRunner();
      const { type } = dataSource.options;
      if (type === 'postgres') {
        await runner.query(
          `SET session_replication_role = replica; ${names.map((name) => `DELETE FROM ${name};`).join('')} RESET session_replication_role`,
        );
        for (const { tableName } of generated)
          await runner.query(`SELECT setval('"${tableName}_id_seq"', 1000)`);
      } else {
        const checks = type === 'sqljs' ? 'PRAGMA foreign_keys' : 'SET foreign_key_checks';
        await runner.query(`${checks} = 0`);
        for (const name of names) await runner.query(`DELETE FROM ${name}`);
        await runner.query(`${checks} = 1`);
      }
      await runner.release();
    },

    /** Inserts rows with the ids that they have, which PostgreSQL's generated columns would otherwise ignore. */
    async put(entity, rows) {
      const columns = dataSource.getMetadata(entity).columns.map(({ propertyPath }) => propertyPath);
      await dataSource
        .createQueryBuilder()
        .insert()
        .into(entity, columns)
        .values(rows)
        .updateEntity(false)
        .execute();
    },
  };
}

export type Repositories = Awaited<ReturnType<typeof openRepositories>>;

export const ids = (rows) => rows.map(({ id }) => id).sort((one, other) => (one < other ? -1 : 1));
