import { types } from 'node:util';
import { isPromise } from '../../support/maybe-promise.js';
import { compareDecimalTexts, decimalText, isDecimalText } from './decimal.js';
import { ownMethod } from './own-methods.js';
import type { ComparisonOperator } from '../parse/syntax-tree.js';
import { isList, isNumeric, type Numeric } from './values.js';

/** A three-valued truth, in which `undefined` is unknown. */
export type Truth = boolean | undefined;

// A list may hold itself, so lists that nest deeper than this compare as unknown.
const MAX_LIST_DEPTH = 4;

export function not(truth: Truth): Truth {
  return truth === undefined ? undefined : !truth;
}

/** Three-valued "or" over items. */
export function anyHolds<Item>(items: Iterable<Item>, test: (item: Item) => Truth): Truth {
  let result: Truth = false;
  for (const item of items) {
    const truth = test(item);
    if (truth === true) return true;
    if (truth === undefined) result = undefined;
  }
  return result;
}

/** Three-valued "and" over items. */
export function allHold<Item>(items: Iterable<Item>, test: (item: Item) => Truth): Truth {
  return not(anyHolds(items, (item) => not(test(item))));
}

function numberEquals(number: Numeric, other: unknown): Truth {
  if (typeof other !== 'string' && !isNumeric(other)) return undefined;
  if (typeof other === typeof number) return number === other;
  if (decimalText(number) !== (typeof other === 'string' ? other : decimalText(other))) return false;
  // Past 2^53 a number may be a neighbouring id that was rounded before it got here.
  const inexact = typeof number === 'number' ? number : other;
  return typeof inexact === 'number' && Math.abs(inexact) > Number.MAX_SAFE_INTEGER ? undefined : true;
}

function listsEqual(left: readonly unknown[], right: readonly unknown[], depth: number): Truth {
  if (left.length !== right.length) return false;
  return allHold(left.keys(), (index) => valuesEqual(left[index], right[index], depth));
}

function setsEqual(left: ReadonlySet<unknown>, right: ReadonlySet<unknown>, depth: number): Truth {
  const covers = (whole: ReadonlySet<unknown>, part: ReadonlySet<unknown>): Truth =>
    allHold(part, (item) =>
      whole.has(item)
        ? valuesEqual(item, item, depth)
        : anyHolds(whole, (own) => valuesEqual(own, item, depth)),
    );
  return left.size === right.size && allHold([covers(left, right), covers(right, left)], (truth) => truth);
}

function objectsEqual(left: object, right: object, depth: number): Truth {
  if (isPromise(left) || isPromise(right) || depth > MAX_LIST_DEPTH) return undefined;
  if (types.isDate(left) && types.isDate(right)) return equals(left.getTime(), right.getTime());
  if (isList(left) && isList(right)) return listsEqual(left, right, depth + 1);
  if (types.isSet(left) && types.isSet(right)) return setsEqual(left, right, depth + 1);
  if (types.isUint8Array(left) && types.isUint8Array(right)) return Buffer.compare(left, right) === 0;
  if (left === right) return true;
  // Two objects may be two loads of one row, so being distinct does not make them unequal.
  const method = ownMethod(left, 'equals');
  if (method === undefined || types.isAsyncFunction(method)) return undefined;
  const answer = method.call(left, right);
  return typeof answer === 'boolean' ? answer : undefined;
}

function valuesEqual(left: unknown, right: unknown, depth: number): Truth {
  if (left === undefined || right === undefined) return undefined;
  if (left === null || right === null) return left === right || isPromise(left ?? right) ? undefined : false;
  if (isNumeric(left)) return numberEquals(left, right);
  if (isNumeric(right)) return numberEquals(right, left);
  if (typeof left !== typeof right || typeof left === 'number') return undefined;
  return typeof left === 'object' ? objectsEqual(left, right, depth) : left === right;
}

/** `left == right`, where neither is the literal `null`. */
export function equals(left: unknown, right: unknown): Truth {
  if (typeof left === 'string' && typeof right === 'string') return left === right;
  if (typeof left === 'number' && typeof right === 'number') {
    return Number.isNaN(left) || Number.isNaN(right) ? undefined : left === right;
  }
  return valuesEqual(left, right, 0);
}

function sign<Value extends Numeric | string>(left: Value, right: Value): number {
  return left < right ? -1 : left > right ? 1 : 0;
}

function asDecimalText(value: unknown): string | undefined {
  if (isNumeric(value)) return decimalText(value);
  return isDecimalText(value) ? value : undefined;
}

/** -1, 0 or 1; `undefined` when the two have no order. Decimal text is ordered as a number, on either side. */
export function order(left: unknown, right: unknown): number | undefined {
  if (isNumeric(left) && isNumeric(right)) return sign(left, right);
  const leftDecimal = asDecimalText(left);
  const rightDecimal = asDecimalText(right);
  if (leftDecimal !== undefined && rightDecimal !== undefined) {
    return compareDecimalTexts(leftDecimal, rightDecimal);
  }
  if (typeof left === 'string' && typeof right === 'string') return sign(left, right);
  return types.isDate(left) && types.isDate(right) ? order(left.getTime(), right.getTime()) : undefined;
}

type Comparison = (left: unknown, right: unknown) => Truth;

function ordering(holds: (sign: number) => boolean): Comparison {
  return (left, right) => {
    const result = order(left, right);
    return result === undefined ? undefined : holds(result);
  };
}

export const COMPARE: Readonly<Record<ComparisonOperator, Comparison>> = {
  '==': equals,
  '!=': (left, right) => not(equals(left, right)),
  '<': ordering((result) => result < 0),
  '<=': ordering((result) => result <= 0),
  '>': ordering((result) => result > 0),
  '>=': ordering((result) => result >= 0),
};

/** `value between {low, high}`, with both ends included. */
export function isBetween(value: unknown, range: unknown): Truth {
  if (!isList(range) || range.length !== 2) return undefined;
  return allHold([COMPARE['>='](value, range[0]), COMPARE['<='](value, range[1])], (truth) => truth);
}
