import { HttpException } from '@nestjs/common';
import type { Authenticator } from '../authentication/authenticator.js';
import {
  AccessDeniedException,
  AuthenticationRequiredException,
} from '../authentication/refusals/exceptions.js';
import {
  type Access,
  ANONYMOUS,
  type SecurityStore,
  securityStorage,
} from '../authentication/context/security-store.js';
import { NO_ARGUMENTS } from '../support/rule-context.js';
import type { CallerSource } from '../method-security/rules/effective-rules.js';
import { type Call, createPrecheck, type Precheck } from '../method-security/steps/method-plan.js';
import { denialFor, runBefore } from '../method-security/steps/run-steps.js';
import type { Caller } from '../support/caller.js';
import { andThen, isPromise, type MaybePromise } from '../support/maybe-promise.js';
import { Callers } from './callers/callers.js';
import { FieldsAbove, isWayIn } from './callers/fields-above.js';
import { isEntryPoint } from './handlers/handler.js';
import type { Invocation } from './transports/invocation.js';
import { shareWithLaterGuards } from './callers/later-guards.js';
import { isOwnershipFailure } from './verify-ownership/ownership-failures.js';
import { describeRoute, type Route, type RouteSettings } from './handlers/route.js';
import { challengeForScope } from './transports/scope-challenge.js';
import { StreamCaller } from './callers/stream-caller.js';
import { transportNamed } from './transports/index.js';
import type { Incoming } from './transports/transport.js';

export interface GuardSettings extends RouteSettings {
  authenticator(): Authenticator;
  /** Whether the application runs `OwnershipGuard` as a global guard, by whichever means. */
  guardIsGlobal(): boolean;
}

/** The store of one request or message. */
export interface CallStore extends SecurityStore {
  readonly call: object;
  /** The route that this call has been admitted to. */
  admittedTo: Route | undefined;
  /** For a scoped handler. The guards, and whatever they have started, stay in this store. */
  scopedCopy: CallStore | undefined;
}

const isScoped = ({ plan }: Route): boolean => plan.effective.mode === 'Scoped';

function inTransportForm({ transport, incoming }: Invocation, refusal: HttpException): unknown {
  if (transport === 'http') challengeForScope(refusal, incoming);
  return transportNamed(transport).translate(refusal, incoming);
}

function scopedCopyOf(store: CallStore): CallStore {
  return store.scoping === 'scoped' ? store : (store.scopedCopy ??= { ...store, scoping: 'scoped' });
}

/** Lets calls in: authenticates, and settles all that can be settled before pipes and interceptors. */
export class GuardService {
  private readonly routes = new Map<string, WeakMap<object, WeakMap<object, Route>>>();
  private readonly stores = new WeakMap<object, CallStore>();
  private readonly callers = new Callers(() => this.settings.authenticator());
  private readonly fieldsAbove = new FieldsAbove();

  constructor(private readonly settings: GuardSettings) {}

  /** Runs Nest's whole pipeline for a call in a store of its own, so later guards and filters see the caller. */
  open<T>(transport: string, incoming: Incoming, pipeline: () => T): T {
    return securityStorage.run(this.createStore(transport, incoming), pipeline);
  }

  /** The guard's work. A second guard on the same call finds it done. */
  guard(invocation: Invocation): MaybePromise<unknown> {
    const { settings } = this;
    const isMessage = invocation.transport === 'ws' || invocation.transport === 'rpc';
    // Nest binds these handlers before our global guard can be moved behind the one that sets the user.
    // The interceptor, which is global too, comes after every guard.
    const mustWait = isMessage && settings.authenticator().readsRequestUser && settings.guardIsGlobal();
    if (mustWait) return undefined;
    const route = this.routeOf(invocation);
    const store = this.storeOf(invocation, route);
    if (isMessage) shareWithLaterGuards(invocation.incoming, store);
    return this.admit(invocation, route, store);
  }

  /** For a resolver whose guards Nest leaves out: does the work of an `OwnershipGuard` that stands on it. */
  guardIfPlaced(invocation: Invocation): MaybePromise<unknown> {
    const route = this.routeOf(invocation);
    return route.hasOwnGuard && this.needsCaller(invocation, route) ? this.guard(invocation) : undefined;
  }

  /** The store to run a handler in. Where the guard should have run and has not, this does its work. */
  enter(invocation: Invocation, route: Route): MaybePromise<CallStore> {
    const store = this.storeOf(invocation, route);
    const source = this.sourceOf(invocation, route);
    if (source === undefined && this.hasSignedInSince(store)) store.admittedTo = undefined;
    this.fieldsAbove.add(invocation, route);
    if (isScoped(route) || this.fieldsAbove.of(invocation).some(isScoped))
      return andThen(this.admit(invocation, route, store), scopedCopyOf);
    if (store.admittedTo === route) return store;
    const isSecured = route.hasRules || this.isDenied(invocation, route) || source !== undefined;
    return isSecured || this.settings.guardIsGlobal() ? this.admit(invocation, route, store) : store;
  }

  /** For an answer that may be a stream: lets each of its values ask who the caller is by then. */
  keepCurrent(invocation: Invocation, route: Route, store: CallStore): void {
    if (store.caller?.authentication === undefined) return;
    const { transport, incoming } = invocation;
    const source = this.sourceOf(invocation, route);
    const caller = new StreamCaller(store as Access, route, () =>
      this.callers.authenticate(invocation, source),
    );
    // An event comes in its publisher's context, which `identify` must not see.
    store.renew = () => this.inStore(invocation, this.createStore(transport, incoming), () => caller.renew());
  }

  /** A handler's failure, with this package's refusals in the transport's own form. */
  translate(invocation: Invocation, error: unknown): unknown {
    const isRefusal =
      error instanceof AccessDeniedException || error instanceof AuthenticationRequiredException;
    return isRefusal || isOwnershipFailure(error)
      ? inTransportForm(invocation, error as HttpException)
      : error;
  }

  routeOf(invocation: Invocation): Route {
    const { transport, prototype, method } = invocation;
    let classes = this.routes.get(transport);
    if (classes === undefined) this.routes.set(transport, (classes = new WeakMap()));
    let routes = classes.get(prototype);
    if (routes === undefined) classes.set(prototype, (routes = new WeakMap()));
    let route = routes.get(method);
    if (route === undefined) routes.set(method, (route = describeRoute(this.settings, invocation)));
    return route;
  }

  /** A public route's own guard, as on a login route, sets `request.user` after ours has run. */
  private hasSignedInSince({ caller, request }: CallStore): boolean {
    const user = caller === ANONYMOUS && (request as { user?: unknown } | undefined)?.user;
    return Boolean(user) && this.settings.authenticator().readsRequestUser;
  }

  private needsCaller(invocation: Invocation, route: Route): boolean {
    return (
      route.needsCaller || (!route.plan.effective.isPublic && this.fieldsAbove.needsOwnCaller(invocation))
    );
  }

  private isDenied(invocation: Invocation, { handler, isDeniedAsWayIn }: Route): boolean {
    return isDeniedAsWayIn && (handler === undefined || isEntryPoint(handler) || isWayIn(invocation));
  }

  private admit(invocation: Invocation, route: Route, store: CallStore): MaybePromise<CallStore> {
    if (store.admittedTo === route) return store;
    return this.inStore(invocation, store, () =>
      andThen(this.callers.of(invocation, this.sourceOf(invocation, route), route.plan), (caller) =>
        this.settle(invocation, route, store, caller),
      ),
    );
  }

  /** Runs the guard's own work, whose refusals leave in the transport's form. */
  private inStore<T>(invocation: Invocation, store: CallStore, work: () => MaybePromise<T>): MaybePromise<T> {
    const refuse = (error: unknown): never => {
      throw error instanceof HttpException ? inTransportForm(invocation, error) : error;
    };
    try {
      const result = securityStorage.run(store, work);
      return isPromise(result) ? result.catch(refuse) : result;
    } catch (error) {
      return refuse(error);
    }
  }

  private createStore(transport: string, incoming: Incoming): CallStore {
    const adapter = transportNamed(transport);
    return {
      appSecurity: this.settings.security.appSecurity,
      caller: undefined,
      system: false,
      request: adapter.httpRequestOf(incoming),
      precheck: undefined,
      scoping: undefined,
      served: undefined,
      invocation: undefined,
      call: adapter.callOf(incoming),
      admittedTo: undefined,
      scopedCopy: undefined,
    };
  }

  /** The surrounding store counts only if it was opened for this very call: it may be a stranger's. */
  private storeOf({ transport, incoming }: Invocation, route: Route): CallStore {
    const call = transportNamed(transport).callOf(incoming);
    const isUsable = (store: Partial<CallStore> | undefined): store is CallStore =>
      store?.call === call &&
      store.appSecurity === this.settings.security.appSecurity &&
      (store.admittedTo ?? route) === route;
    const surrounding = securityStorage.getStore();
    if (isUsable(surrounding)) return surrounding;
    const earlier = this.stores.get(call);
    if (isUsable(earlier)) return earlier;
    const store = this.createStore(transport, incoming);
    this.stores.set(call, store);
    return store;
  }

  /** A field resolver with no source of its own has that of the nearest resolver above it. */
  private sourceOf(invocation: Invocation, route: Route): CallerSource | undefined {
    const sourceOn = ({ plan }: Route): CallerSource | undefined => plan.effective.callerSource;
    return sourceOn(route) ?? this.fieldsAbove.of(invocation).map(sourceOn).find(Boolean);
  }

  private settle(
    invocation: Invocation,
    route: Route,
    store: CallStore,
    caller: Caller,
  ): MaybePromise<CallStore> {
    const { plan, handler } = route;
    store.caller = caller;
    store.invocation = invocation;
    if (caller.authentication === undefined && this.needsCaller(invocation, route)) {
      throw plan.appSecurity.deny(caller, plan.name, 'authentication', 'a caller is needed');
    }
    if (this.isDenied(invocation, route))
      throw plan.appSecurity.deny(caller, plan.name, 'unannotated', 'the handler has no rule');
    if (
      handler?.transport !== invocation.transport &&
      plan.effective.rules.some(({ declaration }) => declaration.kind === 'VerifyOwnership') &&
      handler
    ) {
      throw new Error(
        `${plan.name} serves two transports, so @VerifyOwnership cannot tell where its id is. Split the method.`,
      );
    }
    const precheck = createPrecheck(plan, invocation.incoming);
    const call: Call & { precheck: Precheck } = {
      access: store as Access,
      instance: undefined,
      args: NO_ARGUMENTS as unknown[],
      precheck,
    };
    return andThen(runBefore(route.earlySteps, call), (refusal) => {
      if (refusal !== undefined) throw denialFor(plan, caller, refusal);
      store.precheck = precheck;
      store.served = route.served;
      store.admittedTo = route;
      store.scopedCopy = undefined;
      return store;
    });
  }
}
