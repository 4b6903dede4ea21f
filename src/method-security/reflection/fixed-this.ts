// Functions that work on one object whatever they are called on, and what can be told of them from their source.
import { sourceOf } from './function-source.js';

// Compiled for ES5, an arrow function reaches its object through a variable such as `_this`.
const THIS = /(?<![\w$])_?this\d*(?![\w$])(?:\.([\w$]+))?/g;

export function isBound(fn: object): boolean {
  return (fn as { name?: unknown }).name?.toString().startsWith('bound ') === true;
}

const ARROW = /^(async\s*)?(\(|[\w$]+\s*=>)/;

/** True for a bound function, and for an arrow function that uses `this`. */
export function keepsItsThis(fn: object): boolean {
  const source = sourceOf(fn);
  if (isBound(fn)) return true;
  return ARROW.test(source) ? readsOfThis(fn) !== undefined : /^function\b[^]*\b_this/.test(source);
}

/**
 * The properties of `this` that the function names, with `undefined` where it uses `this` as a whole.
 * Nothing if its source does not show how it gets at its object.
 */
export function readsOfThis(fn: object): (string | undefined)[] | undefined {
  const reads = [...sourceOf(fn).matchAll(THIS)].map(([, name]) => name);
  return reads.length > 0 ? reads : undefined;
}
