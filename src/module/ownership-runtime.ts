import type { ApplicationConfig, ModuleRef, ModulesContainer } from '@nestjs/core';
import type { DataSource } from 'typeorm';
import { Authenticator } from '../authentication/authenticator.js';
import { AppSecurity } from '../authentication/context/app-security.js';
import { RoleHierarchy } from '../authentication/identity/role-hierarchy.js';
import { callTrusted } from '../authentication/context/run-with.js';
import type { Environment } from '../expression/environment.js';
import { instanceOf, membersOf } from '../guard/application-classes.js';
import { GuardService } from '../guard/guard.service.js';
import { HandlerDirectory } from '../guard/handlers/handler-directory.js';
import { ownershipSteps } from '../guard/verify-ownership/ownership-steps.js';
import { OwnershipGuard } from '../guard/ownership.guard.js';
import { MethodSecurity } from '../method-security/method-security.js';
import { dataSourceOf, DataSources } from '../policy/schema/data-sources.js';
import { EntityPermissions } from '../policy/entity-permissions.js';
import { Policies } from '../policy/policies.js';
import { DataSourceScopes } from '../scope/entry/data-source-scopes.js';
import { hidingLookup } from '../scope/fields/verified-rows.js';
import { Problems } from '../support/config-error.js';
import { ClassCoverage } from './discovery/class-coverage.js';
import { EvaluatorPermissions } from './evaluator-permissions.js';
import { findDataSources } from './discovery/find-data-sources.js';
import type { OwnershipOptions } from './options/ownership-options.js';
import { NestProviderDirectory } from './discovery/provider-directory.js';
import { hasOwnGuard } from './discovery/enhancers.js';
import { isCachedForAll } from './discovery/response-cache.js';
import { validateOptions } from './options/validate-options.js';

export const RUNTIME = Symbol.for('nestjs-ownership:runtime');

/** The parts of one application, put together from its options. */
export class OwnershipRuntime {
  /** Mistakes in the options wait here, to be reported with all others. */
  readonly problems = new Problems();
  readonly options: OwnershipOptions;
  readonly appSecurity: AppSecurity;
  readonly handlers: HandlerDirectory;
  readonly coverage: ClassCoverage;
  readonly policies: Policies;
  readonly scopes: DataSourceScopes;
  readonly security: MethodSecurity;
  readonly guardService: GuardService;
  readonly authenticator: Authenticator | undefined;
  readonly evaluator: EvaluatorPermissions | undefined;
  private dataSources: ReadonlyMap<string, DataSource> | undefined;
  private strategiesAreBound = false;

  constructor(
    given: unknown,
    readonly modules: ModulesContainer,
    readonly config: ApplicationConfig,
    moduleRef: ModuleRef,
  ) {
    const options = (this.options = validateOptions(given, this.problems));
    const hierarchy =
      this.problems.attempt(() => new RoleHierarchy(options.roleHierarchy)) ?? new RoleHierarchy();
    const appSecurity = (this.appSecurity = new AppSecurity(hierarchy, options.onDecision));
    this.authenticator = this.problems.attempt(() => new Authenticator(options));
    this.handlers = new HandlerDirectory(modules);
    this.coverage = new ClassCoverage(modules, this.handlers, options);

    const providers = new NestProviderDirectory(modules, moduleRef);
    this.evaluator =
      options.permissionEvaluator &&
      new EvaluatorPermissions(options.permissionEvaluator, providers, (type) => moduleRef.create(type));
    const permissions = this.evaluator ?? new EntityPermissions(() => this.policies);
    const environment: Environment = { ...options.expressions, providers, permissions, callTrusted };

    this.policies = new Policies(
      {
        appSecurity,
        environment,
        dataSources: new DataSources(() => this.dataSources ?? findDataSources(modules)),
        bypassRoles: options.bypassRoles?.map(String) ?? [],
        crossTenantRoles: options.crossTenantRoles?.map(String) ?? [],
        hideExistence: options.hideExistence ?? false,
      },
      (policy, lookup) => hidingLookup(this.scopes.attach(dataSourceOf(policy.metadata)), policy, lookup),
    );
    this.scopes = new DataSourceScopes(this.policies, options.scope ?? 'declared');
    this.security = new MethodSecurity({
      appSecurity,
      environment,
      findProvider: (type) => providers.findByType(type),
      additionsFor: (prototype, key, overHttp) => this.coverage.additionsFor(prototype, key, overHttp),
      ownershipSteps: (place) =>
        ownershipSteps(this.policies, {
          ...place,
          handler: this.handlers.of(place.prototype).get(place.key),
          globalPrefix: config.getGlobalPrefix(),
        }),
    });
    this.guardService = new GuardService({
      security: this.security,
      handlers: this.handlers,
      unannotated: options.unannotated ?? 'warn',
      authenticator: () => this.readyAuthenticator(),
      guardIsGlobal: () => this.guardIsGlobal,
      hasOwnGuard,
      isCachedForAll: (handler) => isCachedForAll(handler, this),
    });
  }

  get guardIsGlobal(): boolean {
    return this.config.getGlobalGuards().some((guard) => guard instanceof OwnershipGuard);
  }

  /** Finds the data sources and the Passport strategies. Call it once every provider exists. */
  bindProviders(): void {
    if (this.strategiesAreBound) return;
    this.strategiesAreBound = true;
    this.dataSources = findDataSources(this.modules);
    for (const scope of this.scopes.all()) scope.deriveAgain();
    const instances = (): object[] =>
      [...membersOf(this.modules)].flatMap(({ node }) => instanceOf(node) ?? []);
    this.authenticator?.bindStrategies(instances, this.problems);
  }

  /**
   * A hybrid application takes messages before its start-up check has run, so mistakes in the options are thrown here
   * too.
   */
  private readyAuthenticator(): Authenticator {
    this.bindProviders();
    this.problems.throwIfAny();
    return this.authenticator as Authenticator;
  }
}
