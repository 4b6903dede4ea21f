import type { MaybePromise } from '../../support/maybe-promise.js';

/** What a filter gives in place of a stream's value that is to be left out. */
export const DROPPED = Symbol('dropped');

export function isAsyncIterable(value: unknown): value is AsyncIterable<unknown> {
  return typeof (value as Partial<AsyncIterable<unknown>> | null)?.[Symbol.asyncIterator] === 'function';
}

/** True for an async generator or a subscription, but not for a Node or web stream, which can be iterated too. */
export function isAsyncIterator(value: unknown): value is AsyncIterable<unknown> {
  return isAsyncIterable(value) && !('pipe' in value) && !('pipeTo' in value);
}

/**
 * Passes each value through `judge`, which may drop it or throw. `around` wraps every pull.
 * Written by hand because a generator queues `return()` behind a pending `next()`, and a subscription
 * that is waiting for an event could then never be closed.
 */
export function mapAsyncIterable(
  source: AsyncIterable<unknown>,
  judge: (value: unknown) => MaybePromise<unknown>,
  around: <T>(pull: () => T) => T = (pull) => pull(),
): AsyncIterableIterator<unknown> {
  const iterator = source[Symbol.asyncIterator]();
  let closed = false;
  const close = async (value?: unknown): Promise<IteratorResult<unknown>> => {
    closed = true;
    await iterator.return?.(value);
    return { done: true, value };
  };
  const pull = async (): Promise<IteratorResult<unknown>> => {
    while (!closed) {
      const next = await iterator.next();
      if (next.done === true) break;
      try {
        const value = await judge(next.value);
        if (value !== DROPPED) return { done: false, value };
      } catch (error) {
        await close();
        throw error;
      }
    }
    return { done: true, value: undefined };
  };
  return {
    next: () => around(pull),
    return: close,
    async throw(error: unknown) {
      await close();
      throw error;
    },
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}
