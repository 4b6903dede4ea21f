import type { DataSource, EntityManager, QueryRunner } from 'typeorm';
import { asTrusted } from '../../authentication/context/security-store.js';
import type { Policies } from '../../policy/policies.js';
import { DataSourceScope, type ScopeMode } from '../data-source-scope.js';
import { isScoped, type ScopedDataSource, SCOPES, type Scopes } from '../scoped-call.js';
import { wrapMethod } from '../typeorm/hooks.js';
import { type Builder, dataSourceIn } from '../typeorm/internals.js';
import { firstWall } from './first-wall.js';
import { hookLazyRelations } from './lazy-relations.js';
import { hookManager } from './manager-hooks.js';
import { hookQueryCache, hookRunner } from './runner-hooks.js';
import { makeScoped } from './scoped-builders.js';

/** These methods run unscoped, since they change the schema or run migrations, which are trusted code. */
const SCHEMA_METHODS = ['initialize', 'synchronize', 'dropDatabase', 'runMigrations', 'undoLastMigration'];

/** Hooks each place through which TypeORM reaches the database. The hooks do nothing until a scope is switched on. */
function hook(dataSource: DataSource): void {
  wrapMethod(dataSource, 'createQueryBuilder', (self, create) => {
    const builder = create() as Builder;
    return firstWall.isOn && isScoped(self) ? makeScoped(builder) : builder;
  });
  wrapMethod(dataSource, 'createEntityManager', (_, create) => hookManager(create() as EntityManager));
  hookManager(dataSource.manager);
  hookLazyRelations(dataSource);

  wrapMethod(dataSource.driver, 'createQueryRunner', (_, create) => hookRunner(create() as QueryRunner));
  // SQLite's drivers have one runner, which the application may hold already.
  const { queryRunner } = dataSource.driver as { queryRunner?: QueryRunner };
  if (queryRunner) hookManager(hookRunner(queryRunner).manager);

  hookQueryCache(dataSource);
  wrapMethod(dataSource, 'setOptions', (_, proceed) => {
    const { queryResultCache } = dataSource;
    const result = proceed();
    if (dataSource.queryResultCache !== queryResultCache) hookQueryCache(dataSource);
    return result;
  });

  for (const name of SCHEMA_METHODS) wrapMethod(dataSource, name, (_, proceed) => asTrusted(proceed));
}

/** The scopes of one application's data sources. */
export class DataSourceScopes {
  constructor(
    private readonly policies: Policies,
    private readonly mode: ScopeMode,
  ) {}

  /** Puts a data source under the application's policies. Doing so again changes nothing. */
  attach(given: ScopedDataSource): DataSourceScope {
    const { appSecurity } = this.policies.settings;
    const known = given[SCOPES]?.byAppSecurity.get(appSecurity);
    if (known) return known;
    // Nest's `instrument` option may hand out a proxy, while TypeORM's own objects refer to the data source itself.
    const dataSource: ScopedDataSource = dataSourceIn(given.manager);
    const scope = new DataSourceScope(dataSource, this.policies, this.mode);
    const scopes: Scopes = dataSource[SCOPES] ?? {
      byAppSecurity: new WeakMap(),
      latest: scope,
      areSeveral: false,
    };
    scopes.areSeveral = scopes.latest !== scope;
    scopes.byAppSecurity.set(appSecurity, (scopes.latest = scope));
    if (!(SCOPES in dataSource)) {
      Object.defineProperty(dataSource, SCOPES, { value: scopes, writable: true, configurable: true });
      hook(dataSource);
    }
    return scope;
  }

  /** Attaches every data source that the application has made by now. */
  all(): DataSourceScope[] {
    return [...this.policies.settings.dataSources.all().values()].map((dataSource) =>
      this.attach(dataSource),
    );
  }
}
