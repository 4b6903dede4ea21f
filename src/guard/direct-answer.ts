import { catchError, isObservable, type Observable, throwError } from 'rxjs';
import type { SecurityStore } from '../authentication/context/security-store.js';
import { subscribedIn } from '../authentication/context/subscriber-context.js';
import { isPromise } from '../support/maybe-promise.js';
import { translateRefusal } from './refusals.js';
import type { Invocation } from './transports/invocation.js';

/** The stream, subscribed in the call's store, with its refusals in the transport's form. */
export function answerIn(
  store: SecurityStore,
  invocation: Invocation,
  source: () => Observable<unknown>,
): Observable<unknown> {
  return subscribedIn(store, source).pipe(
    catchError((error: unknown) => throwError(() => translateRefusal(invocation, error))),
  );
}

/** Calls the handler of a route that has no interceptor, and treats its answer as `EntryInterceptor` would. */
export function answerDirectly(handler: () => unknown, store: SecurityStore): unknown {
  const invocation = store.invocation as Invocation;
  const bound = (value: unknown): unknown =>
    isObservable(value) ? answerIn(store, invocation, () => value) : value;
  const refuse = (error: unknown): never => {
    throw translateRefusal(invocation, error);
  };
  try {
    const result = handler();
    return isPromise(result) ? Promise.resolve(result).then(bound, refuse) : bound(result);
  } catch (error) {
    return refuse(error);
  }
}
