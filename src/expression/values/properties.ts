import { isPromise } from '../../support/maybe-promise.js';
import { textOf } from './arithmetic.js';
import { valueAt } from './collection-methods.js';
import { isForbiddenName } from '../forbidden-names.js';
import { type Method, ownMethod } from './own-methods.js';
import { elementAt } from './string-methods.js';
import { Unknown, WRONG_TYPE } from './unknown.js';
import { elementsOf, isCollection, isMap, sizeOf } from './values.js';

const GLOBAL: unknown = globalThis;
const NOT_DATA = new Unknown('it is a function or a global, not data');
const FORBIDDEN = new Unknown('no rule may reach that name');
const NO_SUCH_PROPERTY = new Unknown('a value of that type has no such property');

export function isObject(value: unknown): value is Readonly<Record<string, unknown>> {
  return typeof value === 'function' || (typeof value === 'object' && value !== null);
}

/** Keeps functions and the global object from becoming values, however they were reached. */
export function asData(value: unknown): unknown {
  return typeof value === 'function' || value === GLOBAL ? NOT_DATA : value;
}

function storedProperty(object: Readonly<Record<string, unknown>>, name: string): unknown {
  if (typeof object === 'function' && (name === 'caller' || name === 'arguments')) return FORBIDDEN;
  return asData(object[name]);
}

function getterFor(value: object, name: string): Method | undefined {
  const suffix = name.charAt(0).toUpperCase() + name.slice(1);
  return ownMethod(value, `get${suffix}`) ?? ownMethod(value, `is${suffix}`);
}

/** What a Java getter would give: `empty` on a list, `owner` through `getOwner()`. */
function derivedProperty(value: unknown, name: string): unknown {
  const size = sizeOf(value);
  if (size !== undefined) {
    if (name === 'empty') return size === 0;
    if (name === 'length' || (name === 'size' && typeof value !== 'string')) return size;
    if (isMap(value)) return asData(value.get(name));
  }
  if (typeof value === 'string' && name === 'blank') return value.trim() === '';
  // Spring's authorities are objects with this one property. Ours are the strings themselves.
  if (typeof value === 'string' && name === 'authority') return value;
  if (!isObject(value)) return NO_SUCH_PROPERTY;

  const getter = getterFor(value, name);
  if (getter?.length === 0) return asData(getter.call(value));
  // A list where one object was expected must not pass for an object that lacks the property.
  return size === undefined ? undefined : NO_SUCH_PROPERTY;
}

/** `value.name`, for a value that is present and a name that the parser let through. */
export function readProperty(value: unknown, name: string): unknown {
  return propertyFrom(value, name, isObject(value) ? storedProperty(value, name) : undefined);
}

/** Like `readProperty`, but given what was already read, since a getter such as a lazy relation must run only once. */
export function propertyFrom(value: unknown, name: string, stored: unknown): unknown {
  return stored === undefined ? derivedProperty(value, name) : asData(stored);
}

/** True for a value that is present, and has nothing under that name: no property, entry or getter. */
export function lacksProperty(value: unknown, name: string): boolean {
  if (!isObject(value)) return value !== undefined && value !== null;
  if (name in value || isPromise(value)) return false;
  return isMap(value) ? !value.has(name) : getterFor(value, name) === undefined;
}

/** `value[key]`, for a value that is present. The key may be a user's text. */
export function readIndex(value: unknown, key: unknown): unknown {
  if (typeof value === 'string') return elementAt(value, key);
  if (isCollection(value)) return asData(elementAt(elementsOf(value), key));
  if (isMap(value)) return asData(valueAt(value, key));
  const name = textOf(key);
  if (name === undefined || !isObject(value)) return WRONG_TYPE;
  return isForbiddenName(name) ? FORBIDDEN : storedProperty(value, name);
}
