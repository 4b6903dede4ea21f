// A denial, a wait or a mask must reach the caller in the form that the method returns, such as a rejected Promise or a
// failing Observable.
import { defer, from, isObservable, mergeMap, type Observable, of, throwError } from 'rxjs';
import { type Access, securityStorage } from '../../authentication/context/security-store.js';
import { abandon, isPromise } from '../../support/maybe-promise.js';
import { isAsyncIterable } from '../values/async-iterables.js';
import type { MethodPlace, MethodPlan } from '../steps/method-plan.js';
import { mayBeAwaited } from '../reflection/method-signature.js';

export const NEEDS_PROMISE =
  'has an asynchronous rule, but its caller would not wait for it.\n' +
  'Make the method async, or declare that it returns a Promise or an Observable.';

export function needsPromiseError({ name }: MethodPlace): Error {
  return new Error(`${name} ${NEEDS_PROMISE.replace('\n', ' ')}`);
}

export function canWait(plan: Pick<MethodPlan, 'result' | 'isHandler' | 'holder' | 'key'>): boolean {
  return plan.result !== 'other' || plan.isHandler || mayBeAwaited(plan.holder, plan.key);
}

const waiting = new WeakMap<MethodPlan, boolean>();

function canWaitCached(plan: MethodPlan): boolean {
  if (!waiting.has(plan)) waiting.set(plan, canWait(plan));
  return waiting.get(plan) === true;
}

export function asFailure(plan: Pick<MethodPlan, 'result'>, error: unknown): unknown {
  // eslint-disable-next-line @typescript-eslint/prefer-promise-reject-errors -- passed on as it was thrown
  if (plan.result === 'promise') return Promise.reject(error);
  if (plan.result === 'observable') return throwError(() => error);
  throw error;
}

function toObservable(value: unknown): Observable<unknown> {
  return isObservable(value) ? value : of(value);
}

async function* toAsyncIterable(produce: () => unknown): AsyncGenerator {
  const value = await produce();
  if (isAsyncIterable(value)) yield* value;
  else yield value;
}

/** Gives a denial handler's value in the form that the method returns. */
export function asResult(plan: MethodPlan, value: unknown): unknown {
  if (plan.result === 'promise') return Promise.resolve(value);
  if (plan.result === 'observable') return from(Promise.resolve(value)).pipe(mergeMap(toObservable));
  if (plan.result === 'async-iterable') {
    abandon(value);
    return toAsyncIterable(() => value);
  }
  if (!isPromise(value) || canWaitCached(plan)) return value;
  abandon(value);
  throw needsPromiseError(plan);
}

/** Calls `proceed` once the rules have answered. The method does not run before that. */
export function asDeferred<T>(
  plan: MethodPlan,
  access: Access,
  pending: Promise<T>,
  proceed: (answer: T) => unknown,
): unknown {
  if (plan.result === 'promise' || (plan.result === 'other' && plan.isHandler)) return pending.then(proceed);
  abandon(pending);
  const asCaller = (): Promise<unknown> => securityStorage.run(access, () => pending.then(proceed));
  if (plan.result === 'observable') return defer(asCaller).pipe(mergeMap(toObservable));
  if (plan.result === 'async-iterable') return toAsyncIterable(asCaller);
  if (!canWaitCached(plan)) throw needsPromiseError(plan);
  return awaitableOrSubscribable(
    pending.then((answer) => {
      const result = proceed(answer);
      if (answer === undefined && !isPromise(result) && !isObservable(result)) throw needsPromiseError(plan);
      return result;
    }),
  );
}

/**
 * Makes a Promise that can also be subscribed to. It is for a method that may return a Promise or an Observable, but
 * declares neither or imports only the type.
 */
function awaitableOrSubscribable(result: Promise<unknown>): Promise<unknown> {
  abandon(result);
  const stream = defer(() => result.then()).pipe(mergeMap(toObservable));
  for (const member of ['subscribe', 'pipe', 'forEach', 'lift'] as const) {
    Reflect.defineProperty(result, member, {
      value: (...args: unknown[]): unknown => Reflect.apply(Reflect.get(stream, member), stream, args),
    });
  }
  return result;
}
