// A driver's events come from its socket, so they run in the async context of whoever opened that pooled connection.
// These functions give a callback the context of the code that registered it.
import type { AsyncLocalStorage } from 'node:async_hooks';
import type { EventEmitter } from 'node:events';
import { type SecurityStore, securityStorage } from '../../authentication/context/security-store.js';

type Listener = ((...args: unknown[]) => unknown) & { listener?: Listener };

const storage: AsyncLocalStorage<SecurityStore | undefined> = securityStorage;

/** Captures the current store, or its absence, and gives a function that runs work in it later. */
export function captureStore(): <T>(work: () => T) => T {
  const store = storage.getStore();
  return (work) => storage.run(store, work);
}

/** Makes each callback among a call's arguments run as whoever makes the call. */
export function withOwnCallbacks(args: readonly unknown[]): unknown[] {
  const inStore = captureStore();
  return args.map((arg) =>
    typeof arg === 'function'
      ? function (this: unknown, ...given: unknown[]) {
          return inStore(() => (arg as Listener).apply(this, given));
        }
      : arg,
  );
}

/** Makes each listener of a stream run as whoever adds it. */
export function withOwnListeners(stream: EventEmitter): EventEmitter {
  for (const name of ['on', 'addListener', 'prependListener'] as const) {
    const add = stream[name].bind(stream);
    stream[name] = (event, listener: Listener) => {
      const inStore = captureStore();
      const bound = (...args: unknown[]): unknown => inStore(() => listener.apply(stream, args));
      // Node finds the wrapper of a listener that is to be removed by this property.
      return add(event, Object.assign(bound, { listener }));
    };
  }
  for (const name of ['off', 'removeListener'] as const) {
    const remove = stream[name].bind(stream);
    stream[name] = (event, listener: Listener) => {
      // A listener that was added with `once` is wrapped twice: by Node, and then by the code above.
      const wrapper = (stream.rawListeners(event) as Listener[]).find(
        (it) => it.listener?.listener === listener,
      );
      return remove(event, wrapper ?? listener);
    };
  }
  return stream;
}
