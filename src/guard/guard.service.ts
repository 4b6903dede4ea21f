// A request or a message passes these stages, in this order:
//   1. `open` gives it a store, the security context in which the rest runs.
//   2. `guard` finds the caller, and judges the rules that need no argument. `admit` has the steps.
//   3. `enter`, from the interceptor, gives the store in which pipes and the handler run, scoped if it must be.
//      A simple route has a last guard in its place (attach/direct-routes.ts), and runs in the store of stage 1.
//   4. The method's wrapper, in method-security/, judges the remaining rules on the real arguments.
//   5. If the answer is a stream, `keepCurrent` has the caller checked again before each event.
import type { Authenticator } from '../authentication/authenticator.js';
import { type Access, ANONYMOUS, securityStorage } from '../authentication/context/security-store.js';
import type { CallerSource } from '../method-security/rules/effective-rules.js';
import { type Call, createPrecheck } from '../method-security/steps/method-plan.js';
import { denialFor, runBefore } from '../method-security/steps/run-steps.js';
import type { Caller } from '../support/caller.js';
import { andThen, type MaybePromise } from '../support/maybe-promise.js';
import { NO_ARGUMENTS } from '../support/rule-context.js';
import { type CallStore, CallStores, scopedCopyOf } from './call-stores.js';
import { Callers } from './callers/callers.js';
import { FieldsAbove, isWayIn } from './callers/fields-above.js';
import { shareWithLaterGuards } from './callers/later-guards.js';
import { StreamCaller } from './callers/stream-caller.js';
import { isEntryPoint } from './handlers/handler.js';
import { type Route, Routes, type RouteSettings } from './handlers/route.js';
import { runCheck } from './refusals.js';
import type { Invocation } from './transports/invocation.js';
import type { Incoming } from './transports/transport.js';

export interface GuardSettings extends RouteSettings {
  authenticator(): Authenticator;
  /** Whether the application runs `OwnershipGuard` as a global guard, by whichever means. */
  guardIsGlobal(): boolean;
}

const isScoped = ({ plan }: Route): boolean => plan.effective.mode === 'Scoped';
const ownSourceOf = ({ plan }: Route): CallerSource | undefined => plan.effective.callerSource;

/** Takes each call of a handler through the stages above. */
export class GuardService {
  readonly routes: Routes;
  private readonly stores: CallStores;
  private readonly callers = new Callers(() => this.settings.authenticator());
  private readonly fieldsAbove = new FieldsAbove();

  constructor(private readonly settings: GuardSettings) {
    this.routes = new Routes(settings);
    this.stores = new CallStores(settings.security.appSecurity);
  }

  /** Runs Nest's whole pipeline for a call in a store of its own, so that later guards and filters see the caller. */
  open<T>(transport: string, incoming: Incoming, pipeline: () => T): T {
    return securityStorage.run(this.stores.create(transport, incoming), pipeline);
  }

  /** The work of `OwnershipGuard`. A second guard on the same call finds it done. */
  guard(invocation: Invocation): MaybePromise<unknown> {
    const { settings } = this;
    const isMessage = invocation.transport === 'ws' || invocation.transport === 'rpc';
    // Nest binds message handlers before the global guard can be moved behind the guard that sets the user.
    // The work is then left to `enter`, which comes after every guard.
    if (isMessage && settings.authenticator().readsRequestUser && settings.guardIsGlobal()) return undefined;
    const route = this.routes.of(invocation);
    const store = this.stores.of(invocation, route);
    if (isMessage) shareWithLaterGuards(invocation.incoming, store);
    return this.admit(invocation, route, store);
  }

  /** Nest may leave out a resolver's guards. This does the work of an `OwnershipGuard` that is declared on one. */
  guardIfPlaced(invocation: Invocation): MaybePromise<unknown> {
    const route = this.routes.of(invocation);
    return route.hasOwnGuard && this.needsCaller(invocation, route) ? this.guard(invocation) : undefined;
  }

  /** Gives the store to run the handler in. Where the guard should have run and has not, the call is admitted here. */
  enter(invocation: Invocation, route: Route): MaybePromise<CallStore> {
    const store = this.stores.of(invocation, route);
    const source = this.sourceOf(invocation, route);
    if (source === undefined && this.hasSignedInSinceGuard(store)) store.admittedTo = undefined;
    this.fieldsAbove.add(invocation, route);
    if (isScoped(route) || this.fieldsAbove.of(invocation).some(isScoped))
      return andThen(this.admit(invocation, route, store), scopedCopyOf);
    if (store.admittedTo === route) return store;
    const isSecured = route.hasRules || this.isDeniedAsUnannotated(invocation, route) || source !== undefined;
    return isSecured || this.settings.guardIsGlobal() ? this.admit(invocation, route, store) : store;
  }

  /** Sets `store.renew`, with which each event of a stream checks the caller's credentials again. */
  keepCurrent(invocation: Invocation, route: Route, store: CallStore): void {
    if (store.caller?.authentication === undefined) return;
    const { transport, incoming } = invocation;
    const source = this.sourceOf(invocation, route);
    const caller = new StreamCaller(store as Access, route, () =>
      this.callers.authenticate(invocation, source),
    );
    // An event arrives in its publisher's context. `identify` must not see that, so it gets an empty store.
    store.renew = () => runCheck(invocation, this.stores.create(transport, incoming), () => caller.renew());
  }

  /** Finds the caller, checks that they may come in at all, and judges the early rules. Once for each call. */
  private admit(invocation: Invocation, route: Route, store: CallStore): MaybePromise<CallStore> {
    if (store.admittedTo === route) return store;
    return runCheck(invocation, store, () =>
      andThen(this.callers.of(invocation, this.sourceOf(invocation, route), route.plan), (caller) => {
        store.caller = caller;
        store.invocation = invocation;
        this.checkWayIn(invocation, route, caller);
        return this.judgeEarlyRules(invocation, route, store);
      }),
    );
  }

  private checkWayIn(invocation: Invocation, route: Route, caller: Caller): void {
    const { appSecurity, name } = route.plan;
    if (caller.authentication === undefined && this.needsCaller(invocation, route))
      throw appSecurity.deny(caller, name, 'authentication', 'a caller is needed');
    if (this.isDeniedAsUnannotated(invocation, route))
      throw appSecurity.deny(caller, name, 'unannotated', 'the handler has no rule');
    if (route.cannotFindId) {
      throw new Error(
        `${name} serves two transports, so @VerifyOwnership cannot tell where its id is. Split the method.`,
      );
    }
  }

  /** What these rules find is left in the store, so that the method's wrapper need not ask again. */
  private judgeEarlyRules({ incoming }: Invocation, route: Route, store: CallStore): MaybePromise<CallStore> {
    const access = store as Access;
    const precheck = createPrecheck(route.plan, incoming);
    const call: Call = { access, instance: undefined, args: NO_ARGUMENTS as unknown[], precheck };
    return andThen(runBefore(route.earlySteps, call), (refusal) => {
      if (refusal !== undefined) throw denialFor(route.plan, access.caller, refusal);
      store.precheck = precheck;
      store.served = route.served;
      store.admittedTo = route;
      store.scopedCopy = undefined;
      return store;
    });
  }

  private needsCaller(invocation: Invocation, route: Route): boolean {
    return (
      route.needsCaller || (!route.plan.effective.isPublic && this.fieldsAbove.needsOwnCaller(invocation))
    );
  }

  private isDeniedAsUnannotated(invocation: Invocation, { handler, isDeniedAsWayIn }: Route): boolean {
    return isDeniedAsWayIn && (handler === undefined || isEntryPoint(handler) || isWayIn(invocation));
  }

  /** A field resolver that names no source of callers uses that of the nearest resolver above it. */
  private sourceOf(invocation: Invocation, route: Route): CallerSource | undefined {
    return ownSourceOf(route) ?? this.fieldsAbove.of(invocation).map(ownSourceOf).find(Boolean);
  }

  /** A public route's own guard, as on a log-in route, sets `request.user` after `OwnershipGuard` has run. */
  private hasSignedInSinceGuard({ caller, request }: CallStore): boolean {
    const user = caller === ANONYMOUS && (request as { user?: unknown } | undefined)?.user;
    return Boolean(user) && this.settings.authenticator().readsRequestUser;
  }
}
