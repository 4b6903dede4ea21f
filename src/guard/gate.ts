import { HttpException } from '@nestjs/common';
import type { Authenticator } from '../authentication/authenticator.js';
import { AccessDeniedException, AuthenticationRequiredException } from '../authentication/exceptions.js';
import {
  type Access,
  ANONYMOUS,
  asTrusted,
  type SecurityStore,
  securityStorage,
  type ServedHandler,
} from '../authentication/security-store.js';
import { NO_ARGUMENTS } from '../support/rule-context.js';
import {
  type BeforeStep,
  type Call,
  createHandover,
  type Handover,
  type MethodPlan,
} from '../method-security/method-plan.js';
import type { MethodSecurity } from '../method-security/method-security.js';
import { runBefore } from '../method-security/run-steps.js';
import type { Authentication, Caller } from '../support/caller.js';
import { andThen, isPromise, type MaybePromise } from '../support/maybe-promise.js';
import type { HandlerDirectory } from './handler-directory.js';
import { isUnannotated, lateRuleOf, needsCaller, type UnannotatedMode } from './handler-status.js';
import type { Handler } from './handler.js';
import type { Invocation } from './invocation.js';
import { shareWithLaterGuards } from './later-guards.js';
import { isOwnershipFailure } from './ownership-failures.js';
import { ScopedFields } from './scoped-fields.js';
import { transportNamed } from './transports/index.js';
import type { Incoming } from './transports/transport.js';

export interface GateSettings {
  readonly security: MethodSecurity;
  readonly handlers: HandlerDirectory;
  readonly unannotated: UnannotatedMode;
  authenticator(): Authenticator;
  /** Whether the application runs `OwnershipGuard` as a global guard, by whichever means. */
  guardIsGlobal(): boolean;
  isCachedForAll(handler: Handler): boolean;
}

/** What the gate does for one handler. */
export interface Route {
  readonly handler: Handler | undefined;
  readonly plan: MethodPlan;
  readonly served: ServedHandler;
  readonly needsCaller: boolean;
  readonly isDenied: boolean;
  readonly lateRule: string | undefined;
  readonly earlySteps: readonly { run: NonNullable<BeforeStep['runEarly']> }[];
}

/** The store of one request or message. */
export interface CallStore extends SecurityStore {
  readonly call: object;
  /** The route that this call has been admitted to. */
  admittedTo: Route | undefined;
  /** For a scoped handler. The guards, and whatever they have started, stay in this store. */
  scopedCopy: CallStore | undefined;
}

function scopedCopyOf(store: CallStore): CallStore {
  return store.scoping === 'scoped' ? store : (store.scopedCopy ??= { ...store, scoping: 'scoped' });
}

/** Lets calls in: authenticates, and settles all that can be settled before pipes and interceptors. */
export class Gate {
  private readonly routes = new WeakMap<object, WeakMap<object, Route>>();
  private readonly stores = new WeakMap<object, CallStore>();
  private readonly sessions = new WeakMap<object, MaybePromise<Caller>>();
  private readonly scopedFields = new ScopedFields();

  constructor(private readonly settings: GateSettings) {}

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

  /** The store to run a handler in. Where the guard should have run and has not, this does its work. */
  enter(invocation: Invocation, route: Route): MaybePromise<CallStore> {
    const store = this.storeOf(invocation, route);
    if (this.hasSignedInSince(store)) store.admittedTo = undefined;
    const { rules, mode } = route.plan.effective;
    if (mode === 'Scoped') this.scopedFields.add(invocation, route.handler?.method === 'REFERENCE');
    if (mode === 'Scoped' || this.scopedFields.cover(invocation))
      return andThen(this.admit(invocation, route, store), scopedCopyOf);
    if (store.admittedTo === route) return store;
    const isSecured = rules.length > 0 || route.isDenied;
    return isSecured || this.settings.guardIsGlobal() ? this.admit(invocation, route, store) : store;
  }

  /** For a stream that outlives its first check: throws once the credentials are no longer its caller's. */
  reauthenticate(invocation: Invocation, { caller }: CallStore): MaybePromise<void> {
    const before = caller?.authentication;
    if (before === undefined) return undefined;
    const { transport, incoming } = invocation;
    // An event comes in its publisher's context, which `identify` must not see.
    return this.inStore(invocation, this.createStore(transport, incoming), () => {
      return andThen(this.authenticate(invocation), (now) => {
        if (now?.id !== before.id) throw new AuthenticationRequiredException('the credentials are gone');
      });
    });
  }

  /** A handler's failure, with this package's refusals in the transport's own form. */
  translate({ transport, incoming }: Invocation, error: unknown): unknown {
    const isRefusal =
      error instanceof AccessDeniedException || error instanceof AuthenticationRequiredException;
    return isRefusal || isOwnershipFailure(error)
      ? transportNamed(transport).translate(error as HttpException, incoming)
      : error;
  }

  routeOf({ prototype, method }: Invocation): Route {
    let routes = this.routes.get(prototype);
    if (routes === undefined) this.routes.set(prototype, (routes = new WeakMap()));
    let route = routes.get(method);
    if (route === undefined) routes.set(method, (route = this.describe(prototype, method)));
    return route;
  }

  /** A public route's own guard, as on a login route, sets `request.user` after ours has run. */
  private hasSignedInSince({ caller, request }: CallStore): boolean {
    const user = caller === ANONYMOUS && (request as { user?: unknown } | undefined)?.user;
    return Boolean(user) && this.settings.authenticator().readsRequestUser;
  }

  private admit(invocation: Invocation, route: Route, store: CallStore): MaybePromise<CallStore> {
    if (store.admittedTo === route) return store;
    return this.inStore(invocation, store, () =>
      andThen(this.callerOf(invocation, route), (caller) => this.settle(invocation, route, store, caller)),
    );
  }

  /** Runs the gate's own work, whose refusals leave in the transport's form. */
  private inStore<T>(invocation: Invocation, store: CallStore, work: () => MaybePromise<T>): MaybePromise<T> {
    const refuse = (error: unknown): never => {
      throw error instanceof HttpException
        ? transportNamed(invocation.transport).translate(error, invocation.incoming)
        : error;
    };
    try {
      const result = securityStorage.run(store, work);
      return isPromise(result) ? result.catch(refuse) : result;
    } catch (error) {
      return refuse(error);
    }
  }

  private describe(prototype: object, method: Invocation['method']): Route {
    const { security, handlers, unannotated } = this.settings;
    const key = handlers.keyOf(prototype, method);
    const handler = handlers.of(prototype).get(key);
    const plan = security.planOf(prototype, key);
    // A denial handler's value stands for the method's, and only the wrapper can give that.
    const steps = plan.mask === undefined ? plan.before : [];
    return {
      handler,
      plan,
      served: {
        name: plan.name,
        isCachedForAll: handler !== undefined && this.settings.isCachedForAll(handler),
      },
      needsCaller: needsCaller(handler, plan.effective),
      isDenied: unannotated !== 'warn' && isUnannotated(handler, plan.effective),
      lateRule: lateRuleOf(plan),
      earlySteps: steps.flatMap(({ runEarly }) => (runEarly ? [{ run: runEarly }] : [])),
    };
  }

  private createStore(transport: string, incoming: Incoming): CallStore {
    const adapter = transportNamed(transport);
    return {
      realm: this.settings.security.realm,
      caller: undefined,
      system: false,
      request: adapter.httpRequestOf(incoming),
      handover: undefined,
      scoping: undefined,
      served: undefined,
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
      store.realm === this.settings.security.realm &&
      (store.admittedTo ?? route) === route;
    const surrounding = securityStorage.getStore();
    if (isUsable(surrounding)) return surrounding;
    const earlier = this.stores.get(call);
    if (isUsable(earlier)) return earlier;
    const store = this.createStore(transport, incoming);
    this.stores.set(call, store);
    return store;
  }

  private authenticate({ transport, incoming }: Invocation): MaybePromise<Authentication | undefined> {
    const credentials = transportNamed(transport).credentialsOf(incoming);
    return asTrusted(() => this.settings.authenticator().authenticate(credentials));
  }

  private callerOf(invocation: Invocation, { plan }: Route): MaybePromise<Caller> {
    const session = transportNamed(invocation.transport).sessionOf?.(invocation.incoming);
    const known = session && this.sessions.get(session);
    if (known !== undefined) return known;

    const { realm } = plan;
    const report = (error: unknown): never => {
      if (error instanceof AuthenticationRequiredException)
        realm.report(false, ANONYMOUS, plan.name, 'authentication', error.reason);
      throw error;
    };
    let caller: MaybePromise<Caller>;
    try {
      const found = this.authenticate(invocation);
      caller = isPromise(found) ? found.then((it) => realm.callerFor(it), report) : realm.callerFor(found);
    } catch (error) {
      return report(error);
    }
    // A guard of the application's may yet set `request.user` for the next field.
    if (session !== undefined && caller !== ANONYMOUS) this.sessions.set(session, caller);
    return caller;
  }

  private settle(
    invocation: Invocation,
    route: Route,
    store: CallStore,
    caller: Caller,
  ): MaybePromise<CallStore> {
    const { plan, handler } = route;
    store.caller = caller;
    if (route.needsCaller && caller.authentication === undefined) {
      throw plan.realm.deny(caller, plan.name, 'authentication', 'a caller is needed');
    }
    if (route.isDenied) throw plan.realm.deny(caller, plan.name, 'unannotated', 'the handler has no rule');
    if (
      handler?.transport !== invocation.transport &&
      plan.effective.rules.some(({ declaration }) => declaration.kind === 'VerifyOwnership') &&
      handler
    ) {
      throw new Error(
        `${plan.name} serves two transports, so @VerifyOwnership cannot tell where its id is. Split the method.`,
      );
    }
    const handover = createHandover(plan, invocation.incoming);
    const call: Call & { handover: Handover } = {
      access: store as Access,
      instance: undefined,
      args: NO_ARGUMENTS as unknown[],
      handover,
    };
    return andThen(runBefore(route.earlySteps, call), (refusal) => {
      if (refusal !== undefined) throw plan.realm.deny(caller, plan.name, refusal.rule, refusal.reason);
      store.handover = handover;
      store.served = route.served;
      store.admittedTo = route;
      store.scopedCopy = undefined;
      return store;
    });
  }
}
