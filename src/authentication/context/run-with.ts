import type { AsyncLocalStorage } from 'node:async_hooks';
import { types } from 'node:util';
import { isObservable, noop, Observable, takeUntil, tap } from 'rxjs';
import { isPromise } from '../../support/maybe-promise.js';
import { asTrusted, type SecurityStore, securityStorage } from './security-store.js';
import { subscribedIn } from './subscriber-context.js';

/** What `runAs` and its kin return: the function's result, except that any thenable has become a Promise. */
export type RunResult<T> = T extends PromiseLike<infer Value> ? Promise<Value> : T;

const storage: AsyncLocalStorage<SecurityStore | undefined> = securityStorage;

function bindObservable(store: SecurityStore, source: Observable<unknown>): Observable<unknown> {
  return new Observable((subscriber) => {
    // Values go out in the subscriber's own context, or its operators would run with the rights of `store`.
    const outer = storage.getStore();
    const relay = subscribedIn(store, () => source).pipe(
      tap({
        next: (value) => storage.run(outer, () => subscriber.next(value)),
        error: (error: unknown) => storage.run(outer, () => subscriber.error(error)),
        complete: () => storage.run(outer, () => subscriber.complete()),
      }),
      // A synchronous source is still inside `subscribe` when the subscriber leaves, so unsubscribing cannot stop it.
      takeUntil(new Observable<void>((left) => subscriber.add(() => left.next()))),
    );
    storage.run(store, () => relay.subscribe({ error: noop }));
  });
}

function bindGenerator(store: SecurityStore, generator: Generator): Generator {
  for (const step of ['next', 'return', 'throw'] as const) {
    const resume = generator[step].bind(generator) as (value?: unknown) => IteratorResult<unknown>;
    generator[step] = (value?: unknown) => storage.run(store, resume, value);
  }
  return generator;
}

/** Starts a lazy thenable now. Some do their work only once `then` is called, which must be in the present store. */
function started(result: unknown): unknown {
  if (!isPromise(result) || result.then === Promise.prototype.then) return result;
  return new Promise((resolve, reject) => void result.then(resolve, reject));
}

/** Makes an Observable or a generator do its work in `store`. Any other value is given back. */
export function boundTo(store: SecurityStore, value: unknown): unknown {
  if (isObservable(value)) return bindObservable(store, value);
  return types.isGeneratorObject(value) ? bindGenerator(store, value) : value;
}

/** Runs `fn` in `store`, and with it the work that a lazy result starts later. */
export function runWith<T>(store: SecurityStore, fn: () => T): RunResult<T> {
  return storage.run(store, (): unknown => {
    const result: unknown = fn();
    return isPromise(result) ? started(result) : boundTo(store, result);
  }) as RunResult<T>;
}

/**
 * Calls trusted code of the application's, such as a rule's provider, outside any scope. A lazy thenable that it
 * returns is started there too.
 */
export function callTrusted(call: () => unknown): unknown {
  return asTrusted(() => started(call()));
}
