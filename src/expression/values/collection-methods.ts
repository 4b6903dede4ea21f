import { anyHolds, equals, type Truth } from './comparison.js';
import { MAX_NESTED_VISITS } from '../limits.js';
import { elementAt, slice, type BuiltInMethod } from './string-methods.js';
import { TOO_LARGE, WRONG_TYPE } from './unknown.js';
import { elementsOf, isCollection, isList, sizeOf, type Collection } from './values.js';

type AnyMap = ReadonlyMap<unknown, unknown>;

/** Elements are compared as by `==`, so one certain match settles it, and a missing value is in nothing. */
export function contains(items: Iterable<unknown>, wanted: unknown): Truth {
  return wanted === undefined ? undefined : anyHolds(items, (item) => equals(item, wanted));
}

function collectionContains(items: Collection, wanted: unknown): Truth {
  const isKey = typeof wanted === 'string' || Number.isSafeInteger(wanted);
  return (isKey && !isList(items) && items.has(wanted)) || contains(items, wanted);
}

/** A key by which to look an id up. Two values with the same key are certainly equal. */
function keyOf(value: unknown): string | undefined {
  const hasKey = typeof value === 'string' || typeof value === 'bigint' || Number.isSafeInteger(value);
  return hasKey ? String(value) : undefined;
}

/** Both lists may come from a request, so ids are looked up by key, and searches for the rest are bounded. */
function containsAll(items: Collection, wanted: unknown): unknown {
  if (!isCollection(wanted)) return WRONG_TYPE;
  const elements = elementsOf(items);
  const keys = new Set(elements.map(keyOf));
  keys.delete(undefined);
  let visits = 0;
  let result: unknown = true;
  for (const item of wanted) {
    if (keys.has(keyOf(item))) continue;
    if (visits > MAX_NESTED_VISITS) return TOO_LARGE;
    visits += elements.length;
    const truth = contains(elements, item);
    if (truth === false) return false;
    if (truth === undefined) result = WRONG_TYPE;
  }
  return result;
}

function indexAmong(items: readonly unknown[], wanted: unknown, positions: Iterable<number>): unknown {
  if (wanted === undefined) return WRONG_TYPE;
  for (const position of positions) {
    const truth = equals(items[position], wanted);
    if (truth !== false) return truth ? position : WRONG_TYPE;
  }
  return -1;
}

/** The value under a key that is equal as by `==`; `undefined` when there is none. */
export function valueAt(map: AnyMap, key: unknown): unknown {
  if (key === undefined || key === null) return WRONG_TYPE;
  if (map.has(key)) return map.get(key);
  let missing: unknown;
  for (const [candidate, value] of map) {
    const truth = equals(candidate, key);
    if (truth) return value;
    if (truth === undefined) missing = WRONG_TYPE;
  }
  return missing;
}

export function entriesOf(map: AnyMap): { readonly key: unknown; readonly value: unknown }[] {
  return Array.from(map, ([key, value]) => ({ key, value }));
}

function onElements(method: BuiltInMethod<readonly unknown[]>): BuiltInMethod<Collection> {
  return (items, first, second) => method(elementsOf(items), first, second);
}

/** The methods that a rule may call on arrays and Sets, by name and number of arguments. */
export const COLLECTION_METHODS: Readonly<Record<string, BuiltInMethod<Collection>>> = {
  'size/0': sizeOf,
  'isEmpty/0': (items) => sizeOf(items) === 0,
  'contains/1': (items, wanted) => collectionContains(items, wanted) ?? WRONG_TYPE,
  'includes/1': (items, wanted) => collectionContains(items, wanted) ?? WRONG_TYPE,
  'has/1': (items, wanted) => collectionContains(items, wanted) ?? WRONG_TYPE,
  'containsAll/1': containsAll,
  'get/1': onElements(elementAt),
  'getFirst/0': onElements((items) => elementAt(items, 0)),
  'getLast/0': onElements((items) => elementAt(items, items.length - 1)),
  'indexOf/1': onElements((items, wanted) => indexAmong(items, wanted, items.keys())),
  'lastIndexOf/1': onElements((items, wanted) => indexAmong(items, wanted, [...items.keys()].reverse())),
  'subList/2': onElements(slice),
};

/** The methods that a rule may call on Maps, and on plain objects seen as Maps. */
export const MAP_METHODS: Readonly<Record<string, BuiltInMethod<AnyMap>>> = {
  'size/0': (map) => map.size,
  'isEmpty/0': (map) => map.size === 0,
  'containsKey/1': (map, key) => contains(map.keys(), key) ?? WRONG_TYPE,
  'has/1': (map, key) => contains(map.keys(), key) ?? WRONG_TYPE,
  'containsValue/1': (map, value) => contains(map.values(), value) ?? WRONG_TYPE,
  'get/1': valueAt,
  'getOrDefault/2': (map, key, fallback) => {
    const value = valueAt(map, key);
    return value === undefined ? fallback : value;
  },
  'keySet/0': (map) => new Set(map.keys()),
  'values/0': (map) => [...map.values()],
  'entrySet/0': entriesOf,
};
