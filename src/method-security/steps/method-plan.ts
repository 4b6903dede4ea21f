import type { AppSecurity } from '../../authentication/context/app-security.js';
import type { Access } from '../../authentication/context/security-store.js';
import type { MaybePromise } from '../../support/maybe-promise.js';
import type { Declaration, MemberKey } from '../reflection/declarations.js';
import type { EffectiveRules } from '../rules/effective-rules.js';
import type { ResultKind } from '../reflection/method-signature.js';

/** A rule's refusal. It becomes an exception only if no denial handler takes it. */
export class Refusal {
  constructor(
    readonly rule: string,
    readonly reason: string,
    readonly returnObject?: unknown,
    /** True if a token with more OAuth scopes might have passed. */
    readonly lacksScope = false,
  ) {}
}

/**
 * What the guard, or an outer wrapper, has already checked for one call, so that the method's wrapper need not check it
 * again. It serves only once: a later call of the same method is checked afresh.
 */
export interface Precheck {
  readonly prototype: object;
  readonly key: MemberKey;
  readonly overHttp: MethodPlace['overHttp'];
  /** Rules found true that read no argument, so they hold whatever the arguments turn out to be. */
  readonly settled: Set<Declaration>;
  /** What each ownership check has verified, to compare with the ids that the method really gets. */
  readonly verified: Map<Declaration, unknown>;
  /** The arguments that the transport gave Nest, such as the request and the response, if the method is a handler. */
  readonly incoming: readonly unknown[] | undefined;
  /** The arguments for which an outer wrapper has passed every rule that comes before the method. */
  readonly approvedArgs?: readonly unknown[];
  /** The inner wrapper lists here the results that it has judged, so that the outer one need not judge them again. */
  readonly judged?: unknown[];
  /** Set by the last guard of a route that has no interceptor. The wrapper calls the method through it. */
  around: ((call: () => unknown, access: Access) => unknown) | undefined;
  used: boolean;
  /** The call that used this precheck. It is kept for a stream, whose rules are asked again when the caller changes. */
  usedBy?: Pick<Call, 'instance' | 'args'>;
}

export interface Call {
  readonly access: Access;
  readonly instance: unknown;
  /** The wrapper's own copy of the arguments, in which steps may replace entries. */
  readonly args: unknown[];
  readonly precheck: Precheck | undefined;
}

interface Step {
  readonly declaration: Declaration;
  /** True when start-up can tell that the step has to wait for something. */
  readonly async: boolean;
}

export interface BeforeStep extends Step {
  /** True when the guard's verdict on this step is final, since nothing that happens later can change it. */
  readonly guardSettles: boolean;
  /** True for a step that loads a `@VerifiedEntity()` argument, and so must run even for the system. */
  readonly fillsArguments?: boolean;
  /** The part of the step that the guard runs, before there are arguments. It records its findings in the precheck. */
  readonly runEarly?: (call: Call & { readonly precheck: Precheck }) => MaybePromise<Refusal | undefined>;
  run(call: Call): MaybePromise<Refusal | undefined>;
}

/** A step that can also be asked alone, where no guard or outer wrapper has a part in the call. */
export interface CheckStep extends BeforeStep {
  check(access: Access, instance: unknown, args: readonly unknown[]): MaybePromise<Refusal | undefined>;
}

export interface AfterStep extends Step {
  /** Gives the value to go on with, or a `Refusal`, or `DROPPED` for one value of a stream. */
  run(call: Call, value: unknown, inStream: boolean): MaybePromise<unknown>;
}

/** Where a plan applies: `key` as `holder` defines it, called on an instance of `prototype`. */
export interface MethodPlace {
  readonly prototype: object;
  /** The class whose version of the method runs. It differs from `prototype` only for a call through `super`. */
  readonly holder: object;
  readonly key: MemberKey;
  /** The method's name, as `Class.method`. */
  readonly name: string;
  readonly effective: EffectiveRules;
  /**
   * Whether this is the place for calls over HTTP. It is set only where those have other rules than the other calls.
   */
  readonly overHttp: boolean | undefined;
}

/** Everything that one application enforces on one method, compiled. */
export interface MethodPlan extends MethodPlace {
  readonly appSecurity: AppSecurity;
  readonly before: readonly BeforeStep[];
  readonly after: readonly AfterStep[];
  /** Set when the method's only step is one rule before it, which allows a shorter way through the wrapper. */
  readonly onlyStep: CheckStep | undefined;
  readonly result: ResultKind;
  /** True for a handler, whose rules may always be asynchronous since Nest awaits what it returns. */
  readonly isHandler: boolean;
  /** Gives the value to return in place of a denial, if the method has a `@HandleAuthorizationDenied`. */
  readonly mask: ((call: Call, refusal: Refusal) => unknown) | undefined;
}

export function createPrecheck(
  { prototype, key, overHttp }: MethodPlace,
  incoming?: readonly unknown[],
): Precheck {
  return {
    prototype,
    key,
    overHttp,
    settled: new Set(),
    verified: new Map(),
    incoming,
    around: undefined,
    used: false,
  };
}
