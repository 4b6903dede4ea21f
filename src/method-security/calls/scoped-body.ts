// A scoped method may return a stream or an iterable, which does its work later, when code outside the scope reads it.
// This file keeps that work in the method's store.
import { StreamableFile } from '@nestjs/common';
import { Readable } from 'node:stream';
import { ReadableStream } from 'node:stream/web';
import { isObservable } from 'rxjs';
import { boundTo } from '../../authentication/context/run-with.js';
import { type SecurityStore, securityStorage } from '../../authentication/context/security-store.js';
import { isPromise } from '../../support/maybe-promise.js';
import { isAsyncIterator } from '../values/async-iterables.js';
import type { Method } from '../reflection/declarations.js';

/**
 * Makes an async iterable work in `store`. It is a proxy, since others may share the iterable or use its other members.
 */
function iterableIn(store: SecurityStore, iterable: object): object {
  return new Proxy(iterable, {
    get(target, key): unknown {
      const member: unknown = Reflect.get(target, key);
      if (typeof member !== 'function' || key === 'constructor') return member;
      return (...args: unknown[]): unknown => {
        const result = securityStorage.run(store, () => (member as Method).apply(target, args));
        return key === Symbol.asyncIterator ? iterableIn(store, result as object) : result;
      };
    },
  });
}

/** Makes a Node stream read in `store`. A stream has only one reader, so it can be changed in place. */
function readIn(store: SecurityStore, stream: Readable): void {
  const read = stream._read.bind(stream);
  stream._read = (size) => securityStorage.run(store, read, size);
}

function webStreamIn(store: SecurityStore, stream: ReadableStream<unknown>): ReadableStream<unknown> {
  const reader = stream.getReader();
  return new ReadableStream(
    {
      async pull(controller) {
        const { done, value } = await securityStorage.run(store, () => reader.read());
        if (done) controller.close();
        else controller.enqueue(value);
      },
      cancel: (reason) => securityStorage.run(store, () => reader.cancel(reason)),
    },
    { highWaterMark: 0 },
  );
}

function keptIn(store: SecurityStore, value: unknown): unknown {
  if (Object(value) !== value || Object.getPrototypeOf(value) === Array.prototype) return value;
  const stream = value instanceof StreamableFile ? value.getStream() : value;
  if (stream instanceof Readable) {
    readIn(store, stream);
    return value;
  }
  if (value instanceof ReadableStream) return webStreamIn(store, value);
  // A plain Subject is left as it is: subscribing starts no work, and whoever gets it may want to call `next`. What is
  // piped from a Subject also has `next`, but it has a `source` too, and its operators do work.
  if (isObservable(value))
    return 'next' in value && !Reflect.get(value, 'source') ? value : boundTo(store, value);
  return isAsyncIterator(value) ? iterableIn(store, value) : boundTo(store, value);
}

/** The method, with its result tied to the store that it is called in. */
export function scopedBody(method: Method): Method {
  return function (this: unknown, ...args) {
    const store = securityStorage.getStore() as SecurityStore;
    const result = method.apply(this, args);
    if (!isPromise(result)) return keptIn(store, result);
    // The result of an asynchronous rule can be both awaited and subscribed to, and is tied to its store already.
    if (isObservable(result)) return result;
    return Promise.resolve(result).then((value) => keptIn(store, value));
  };
}
