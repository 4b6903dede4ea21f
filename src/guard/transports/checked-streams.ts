// A stream outlives the check that opened it, so its events wait for a new look at the credentials.
import { concatMap, defer, dematerialize, map, materialize, type Observable, of, tap } from 'rxjs';
import { isAsyncIterable, mapAsyncIterable } from '../../method-security/values/async-iterables.js';
import { abandon, andThen, type MaybePromise } from '../../support/maybe-promise.js';

/** Throws or rejects once the caller's credentials are no longer good. */
type Check = () => MaybePromise<void>;

/**
 * Values that come at one moment share a check. Nest presents a plain answer as a stream that ends with its
 * first value. That needs no check: its message has just had one, and whatever the handler did is done.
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
      // As a value, an error keeps its place behind the values that are still waiting.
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

/** A GraphQL subscription's source of events. `around` wraps every pull. */
export function checkedSubscription(events: unknown, check: Check, around: <T>(pull: () => T) => T): unknown {
  // With a `filter`, Nest takes an iterator that is not iterable too.
  const isBareIterator = typeof (events as Partial<AsyncIterator<unknown>> | null)?.next === 'function';
  if (!isAsyncIterable(events) && !isBareIterator) return events;
  const source = isAsyncIterable(events)
    ? events
    : { [Symbol.asyncIterator]: () => events as AsyncIterator<unknown> };
  return mapAsyncIterable(source, (event) => andThen(check(), () => event), around);
}
