import { types } from 'node:util';
import { textOf } from './arithmetic.js';
import { COLLECTION_METHODS, MAP_METHODS } from './collection-methods.js';
import { COMPARE, equals, order } from './comparison.js';
import { callDirectly } from '../environment.js';
import { isForbiddenName } from '../forbidden-names.js';
import { ownMethod } from './own-methods.js';
import { asData, isObject, readProperty } from './properties.js';
import { STRING_METHODS, type BuiltInMethod } from './string-methods.js';
import { Unknown, WRONG_TYPE } from './unknown.js';
import { isCollection, isMap, isNumeric, isPlainObject } from './values.js';

const NO_SUCH_METHOD = new Unknown('the value has no such method that a rule may call');

const DATE_METHODS: Readonly<Record<string, BuiltInMethod<Date>>> = {
  'getTime/0': (date) => date.getTime(),
  'toISOString/0': (date) => (Number.isNaN(date.getTime()) ? WRONG_TYPE : date.toISOString()),
  'before/1': (date, other) => COMPARE['<'](date, other) ?? WRONG_TYPE,
  'isBefore/1': (date, other) => COMPARE['<'](date, other) ?? WRONG_TYPE,
  'after/1': (date, other) => COMPARE['>'](date, other) ?? WRONG_TYPE,
  'isAfter/1': (date, other) => COMPARE['>'](date, other) ?? WRONG_TYPE,
};

const COMMON_METHODS: Readonly<Record<string, BuiltInMethod<unknown>>> = {
  'equals/1': (value, other) => equals(value, other) ?? WRONG_TYPE,
  'compareTo/1': (value, other) => order(value, other) ?? WRONG_TYPE,
  'toString/0': (value) => textOf(value) ?? WRONG_TYPE,
  'intValue/0': wholePart,
  'longValue/0': wholePart,
  'doubleValue/0': (value) => (isNumeric(value) ? Number(value) : WRONG_TYPE),
};

function wholePart(value: unknown): unknown {
  if (!isNumeric(value)) return WRONG_TYPE;
  return typeof value === 'bigint' ? value : Math.trunc(value);
}

/** The property that `getX()` or `isX()` stands for. */
export function propertyOfGetter(method: string, arity: number): string | undefined {
  const suffix = arity === 0 ? /^(?:get|is)(\p{Lu}.*)$/u.exec(method)?.[1] : undefined;
  if (suffix === undefined) return undefined;
  // As in Java, getURL() reads URL.
  const name = /^\p{Lu}{2}/u.test(suffix) ? suffix : suffix.charAt(0).toLowerCase() + suffix.slice(1);
  return isForbiddenName(name) ? undefined : name;
}

export type Invocation = (args: unknown[]) => unknown;

/**
 * Finds the method for a value that is present: the application's own, else Java's for that type, else the
 * property behind a getter.
 */
export function methodFinder(
  name: string,
  arity: number,
  callTrusted = callDirectly,
): (value: unknown) => Invocation | undefined {
  const signature = `${name}/${arity}`;
  const property = propertyOfGetter(name, arity);
  const onString = STRING_METHODS[signature];
  const onCollection = COLLECTION_METHODS[signature];
  const onMap = MAP_METHODS[signature];
  const onDate = DATE_METHODS[signature];
  const onAny = COMMON_METHODS[signature];

  return (value) => {
    if (typeof value === 'string' && onString) return ([first, second]) => onString(value, first, second);
    if (isObject(value)) {
      const own = ownMethod(value, name);
      if (own) return (args) => callTrusted(() => own.apply(value, args));
      if (onCollection && isCollection(value)) return ([first, second]) => onCollection(value, first, second);
      if (onMap && isMap(value)) return ([first, second]) => onMap(value, first, second);
      if (onDate && types.isDate(value)) return ([first, second]) => onDate(value, first, second);
      if (onMap && isPlainObject(value) && (property === undefined || !(property in value))) {
        return ([first, second]) => onMap(new Map(Object.entries(value)), first, second);
      }
      if (property !== undefined && !types.isDate(value)) return () => readProperty(value, property);
    }
    return onAny && (([first, second]) => onAny(value, first, second));
  };
}

export function invoke(method: Invocation | undefined, args: unknown[]): unknown {
  return method ? asData(method(args)) : NO_SUCH_METHOD;
}
