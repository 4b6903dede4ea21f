// A stream outlives the check that opened it, so its events wait for a new look at the credentials.
import { concatMap, defer, dematerialize, map, materialize, type Observable, of, tap } from 'rxjs';
import { isAsyncIterable, mapAsyncIterable } from '../../method-security/values/async-iterables.js';
import { abandon, andThen, type MaybePromise } from '../../support/maybe-promise.js';

/** Throws or rejects once the caller's credentials are no longer good. */
type Check = () => MaybePromise<void>;

/**
 * Makes each value wait for a check. Values that come at one moment share one. Nest presents a plain answer as a stream
 * that ends with its first value. That value is not checked, since its message just was.
 */
export function checkedObservable(source: Observable<unknown>, check: Check): Observable<unknown> {
  return defer(() => {
    let hasEnded = false;
    let isFirst = true;
    let pending: Promise<void> | undefined;
    const checkUnlessAnswer = (): MaybePromise<void> => {
      const isAnswer = isFirst && hasEnded;
      isFirst = false;
      pending = undefined;
      return isAnswer ? undefined : check();
    };
    return source.pipe(
      tap({ complete: () => void (hasEnded = true) }),
      // An error is turned into a value, so that it waits behind the values that are still being checked.
      materialize(),
      map((notification) => {
        if (notification.kind !== 'N') return of(notification);
        const checked = (pending ??= Promise.resolve().then(checkUnlessAnswer)).then(() => notification);
        abandon(checked);
        return checked;
      }),
      concatMap((checked) => checked),
      dematerialize(),
    );
  });
}

/** Makes each event of a GraphQL subscription wait for a check. `around` wraps every call of `next`. */
export function checkedSubscription(events: unknown, check: Check, around: <T>(pull: () => T) => T): unknown {
  // With a `filter`, Nest takes an iterator that is not iterable too.
  const isBareIterator = typeof (events as Partial<AsyncIterator<unknown>> | null)?.next === 'function';
  if (!isAsyncIterable(events) && !isBareIterator) return events;
  const source = isAsyncIterable(events)
    ? events
    : { [Symbol.asyncIterator]: () => events as AsyncIterator<unknown> };
  return mapAsyncIterable(source, (event) => andThen(check(), () => event), around);
}
