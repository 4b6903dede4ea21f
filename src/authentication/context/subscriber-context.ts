// An operator runs in the context of whoever emits. Behind a shared Subject or connection that is another
// caller, whose rows a callback would then load for this one. RxJS has no hook for that, but each subscriber
// adds itself to the one that it feeds. test/guard/transports/streams.test.ts pins this reach.
import { Observable, type Subscriber } from 'rxjs';
import { type SecurityStore, securityStorage } from './security-store.js';

type Link = Partial<Pick<Subscriber<unknown>, 'closed' | 'add' | 'next' | 'error' | 'complete'>> & {
  /** What had been added before this link was seen. */
  readonly _finalizers?: readonly unknown[] | null;
};

function bind(teardown: unknown, store: SecurityStore): void {
  const link = teardown as Link | null | undefined;
  if (typeof link?.add !== 'function' || link.closed === true || Object.hasOwn(link, 'add')) return;
  const { add, next, error, complete } = link;
  link.add = (upstream) => {
    // Part of a stream may be subscribed inside `runAs`, and stays there.
    bind(upstream, securityStorage.getStore() ?? store);
    add.call(link, upstream);
  };
  if (next && error && complete) {
    link.next = (value) => securityStorage.run(store, () => next.call(link, value));
    link.error = (failure: unknown) => securityStorage.run(store, () => error.call(link, failure));
    link.complete = () => securityStorage.run(store, () => complete.call(link));
  }
  link._finalizers?.forEach((upstream) => bind(upstream, store));
}

/** Subscribes in `store`, and keeps the operators there, up to the point where the stream is shared. */
export function subscribedIn<T>(store: SecurityStore, source: () => Observable<T>): Observable<T> {
  return new Observable((subscriber) => {
    bind(subscriber, store);
    return securityStorage.run(store, () => source().subscribe(subscriber));
  });
}
