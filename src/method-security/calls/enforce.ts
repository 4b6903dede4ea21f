import { type Access, accessWithin, securityStorage } from '../../authentication/context/security-store.js';
import { andThen, isPromise, type MaybePromise } from '../../support/maybe-promise.js';
import type { Method } from '../reflection/declarations.js';
import { judgeResult } from '../results/judge-result.js';
import {
  type Call,
  createPrecheck,
  type Precheck,
  type MethodPlan,
  type Refusal,
} from '../steps/method-plan.js';
import { asDeferred, asFailure, asResult } from '../results/result-shapes.js';
import { refuse, runBefore } from '../steps/run-steps.js';

export interface Wrapping {
  readonly inner: Method;
  /** Set if the method has a second wrapper further in. It says what stands between the two. */
  readonly between: 'decorator' | 'override' | undefined;
}

function precheckOf(plan: MethodPlan, access: Access): Precheck | undefined {
  const precheck = access.precheck as Precheck | undefined;
  return precheck !== undefined && precheck.key === plan.key && precheck.prototype === plan.prototype
    ? precheck
    : undefined;
}

/** V8 takes longer to spread a list of arguments than to judge a simple rule, so short lists are passed one by one. */
function callWith(method: Method, instance: unknown, args: unknown[]): unknown {
  if (args.length === 1) return method.call(instance, args[0]);
  return args.length === 2 ? method.call(instance, args[0], args[1]) : method.apply(instance, args);
}

function isApproved({ args, precheck }: Call): boolean {
  const approved = precheck?.approvedArgs;
  return approved?.length === args.length && approved.every((value, index) => value === args[index]);
}

/** True when the result is one of these values, or an envelope around one, such as `{ data: value }`. */
function carries(result: unknown, values: readonly unknown[]): boolean {
  const isEnvelope = typeof result === 'object' && result !== null && !Array.isArray(result);
  const parts: unknown[] = isEnvelope ? Object.values(result) : [];
  // Any object may hold a null or a number by chance, so such a value counts only as an envelope's sole property.
  const isEvidence = (value: unknown): boolean => parts.length === 1 || Object(value) === value;
  return values.some((value) => value === result || (isEvidence(value) && parts.includes(value)));
}

function judgeAndTell(plan: MethodPlan, call: Call, result: unknown): unknown {
  const outcome = judgeResult(plan, call, result);
  const judged = call.precheck?.judged;
  if (judged === undefined) return outcome;
  return andThen(outcome, (value) => {
    judged.push(value);
    return value;
  });
}

/** Calls a method that has a second wrapper further in, with a precheck so that it need not repeat our checks. */
function callThroughLayer(
  plan: MethodPlan,
  { inner, between }: Wrapping,
  call: Call,
  precheck: Precheck,
): unknown {
  const { appSecurity, caller, system } = call.access;
  // An override may change an argument in place before it calls `super`, so its arguments are judged again.
  const next = {
    ...precheck,
    approvedArgs: between === 'decorator' ? [...call.args] : undefined,
    judged: [],
    around: undefined,
    used: false,
  };
  const access = accessWithin(call.access, appSecurity, caller, system);
  access.precheck = next;
  const result = securityStorage.run(access, () => inner.apply(call.instance, call.args));
  if (plan.after.length === 0 || system) return result;
  if (between === 'override') return judgeResult(plan, call, result);
  // A decorator such as a cache may answer with a value that the inner wrapper has not judged, so that is judged here.
  if (!isPromise(result)) return carries(result, next.judged) ? result : judgeResult(plan, call, result);
  return result.then((value) =>
    carries(value, next.judged) ? value : judgeResult(plan, call, Promise.resolve(value)),
  );
}

function proceed(plan: MethodPlan, wrapping: Wrapping, call: Call, refusal: Refusal | undefined): unknown {
  if (refusal !== undefined) {
    try {
      return asResult(plan, refuse(plan, call, refusal));
    } catch (error) {
      return asFailure(plan, error);
    }
  }
  if (wrapping.between !== undefined && call.precheck !== undefined) {
    return callThroughLayer(plan, wrapping, call, call.precheck);
  }
  const result = wrapping.inner.apply(call.instance, call.args);
  return plan.after.length === 0 || call.access.system ? result : judgeAndTell(plan, call, result);
}

function proceedWhenReady(
  plan: MethodPlan,
  wrapping: Wrapping,
  call: Call,
  outcome: MaybePromise<Refusal | undefined>,
): unknown {
  if (!isPromise(outcome)) return proceed(plan, wrapping, call, outcome);
  return asDeferred(plan, call.access, outcome, (refusal) => proceed(plan, wrapping, call, refusal));
}

function enforceSteps(plan: MethodPlan, wrapping: Wrapping, call: Call): unknown {
  const steps = call.access.system ? plan.before.filter((step) => step.fillsArguments) : plan.before;
  let outcome: MaybePromise<Refusal | undefined>;
  try {
    outcome = isApproved(call) ? undefined : runBefore(steps, call);
  } catch (error) {
    return asFailure(plan, error);
  }
  return proceedWhenReady(plan, wrapping, call, outcome);
}

function enforceWith(
  found: Precheck | undefined,
  plan: MethodPlan,
  wrapping: Wrapping,
  { access, instance, args }: Omit<Call, 'precheck'>,
): unknown {
  const unused = found?.used === false ? found : undefined;
  if (unused) unused.used = true;
  const precheck = unused ?? (wrapping.between && createPrecheck(plan));
  if (precheck !== undefined && access.renew !== undefined) precheck.usedBy ??= { instance, args };
  if (found?.around === undefined) return enforceSteps(plan, wrapping, { access, instance, args, precheck });
  // Nothing tells Nest's call from a guard's, so each is treated as the answer. The calls that it makes itself are not.
  const within: Access = { ...access, precheck: { ...found, around: undefined } };
  const call: Call = { access: within, instance, args, precheck };
  return found.around(() => securityStorage.run(within, enforceSteps, plan, wrapping, call), within);
}

/** Makes one secured call: it runs the rules before the method, then the method, then the rules on its result. */
export function enforce(
  plan: MethodPlan,
  wrapping: Wrapping,
  access: Access,
  instance: unknown,
  args: unknown[],
): unknown {
  const found = precheckOf(plan, access);
  const { onlyStep } = plan;
  if (onlyStep === undefined || found !== undefined || wrapping.between !== undefined || access.system)
    return enforceWith(found, plan, wrapping, { access, instance, args });
  // This is the short way for the usual call of a service: one rule before the method, and no precheck.
  let outcome: MaybePromise<Refusal | undefined>;
  try {
    outcome = onlyStep.check(access, instance, args);
  } catch (error) {
    return asFailure(plan, error);
  }
  if (outcome === undefined) return callWith(wrapping.inner, instance, args);
  return proceedWhenReady(plan, wrapping, { access, instance, args, precheck: undefined }, outcome);
}
