// An arrow or bound function keeps its `this`, so on a masked copy it would still read the original. This file tells
// from a function's source whether it is one, and what it reads.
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
 * The properties of `this` that the function names, with `undefined` for a use of `this` as a whole. There is no list
 * if the source shows no `this`, as for a bound function.
 */
export function readsOfThis(fn: object): (string | undefined)[] | undefined {
  const reads = [...sourceOf(fn).matchAll(THIS)].map(([, name]) => name);
  return reads.length > 0 ? reads : undefined;
}
