import { types } from 'node:util';
import type { AbstractHttpAdapter, ExternalContextCreator } from '@nestjs/core';
import { instanceOf } from '../guard/application-classes.js';
import { EntryInterceptor } from '../guard/entry.interceptor.js';
import { coverLaterGuard } from '../guard/callers/later-guards.js';
import { attachEntry } from '../guard/attach/attach-entry.js';
import { bindRoutesDirectly } from '../guard/attach/direct-routes.js';
import { isShared, openHttpRoutes } from '../guard/attach/open-http-routes.js';
import { isSimpleRoute } from '../guard/attach/simple-routes.js';
import { entryGuard } from '../guard/direct-answer.js';
import { transportNamed } from '../guard/transports/index.js';
import { keepOffFastPath, openResolvers } from '../guard/attach/open-resolvers.js';
import { watchUpgradeRequests } from '../guard/transports/upgrade-requests.js';
import { claimInstance, claimClass, registerApplication } from '../method-security/calls/applications.js';
import { classOf, methodKeysOf, methodOf } from '../method-security/reflection/class-members.js';
import { declaredMembers, hasDeclarations, type Method } from '../method-security/reflection/declarations.js';
import { ensureWrapped, wrapOnInstance } from '../method-security/calls/method-wrapper.js';
import {
  enhancersOf,
  NEST_KEYS,
  type Transport,
  transportsOfClass,
} from '../method-security/reflection/nest-metadata.js';
import { GuardedMembers } from '../method-security/results/guarded-members.js';
import { isWrapperOf } from '../method-security/reflection/wrapped-methods.js';
import { isOwnershipGuard, shapeOf } from './discovery/enhancers.js';
import { shieldFromMasks } from './mask-shield.js';
import type { OwnershipRuntime } from './ownership-runtime.js';
import { isScoped } from './discovery/provider-directory.js';

/** Wraps the application's secured methods and adds the interceptor, before Nest binds any handler. */
export class Wiring {
  private readonly entry: EntryInterceptor;
  private readonly wrapped = new Set<object>();
  private readonly transports = new Set<Transport>();
  private readonly coveredInstances = new WeakSet<object>();
  private isFinished = false;
  // This function is kept in a field, because the registry of applications holds it only weakly.
  private readonly claim = (): void => {
    this.runtime.scopes.all();
    this.wrapClasses();
    this.claimProviders();
  };

  private endDirectBinding: (() => void) | undefined;

  constructor(
    private readonly runtime: OwnershipRuntime,
    private readonly creator: ExternalContextCreator,
  ) {
    this.entry = new EntryInterceptor(runtime.guardService);
  }

  /** Runs while providers are being made, since `connectMicroservice` binds its handlers straight after that. */
  async start(): Promise<this> {
    const { config, security, guardService } = this.runtime;
    // Added before any of the application's, so that those run in the caller's context.
    config.addGlobalInterceptor(this.entry);
    openResolvers(this.creator, guardService);
    watchUpgradeRequests(config);
    registerApplication(security, this.claim);
    await this.coverClasses();
    return this;
  }

  /**
   * Wraps the classes that are known by now. It runs twice, since a value's or a factory's class shows only in its
   * instance.
   */
  async coverClasses(): Promise<void> {
    this.wrapClasses();
    if ((this.runtime.options.scope ?? 'declared') !== 'declared') this.coverMessageGuards();
    for (const transport of this.transports) await transportNamed(transport).prepare?.();
  }

  /**
   * Wraps the methods that a constructor has bound, as in `this.save = this.save.bind(this)`, before they had a
   * wrapper.
   */
  coverInstances(): void {
    const { coverage } = this.runtime;
    for (const { node, prototype } of coverage.classes()) {
      const instance = instanceOf(node);
      if (instance === undefined || this.coveredInstances.has(instance)) continue;
      this.coveredInstances.add(instance);
      for (const key of Object.keys(instance)) {
        if (methodOf(prototype, key) !== undefined && coverage.hasRules(prototype, key))
          wrapOnInstance(instance, prototype, key);
      }
    }
  }

  serves(transport: Transport): boolean {
    return this.transports.has(transport);
  }

  /** Runs just before Nest binds the HTTP routes. */
  openRoutes(adapter: AbstractHttpAdapter): void {
    const { runtime } = this;
    openHttpRoutes(adapter, runtime.guardService);
    if (adapter.getType() !== 'express') return;
    // On an adapter that two applications share, a route may be opened in the other's store.
    const isSimple = (instance: object, callback: Method): boolean =>
      !isShared(adapter) && isSimpleRoute(instance, callback, runtime);
    this.endDirectBinding = bindRoutesDirectly(
      this.creator,
      this.entry,
      entryGuard(runtime.guardService),
      isSimple,
    );
  }

  /** Runs once every provider exists and `coverClasses` has seen it. */
  finish(): void {
    this.endDirectBinding?.();
    this.claimProviders();
    this.coverInstances();
    if (this.isFinished) return;
    this.isFinished = true;
    const { security, policies } = this.runtime;
    // A denial handler may mask any entity that its method returns, so with one anywhere, every entity may hold a mask.
    const masksResults = [...this.wrapped].some((prototype) => this.hasDenialHandler(prototype));
    for (const dataSource of policies.settings.dataSources.all().values()) {
      shieldFromMasks(dataSource, security.masks, ({ target, allEmbeddeds }) => {
        const types = [target, ...allEmbeddeds.map(({ type }) => type)];
        return (
          masksResults ||
          types.some((type) => typeof type === 'function' && GuardedMembers.existOn(type.prototype as object))
        );
      });
    }
  }

  private coverMessageGuards(): void {
    const { config, coverage } = this.runtime;
    const guards = coverage.classes().flatMap(({ prototype }) => {
      if (!transportsOfClass(prototype).some((it) => it === 'ws' || it === 'rpc')) return [];
      const own = methodKeysOf(prototype).flatMap((key) => enhancersOf({ prototype, key }, NEST_KEYS.guards));
      return [
        ...config.getGlobalGuards(),
        ...config.getGlobalRequestGuards().map((it) => it.metatype),
        ...own,
      ];
    });
    for (const guard of new Set(guards)) if (!isOwnershipGuard(guard)) coverLaterGuard(shapeOf(guard));
  }

  private hasDenialHandler(prototype: object): boolean {
    const { coverage, security } = this.runtime;
    return coverage
      .candidatesOf(prototype)
      .some((key) => security.placeOf(prototype, key).effective.onDenied);
  }

  private wrapClasses(): void {
    // Hundreds of providers may share a class, as repositories do.
    const byClass = new Map<object, Transport[]>();
    for (const { prototype, module } of this.runtime.coverage.classes()) {
      const transports = byClass.get(prototype) ?? transportsOfClass(prototype);
      byClass.set(prototype, transports);
      if (transports.includes('ws') || transports.includes('rpc')) attachEntry(prototype, module, this.entry);
      if (transports.includes('graphql')) this.runtime.handlers.of(prototype).forEach(keepOffFastPath);
      transports.forEach((transport) => this.transports.add(transport));
      if (!this.wrapped.has(prototype)) this.wrapMethods(prototype);
    }
  }

  /**
   * Wraps the methods that no decorator has wrapped: those under a pointcut, overrides, and those under a parent
   * class's rule.
   */
  private wrapMethods(prototype: object): void {
    this.wrapped.add(prototype);
    const { coverage } = this.runtime;
    for (const key of coverage.candidatesOf(prototype)) {
      const method = methodOf(prototype, key);
      if (method !== undefined && isWrapperOf(prototype, key, method)) continue;
      if (coverage.hasRules(prototype, key)) ensureWrapped(prototype, key);
    }
    const type = classOf(prototype);
    if (hasDeclarations(type)) for (const key of declaredMembers(type)) ensureWrapped(type, key);
  }

  private claimProviders(): void {
    const { coverage, security } = this.runtime;
    for (const { node, prototype } of coverage.classes()) {
      const instance = instanceOf(node);
      // Behind a proxy, as with Nest's `instrument` option, methods may run on an object that is not seen here.
      if (isScoped(node) || types.isProxy(instance)) claimClass(security, prototype);
      if (!isScoped(node) && instance !== undefined) claimInstance(security, instance);
    }
  }
}
