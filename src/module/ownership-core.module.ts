import {
  type CanActivate,
  Global,
  Inject,
  Module,
  type NestModule,
  type OnApplicationBootstrap,
  type OnModuleInit,
} from '@nestjs/common';
import {
  APP_GUARD,
  ApplicationConfig,
  ExternalContextCreator,
  HttpAdapterHost,
  ModuleRef,
  ModulesContainer,
} from '@nestjs/core';
import { DataSource } from 'typeorm';
import { SecurityContext } from '../authentication/context/security-context.js';
import { GUARD_SERVICE, OwnershipGuard } from '../guard/ownership.guard.js';
import { isolateContexts } from '../guard/transports/isolate-contexts.js';
import { Authorizer } from '../policy/authorizer.js';
import { Policies } from '../policy/policies.js';
import { DataSourceScopes } from '../scope/entry/data-source-scopes.js';
import { isDataSource } from './discovery/find-data-sources.js';
import { OWNERSHIP_OPTIONS } from './options/ownership-options.js';
import { OwnershipRuntime, RUNTIME } from './ownership-runtime.js';
import { checkAtStartup, checkSchemas } from './startup/startup-check.js';
import { Wiring } from './wiring.js';

const DEFAULT_SCOPE = Symbol('the scope of the default data source');

const NO_GUARD: CanActivate = { canActivate: () => true };

/**
 * The providers of `forRoot`. They have a module of their own, since each `forFeature` makes a new `OwnershipModule`.
 */
@Global()
@Module({
  providers: [
    {
      provide: RUNTIME,
      inject: [OWNERSHIP_OPTIONS, ModulesContainer, ApplicationConfig, ModuleRef],
      useFactory: (...parts: ConstructorParameters<typeof OwnershipRuntime>) =>
        new OwnershipRuntime(...parts),
    },
    {
      provide: Wiring,
      inject: [RUNTIME, ExternalContextCreator],
      useFactory: (runtime: OwnershipRuntime, creator: ExternalContextCreator) =>
        new Wiring(runtime, creator).start(),
    },
    // `AppSecurity` is no provider: it is compared by identity, and Nest's `instrument` option may replace a provider.
    {
      provide: SecurityContext,
      inject: [RUNTIME],
      useFactory: ({ appSecurity }: OwnershipRuntime) => new SecurityContext(appSecurity),
    },
    { provide: Policies, inject: [RUNTIME], useFactory: ({ policies }: OwnershipRuntime) => policies },
    { provide: DataSourceScopes, inject: [RUNTIME], useFactory: ({ scopes }: OwnershipRuntime) => scopes },
    {
      // The default data source is hooked as soon as it exists, since other providers may take a query runner from it
      // while they are made.
      provide: DEFAULT_SCOPE,
      inject: [RUNTIME, { token: DataSource, optional: true }],
      useFactory: ({ scopes }: OwnershipRuntime, dataSource: unknown) =>
        isDataSource(dataSource) && Boolean(scopes.attach(dataSource)),
    },
    {
      provide: GUARD_SERVICE,
      inject: [RUNTIME],
      useFactory: ({ guardService }: OwnershipRuntime) => guardService,
    },
    {
      provide: APP_GUARD,
      inject: [RUNTIME, OwnershipGuard],
      useFactory: ({ options }: OwnershipRuntime, guard: OwnershipGuard) =>
        options.globalGuard === false ? NO_GUARD : guard,
    },
    Authorizer,
    OwnershipGuard,
  ],
  exports: [RUNTIME, Policies, DataSourceScopes, GUARD_SERVICE, SecurityContext, Authorizer, OwnershipGuard],
})
export class OwnershipCoreModule implements NestModule, OnModuleInit, OnApplicationBootstrap {
  constructor(
    @Inject(RUNTIME) private readonly runtime: OwnershipRuntime,
    @Inject(Wiring) private readonly wiring: Wiring,
    @Inject(HttpAdapterHost) private readonly http: HttpAdapterHost,
    @Inject(OwnershipGuard) private readonly guard: OwnershipGuard,
  ) {}

  /** The last hook before Nest binds the HTTP routes. */
  configure(): void {
    const { options, config, authenticator } = this.runtime;
    this.wiring.openRoutes(this.http.httpAdapter);
    this.runtime.scopes.all();
    this.wiring.coverInstances();
    isolateContexts(this.runtime.modules);
    const guards = config.getGlobalGuards();
    if (
      options.globalGuard !== false &&
      authenticator?.readsRequestUser === true &&
      guards.includes(this.guard)
    ) {
      // Another global guard sets `request.user`, so `OwnershipGuard` is moved behind them all.
      guards.push(...guards.splice(guards.indexOf(this.guard), 1));
    }
  }

  async onModuleInit(): Promise<void> {
    this.runtime.bindProviders();
    await this.wiring.coverClasses();
    this.wiring.finish();
    await checkAtStartup(this.runtime);
  }

  onApplicationBootstrap(): void {
    if (this.wiring.serves('graphql')) checkSchemas(this.runtime);
  }
}
