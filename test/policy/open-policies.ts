import { DataSource } from 'typeorm';
import { toAuthentication } from '../../src/authentication/identity/authentication.js';
import { AppSecurity } from '../../src/authentication/context/app-security.js';
import { RoleHierarchy } from '../../src/authentication/identity/role-hierarchy.js';
import { callTrusted } from '../../src/authentication/context/run-with.js';
import { createAccess, securityStorage } from '../../src/authentication/context/security-store.js';
import { Authorizer } from '../../src/policy/authorizer.js';
import { DataSources } from '../../src/policy/schema/data-sources.js';
import { EntityPermissions } from '../../src/policy/entity-permissions.js';
import { Policies } from '../../src/policy/policies.js';
import { Problems } from '../../src/support/config-error.js';
import { createDatabase, QueryLog } from '../support/database.js';

/** A data source and its policies, with no Nest application around them. */
export async function openPolicies(
  entities,
  {
    database = {},
    providers = {},
    functions = {},
    roleHierarchy = undefined,
    ...settings
  }: Record<string, any> = {},
) {
  const queries = new QueryLog();
  const decisions = [];
  const created = await createDatabase(entities, { logger: queries, ...database });
  const dataSource = await new DataSource(created.options).initialize();
  const appSecurity = new AppSecurity(new RoleHierarchy(roleHierarchy), (decision) =>
    decisions.push(decision),
  );
  const policies = new Policies({
    appSecurity,
    dataSources: new DataSources(() => new Map([['default', dataSource]])),
    environment: {
      functions,
      callTrusted,
      permissions: new EntityPermissions(() => policies),
      providers: {
        names: () => Object.keys(providers),
        find: (name) =>
          providers[name] && { shape: providers[name], scoped: false, resolve: () => providers[name] },
      },
    },
    bypassRoles: [],
    crossTenantRoles: [],
    hideExistence: false,
    ...settings,
  });
  const accessFor = (identity) =>
    identity === 'system'
      ? createAccess(appSecurity, appSecurity.callerFor(undefined), undefined, true)
      : createAccess(appSecurity, appSecurity.callerFor(identity && toAuthentication(identity)));
  const policyOf = (entity) => policies.require(dataSource.getMetadata(entity));

  /** The outcome for each id. A composite id is a list. */
  async function check(entity, identity, ids, { parentIds = [], ...options }: Record<string, any> = {}) {
    const lookup = policyOf(entity).lookup({ action: 'read', load: false, ...options });
    const keys = ids.map((id) => [id].flat().map((part, index) => lookup.key[index].parse(part)));
    const parents = parentIds.map((id, index) => lookup.parents[index].parse(id));
    return lookup.check(accessFor(identity), keys, parents) as Promise<any[]>;
  }

  /** A query for the permitted rows. */
  async function scoped(entity, identity, action = 'read', isForPage = false) {
    const builder = dataSource.getRepository(entity).createQueryBuilder('row');
    let count = 0;
    const parameter = (value) => (builder.setParameter(`own_${++count}`, value), `:own_${count}`);
    const bound = await policyOf(entity).bind(action, accessFor(identity));
    return builder.where(bound.toSql({ qualifier: builder.escape('row'), parameter, isForPage }));
  }

  return {
    dataSource,
    policies,
    queries,
    decisions,
    authorizer: new Authorizer(policies),
    accessFor,
    policyOf,
    check,
    scoped,
    verdicts: async (entity, identity, ids, options?) =>
      (await check(entity, identity, ids, options)).map(({ verdict }) => verdict),
    listed: async (entity, identity, action = 'read', isForPage = false) =>
      (await (await scoped(entity, identity, action, isForPage)).orderBy('row.id').getMany()).map(
        ({ id }) => id,
      ),
    as: (identity, work) => securityStorage.run(accessFor(identity), work),
    save: (entity, rows) => dataSource.getRepository<any>(entity).save(rows),
    problems() {
      const problems = new Problems();
      policies.validateAll(problems);
      try {
        problems.throwIfAny();
      } catch (error) {
        return error.problems.map(({ where, message }) => `${where}: ${message}`);
      }
      return [];
    },
    async close() {
      await dataSource.destroy();
      await created.drop();
    },
  };
}
