import { Stream } from 'node:stream';
import { types } from 'node:util';
import { StreamableFile } from '@nestjs/common';
import { chainOf, descriptorOf, memberKeysOf } from '../reflection/class-members.js';
import { hasDeclarations, type MemberKey } from '../reflection/declarations.js';
import { sourceOf } from '../reflection/function-source.js';
import { isLazy } from './lazy-values.js';
import { originalOf } from '../reflection/wrapped-methods.js';

const hasRules = (object: object): boolean => chainOf(object).some(hasDeclarations);

/** True for an object that holds data. Dates, buffers, streams and the like are plain values, and are never copied. */
export function isContainer(value: unknown): value is object {
  if (typeof value !== 'object' || value === null) return false;
  if (Array.isArray(value) || types.isSet(value) || types.isMap(value)) return true;
  const isBuiltIn = types.isDate(value) || types.isRegExp(value) || ArrayBuffer.isView(value);
  const isStream = value instanceof Stream || value instanceof StreamableFile || 'pipeTo' in value;
  return !(isBuiltIn || isStream || isLazy(value)) || hasRules(value);
}

export function getterOf(prototype: object, key: MemberKey): object | undefined {
  return Reflect.get(descriptorOf(prototype, key) ?? {}, 'get') as object | undefined;
}

const privateReaders = new WeakMap<object, readonly MemberKey[]>();

/** The getters and methods that read a `#private` field, which no copy can have. */
export function privateReadersOf(object: object): readonly MemberKey[] {
  const prototype = Reflect.getPrototypeOf(object);
  if (prototype === null) return [];
  let readers = privateReaders.get(prototype);
  if (readers === undefined) {
    readers = memberKeysOf(prototype).filter((key) => {
      const code = getterOf(prototype, key) ?? originalOf(prototype, key);
      return code !== undefined && sourceOf(code).includes('.#');
    });
    privateReaders.set(prototype, readers);
  }
  return readers;
}

/** What a serializer could get out of `#private` fields. */
function privateContentsOf(object: object): unknown[] {
  return privateReadersOf(object).flatMap((key) => {
    if (key !== 'toJSON' && getterOf(object, key) === undefined) return [];
    try {
      const value: unknown = Reflect.get(object, key);
      return [key === 'toJSON' ? (value as () => unknown).call(object) : value];
    } catch {
      return [];
    }
  });
}

function contentsOf(container: object): Iterable<unknown> {
  if (types.isSet(container)) return container;
  if (types.isMap(container)) return [...container].flat();
  const values = Object.values(container) as unknown[];
  return privateReadersOf(container).length === 0 ? values : [...values, ...privateContentsOf(container)];
}

/** Bounds the search, since a getter that makes a new object each time, such as `inverse()`, gives an endless graph. */
const MOST_PRIVATE_OBJECTS = 10_000;

/**
 * The containers from which a marked object can be reached, the marked ones included. A lazy value may yet
 * give one, so it counts as marked. Iterative, because a returned graph may be deep or have cycles.
 * `known` has the answers of earlier searches, and gets this one's, so that no container is looked into twice.
 */
export function containersReaching(
  root: object,
  isMarked: (object: object) => boolean,
  known = new Map<object, boolean>(),
): Set<object> {
  const parents = new Map<object, object[]>([[root, []]]);
  const reaching = new Set<object>();
  let privateObjects = 0;
  for (const container of parents.keys()) {
    // Past the limit, an object's private fields are not searched. It is copied, and its copy judges what is read.
    const isPastLimit = privateReadersOf(container).length > 0 && ++privateObjects > MOST_PRIVATE_OBJECTS;
    if (isPastLimit || isMarked(container)) reaching.add(container);
    for (const child of isPastLimit ? (Object.values(container) as unknown[]) : contentsOf(container)) {
      if (!isContainer(child)) {
        if (isLazy(child)) reaching.add(container);
        continue;
      }
      if (known.get(child) === true) reaching.add(container);
      if (known.has(child)) continue;
      const others = parents.get(child);
      if (others === undefined) parents.set(child, [container]);
      else others.push(container);
    }
  }
  for (const container of reaching) parents.get(container)?.forEach((parent) => reaching.add(parent));
  for (const container of parents.keys()) known.set(container, reaching.has(container));
  return reaching;
}

/** Those of `containers` that are among `targets`, or hold one of them at any depth. */
export function holdersOf(targets: Iterable<object>, containers: Iterable<object>): Set<object> {
  const parents = new Map<unknown, object[]>();
  for (const container of containers) {
    const isCollection = types.isSet(container) || types.isMap(container);
    for (const child of isCollection ? contentsOf(container) : (Object.values(container) as unknown[])) {
      if (typeof child !== 'object') continue;
      if (!parents.has(child)) parents.set(child, []);
      parents.get(child)?.push(container);
    }
  }
  const holders = new Set(targets);
  for (const holder of holders) parents.get(holder)?.forEach((parent) => holders.add(parent));
  return holders;
}

export function emptyLike(original: object): object {
  if (Array.isArray(original)) return [];
  if (types.isSet(original)) return new Set();
  return types.isMap(original) ? new Map() : (Object.create(Reflect.getPrototypeOf(original)) as object);
}

export function define(copy: object, key: MemberKey, value: unknown, enumerable = true): void {
  Object.defineProperty(copy, key, { value, enumerable, writable: true, configurable: true });
}

/** Fills the copy of a Set or a Map. False for any other container. */
export function fillCollection(original: object, copy: object, copyOf: (value: unknown) => unknown): boolean {
  if (types.isSet(original)) for (const item of original) (copy as Set<unknown>).add(copyOf(item));
  if (types.isMap(original))
    for (const [key, item] of original) (copy as Map<unknown, unknown>).set(copyOf(key), copyOf(item));
  return types.isSet(original) || types.isMap(original);
}

/** Copies every container in `root` that can be copied, and gives a map from each original to its copy. */
export function deepCopies(root: unknown): Map<unknown, object> {
  const containers = isContainer(root) ? [...containersReaching(root, () => true)] : [];
  const originals = containers.filter((container) => privateReadersOf(container).length === 0);
  const copies = new Map<unknown, object>(originals.map((original) => [original, emptyLike(original)]));
  const copyOf = (value: unknown): unknown => copies.get(value) ?? value;
  for (const original of originals) {
    const copy = copyOf(original) as object;
    if (fillCollection(original, copy, copyOf)) continue;
    for (const [key, value] of Object.entries(original)) define(copy, key, copyOf(value));
  }
  return copies;
}
