import { Readable } from 'node:stream';
import { concatMap, isObservable } from 'rxjs';
import { abandon, isPromise } from '../../support/maybe-promise.js';
import { isAsyncIterator, mapAsyncIterable } from './async-iterables.js';

type Judge = (value: unknown) => unknown;

function isIterator(value: object): value is Iterable<unknown> {
  return Symbol.iterator in value && typeof (value as Partial<Iterator<unknown>>).next === 'function';
}

function isObjectStream(value: object): value is Readable {
  return (value as Partial<Readable>).readableObjectMode === true;
}

/** True for a value such as a Promise or an Observable, whose contents come later and cannot be looked at now. */
export function isLazy(value: unknown): value is object {
  if (typeof value !== 'object' || value === null) return false;
  return (
    isPromise(value) ||
    isObservable(value) ||
    isIterator(value) ||
    isAsyncIterator(value) ||
    isObjectStream(value)
  );
}

function* mapIterator(source: Iterable<unknown>, judge: Judge): Generator {
  for (const value of source) yield judge(value);
}

/** The same kind of lazy value, with each of its contents passed through `judge`. */
export function mapLazy(lazy: object, judge: Judge): object {
  if (isPromise(lazy)) {
    const later = Promise.resolve(lazy).then(judge);
    abandon(later);
    return later;
  }
  if (isObservable(lazy)) return lazy.pipe(concatMap((value) => Promise.resolve(judge(value))));
  if (isIterator(lazy)) return mapIterator(lazy, judge);
  const mapped = mapAsyncIterable(lazy as AsyncIterable<unknown>, judge);
  return isObjectStream(lazy) ? Readable.from(mapped) : mapped;
}
