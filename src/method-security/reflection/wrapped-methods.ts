import { processWide } from '../../support/process-wide.js';
import { chainOf } from './class-members.js';
import type { MemberKey, Method } from './declarations.js';

interface Wrapped {
  /** The innermost function seen, whose source has the real parameter names. */
  readonly original: Method;
  /** True when the holder only inherits the method, and has it as its own because a wrapper was put there. */
  readonly inherited: boolean;
}

const wrappers = processWide(
  'wrappers',
  () => new WeakMap<Method, { holder: object; key: MemberKey; inner: Method }>(),
);
const wrapped = processWide('wrapped-methods', () => new WeakMap<object, Map<MemberKey, Wrapped>>());

export function recordWrapper(holder: object, key: MemberKey, wrapper: Method, inner: Method): void {
  wrappers.set(wrapper, { holder, key, inner });
  let methods = wrapped.get(holder);
  if (methods === undefined) wrapped.set(holder, (methods = new Map<MemberKey, Wrapped>()));
  if (methods.has(key)) return;
  // While decorators run, the holder still has the method as written, whatever they have put around it.
  methods.set(key, { original: originalOf(holder, key) ?? inner, inherited: !Object.hasOwn(holder, key) });
}

/**
 * True if `method` is the wrapper made for this very place. One that a mixin has copied to another class or name does
 * not count, since it enforces only the rules of its first place.
 */
export function isWrapperOf(holder: object, key: MemberKey, method: Method): boolean {
  const place = wrappers.get(method);
  return place?.holder === holder && place.key === key;
}

export function innerOf(wrapper: Method): Method | undefined {
  return wrappers.get(wrapper)?.inner;
}

export function hasWrapper(holder: object, key: MemberKey): boolean {
  return wrapped.get(holder)?.has(key) === true;
}

export function isInheritedCopy(holder: object, key: MemberKey): boolean {
  return wrapped.get(holder)?.get(key)?.inherited === true;
}

/** The function as its author wrote it, as far as that can be known. */
export function originalOf(prototype: object, key: MemberKey): Method | undefined {
  for (const link of chainOf(prototype)) {
    const value: unknown =
      wrapped.get(link)?.get(key)?.original ?? Object.getOwnPropertyDescriptor(link, key)?.value;
    if (typeof value === 'function') return value as Method;
  }
  return undefined;
}
