import type { Caller } from '../../support/caller.js';
import { isPromise, type MaybePromise } from '../../support/maybe-promise.js';
import { processWide } from '../../support/process-wide.js';
import { type AfterStep, type BeforeStep, type Call, type MethodPlan, Refusal } from './method-plan.js';
import { DROPPED } from '../values/async-iterables.js';

interface Runnable<C extends Call> {
  run(call: C): ReturnType<BeforeStep['run']>;
}

/** Runs the steps in order until one refuses, and waits only where a step does. */
export function runBefore<C extends Call>(
  steps: readonly Runnable<C>[],
  call: C,
  from = 0,
): MaybePromise<Refusal | undefined> {
  for (let index = from; index < steps.length; index++) {
    const outcome = steps[index]?.run(call);
    if (outcome === undefined) continue;
    const mustGoOn = isPromise(outcome) && index + 1 < steps.length;
    return mustGoOn ? runAfterWait(outcome, steps, call, index + 1) : outcome;
  }
  return undefined;
}

// This is a function of its own because V8 allocates a closure's variables on every call of the function that holds it,
// also on calls that never wait.
function runAfterWait<C extends Call>(
  pending: Promise<Refusal | undefined>,
  steps: readonly Runnable<C>[],
  call: C,
  from: number,
): Promise<Refusal | undefined> {
  return pending.then((refusal) => refusal ?? runBefore(steps, call, from));
}

/** Passes a result through the steps. Gives what is left of it, a `Refusal` or `DROPPED`. */
export function runAfter(
  steps: readonly AfterStep[],
  call: Call,
  value: unknown,
  inStream: boolean,
  from = 0,
): MaybePromise<unknown> {
  const step = steps[from];
  if (step === undefined || value === DROPPED || value instanceof Refusal) return value;
  const outcome = step.run(call, value, inStream);
  return isPromise(outcome)
    ? outcome.then((next) => runAfter(steps, call, next, inStream, from + 1))
    : runAfter(steps, call, outcome, inStream, from + 1);
}

const forLackOfScope = processWide('scope-denials', () => new WeakSet<Error>());

/** Reports the refusal, and gives the exception for it. */
export function denialFor({ appSecurity, name }: MethodPlan, caller: Caller, refusal: Refusal): Error {
  const denial = appSecurity.deny(caller, name, refusal.rule, refusal.reason);
  if (refusal.lacksScope && caller.authentication !== undefined) forLackOfScope.add(denial);
  return denial;
}

export function isForLackOfScope(denial: Error): boolean {
  return forLackOfScope.has(denial);
}

/** Reports the refusal, then gives the denial handler's value or throws. */
export function refuse(plan: MethodPlan, call: Call, refusal: Refusal): unknown {
  const { caller } = call.access;
  if (plan.mask === undefined) throw denialFor(plan, caller, refusal);
  plan.appSecurity.report(false, caller, plan.name, refusal.rule, refusal.reason);
  return plan.mask(call, refusal);
}
