import { types } from 'node:util';

export type Numeric = number | bigint;
export type Collection = readonly unknown[] | ReadonlySet<unknown>;

export function isAbsent(value: unknown): value is null | undefined {
  return value === null || value === undefined;
}

export function isNumeric(value: unknown): value is Numeric {
  return typeof value === 'bigint' || (typeof value === 'number' && !Number.isNaN(value));
}

export function isList(value: unknown): value is readonly unknown[] {
  return Array.isArray(value);
}

export function isCollection(value: unknown): value is Collection {
  return Array.isArray(value) || types.isSet(value);
}

export function isMap(value: unknown): value is ReadonlyMap<unknown, unknown> {
  return types.isMap(value);
}

/** True for an object literal or parsed JSON, also from another `vm` context. */
export function isPlainObject(value: object): boolean {
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

export function elementsOf(collection: Collection): readonly unknown[] {
  return isList(collection) ? collection : [...collection];
}

/** How many elements or characters there are, if the value is something that has them. */
export function sizeOf(value: unknown): number | undefined {
  if (typeof value === 'string' || isList(value)) return value.length;
  return types.isSet(value) || types.isMap(value) ? value.size : undefined;
}
