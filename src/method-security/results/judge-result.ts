import { concatMap, defer, EMPTY, from, isObservable, map, mergeMap, type Observable, of } from 'rxjs';
import { type Access, securityStorage } from '../../authentication/context/security-store.js';
import { abandon, andThen, isPromise, type MaybePromise } from '../../support/maybe-promise.js';
import { DROPPED, isAsyncIterator, mapAsyncIterable } from '../values/async-iterables.js';
import { type Call, type MethodPlan, Refusal } from '../steps/method-plan.js';
import { needsPromiseError } from './result-shapes.js';
import { refuse, runAfter } from '../steps/run-steps.js';

function judgeValue(plan: MethodPlan, call: Call, value: unknown, inStream: boolean): MaybePromise<unknown> {
  return andThen(runAfter(plan.after, call, value, inStream), (outcome) =>
    outcome instanceof Refusal ? refuse(plan, call, outcome) : outcome,
  );
}

/** Judges a stream's value for its subscriber. The value arrives in the context of whoever emitted it. */
function judgeAs(access: Access, plan: MethodPlan, call: Call, value: unknown): MaybePromise<unknown> {
  if (access.system) return value;
  return securityStorage.run(access, () => judgeValue(plan, { ...call, access }, value, true));
}

/** Authenticates the subscriber again as soon as a value arrives, so that a burst of values shares one look-up. */
function renewalOf(access: Access): MaybePromise<void> {
  const renewal = access.system ? undefined : access.renew?.();
  abandon(renewal);
  return renewal;
}

function judgeObservable(plan: MethodPlan, call: Call, source: Observable<unknown>): Observable<unknown> {
  const emit = (value: unknown): Observable<unknown> => (value === DROPPED ? EMPTY : of(value));
  return defer(() => {
    const subscriber = plan.appSecurity.peek() ?? call.access;
    return source.pipe(
      map((value) => ({ value, renewal: renewalOf(subscriber) })),
      concatMap(({ value, renewal }) => {
        const outcome = andThen(renewal, () => judgeAs(subscriber, plan, call, value));
        return isPromise(outcome) ? from(outcome).pipe(mergeMap(emit)) : emit(outcome);
      }),
    );
  });
}

function judgeSettled(plan: MethodPlan, call: Call, result: unknown): MaybePromise<unknown> {
  if (isObservable(result)) return judgeObservable(plan, call, result);
  if (isAsyncIterator(result))
    return mapAsyncIterable(result, (value) =>
      andThen(renewalOf(call.access), () => judgeAs(call.access, plan, call, value)),
    );
  return judgeValue(plan, call, result, false);
}

/** Applies the rules that come after the method to whatever it returned. */
export function judgeResult(plan: MethodPlan, call: Call, result: unknown): unknown {
  if (isPromise(result)) return Promise.resolve(result).then((value) => judgeSettled(plan, call, value));
  const outcome = judgeSettled(plan, call, result);
  if (!isPromise(outcome) || plan.isHandler) return outcome;
  abandon(outcome);
  throw needsPromiseError(plan);
}
