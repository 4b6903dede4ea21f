import type { AppSecurity } from '../../authentication/context/app-security.js';
import type { Access } from '../../authentication/context/security-store.js';
import type { MaybePromise } from '../../support/maybe-promise.js';
import type { Declaration, MemberKey } from '../reflection/declarations.js';
import type { EffectiveRules } from '../rules/effective-rules.js';
import type { ResultKind } from '../reflection/method-signature.js';

/** A rule's no. It becomes an exception only if no denial handler takes it. */
export class Refusal {
  constructor(
    readonly rule: string,
    readonly reason: string,
    readonly returnObject?: unknown,
    /** A token with more scopes might have passed. */
    readonly lacksScope = false,
  ) {}
}

/** What the guard, or an outer wrapper, has checked for one call. The next wrapper uses it up. */
export interface Precheck {
  readonly prototype: object;
  readonly key: MemberKey;
  readonly overHttp: MethodPlace['overHttp'];
  /** Rules found true that read no argument, so they hold whatever the arguments turn out to be. */
  readonly settled: Set<Declaration>;
  /** What each ownership check has verified, to compare with the ids that the method really gets. */
  readonly verified: Map<Declaration, unknown>;
  /** The transport's own arguments, when the call is a handler's. */
  readonly incoming: readonly unknown[] | undefined;
  /** Arguments for which every rule before the method is settled. */
  readonly approvedArgs?: readonly unknown[];
  /** Where the next wrapper leaves the results that it has judged. */
  readonly judged?: unknown[];
  used: boolean;
  /** The call that used it up, for a stream whose rules must be asked again. */
  usedBy?: Pick<Call, 'instance' | 'args'>;
}

export interface Call {
  readonly access: Access;
  readonly instance: unknown;
  /** The wrapper's own copy, in which steps may replace entries. */
  readonly args: unknown[];
  readonly precheck: Precheck | undefined;
}

interface Step {
  readonly declaration: Declaration;
  /** Known at start-up to wait for something. */
  readonly async: boolean;
}

export interface BeforeStep extends Step {
  /** The guard's verdict is final: nothing that happens after it can change the answer. */
  readonly guardSettles: boolean;
  /** Has work to do even when rules are lifted. */
  readonly fillsArguments?: boolean;
  /** The guard's part, before there are arguments. It records its findings in the precheck. */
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
  /** Differs from `prototype` only for a method reached through `super`. */
  readonly holder: object;
  readonly key: MemberKey;
  /** `Class.method`. */
  readonly name: string;
  readonly effective: EffectiveRules;
  /** Set only where a method's routes have other rules than its other calls: whether these are the routes'. */
  readonly overHttp: boolean | undefined;
}

/** Everything that one application enforces on one method, compiled. */
export interface MethodPlan extends MethodPlace {
  readonly appSecurity: AppSecurity;
  readonly before: readonly BeforeStep[];
  readonly after: readonly AfterStep[];
  /** The one step, if a rule before the method is all that there is. */
  readonly onlyStep: CheckStep | undefined;
  readonly result: ResultKind;
  /** Nest awaits whatever a handler returns. */
  readonly isHandler: boolean;
  /** The value to give in place of a denial. */
  readonly mask: ((call: Call, refusal: Refusal) => unknown) | undefined;
}

export function createPrecheck(
  { prototype, key, overHttp }: MethodPlace,
  incoming?: readonly unknown[],
): Precheck {
  return { prototype, key, overHttp, settled: new Set(), verified: new Map(), incoming, used: false };
}
