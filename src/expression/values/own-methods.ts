import { isForbiddenName } from '../forbidden-names.js';

export type Method = (this: unknown, ...args: unknown[]) => unknown;

// A built-in function is known by its source, since comparing prototypes would miss those of another `vm` context.
// Bound and proxied functions also print as native code, but with no name, and those are the application's.
const BUILT_IN_SOURCE = /^function [^(\s][^(]*\(\) \{\s*\[native code\]\s*\}$/;
const CLASS_SOURCE = /^class[\s{]/;
const judged = new WeakMap<object, boolean>();

// Node writes these classes in JavaScript, so their methods do not look built in.
const PLATFORM_CONTAINERS: ReadonlySet<unknown> = new Set(['URLSearchParams', 'Headers', 'FormData']);
const CONTAINER_READERS: ReadonlySet<string> = new Set(['get', 'getAll', 'has', 'toString']);

function isBuiltInOrClass(method: object): boolean {
  let answer = judged.get(method);
  if (answer === undefined) {
    const source = Function.prototype.toString.call(method);
    answer = BUILT_IN_SOURCE.test(source) || CLASS_SOURCE.test(source);
    judged.set(method, answer);
  }
  return answer;
}

/**
 * The method of that name, if the application wrote it. JavaScript's own methods are out of reach, since
 * they include `push`, `call` and `bind`; those of `Math`, and `Date.now`, are the harmless exceptions.
 */
export function ownMethod(object: object, name: string): Method | undefined {
  if (isForbiddenName(name) || ArrayBuffer.isView(object)) return undefined;
  if (typeof object === 'function' && (name === 'caller' || name === 'arguments')) return undefined;
  const members = object as Readonly<Record<string | symbol, unknown>>;
  const method = members[name];
  if (typeof method !== 'function') return undefined;
  const tag = members[Symbol.toStringTag];
  if (PLATFORM_CONTAINERS.has(tag) && !CONTAINER_READERS.has(name)) return undefined;
  return !isBuiltInOrClass(method) || tag === 'Math' || method.name === 'now'
    ? (method as Method)
    : undefined;
}

/** The names that an object and its classes declare, for suggestions. */
export function memberNames(object: object): string[] {
  const names = Object.getOwnPropertyNames(object);
  const parent: unknown = Object.getPrototypeOf(object);
  const isRoot = parent === null || Object.getPrototypeOf(parent) === null;
  return [...names, ...(isRoot ? [] : memberNames(parent as object))].filter(
    (name) => !isForbiddenName(name),
  );
}
