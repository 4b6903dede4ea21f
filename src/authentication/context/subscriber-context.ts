// An RxJS operator runs in the async context of whoever emits the value. Behind a shared Subject that is another
// caller, so a callback would load that caller's rows for this one. RxJS has no hook to change this. But each
// subscriber adds itself to the one that it feeds, so this file follows `add` up the chain, and wraps each link.
// test/guard/transports/streams.test.ts fails if RxJS changes that.
import { Observable, type Subscriber } from 'rxjs';
import { type SecurityStore, securityStorage } from './security-store.js';

type Link = Partial<Pick<Subscriber<unknown>, 'closed' | 'add' | 'next' | 'error' | 'complete'>> & {
  /** RxJS's private list of the subscribers that were added before this link was wrapped. */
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
