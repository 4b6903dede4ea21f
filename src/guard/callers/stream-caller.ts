import { isDeepStrictEqual } from 'node:util';
import { AuthenticationRequiredException } from '../../authentication/refusals/exceptions.js';
import { type Access, securityStorage } from '../../authentication/context/security-store.js';
import { createPrecheck, type Precheck } from '../../method-security/steps/method-plan.js';
import { runBefore } from '../../method-security/steps/run-steps.js';
import type { Authentication } from '../../support/caller.js';
import { andThen, isPromise, type MaybePromise } from '../../support/maybe-promise.js';
import type { Route } from '../handlers/route.js';

/** Keeps the caller of a stream current, since a stream outlives the check that opened it. */
export class StreamCaller {
  /** The caller as they were when the handler's rules last let them in. */
  private admitted: Authentication | undefined;
  private pending: Promise<void> | undefined;
  private started = 0;
  private applied = 0;

  constructor(
    private readonly store: Access,
    private readonly route: Route,
    private readonly authenticate: () => MaybePromise<Authentication | undefined>,
  ) {
    this.admitted = store.caller.authentication;
  }

  /**
   * Checks the credentials again, and throws if they no longer hold. Events that come at one moment share one check.
   */
  renew(): MaybePromise<void> {
    if (this.pending !== undefined) return this.pending;
    const turn = ++this.started;
    const renewal = andThen(this.authenticate(), (now) => this.apply(turn, now));
    if (isPromise(renewal)) {
      this.pending = renewal;
      queueMicrotask(() => (this.pending = undefined));
    }
    return renewal;
  }

  private apply(turn: number, now: Authentication | undefined): MaybePromise<void> {
    if (now?.id !== this.admitted?.id) throw new AuthenticationRequiredException('the credentials are gone');
    // A slow answer must not bring back a role that a later one has found gone.
    if (turn > this.applied && !isDeepStrictEqual(now, this.store.caller.authentication))
      this.store.caller = this.route.plan.appSecurity.callerFor(now);
    this.applied = Math.max(turn, this.applied);
    return isDeepStrictEqual(this.store.caller.authentication, this.admitted) ? undefined : this.admitAgain();
  }

  /** The rules that opened the stream may have rested on a role or a tenant that the caller has lost. */
  private admitAgain(): MaybePromise<void> {
    const { store, route } = this;
    const { plan } = route;
    const { caller } = store;
    const { incoming, usedBy } = store.precheck as Precheck;
    const precheck = createPrecheck(plan, incoming);
    const call = { access: store, instance: usedBy?.instance, args: [...(usedBy?.args ?? [])], precheck };
    const outcome = securityStorage.run(store, () =>
      runBefore(usedBy ? plan.before : route.earlySteps, call),
    );
    return andThen(outcome, (refusal) => {
      if (refusal !== undefined) throw plan.appSecurity.deny(caller, plan.name, refusal.rule, refusal.reason);
      this.admitted = caller.authentication;
    });
  }
}
