import { decimalText, isDecimalText } from './decimal.js';
import { MAX_DIGITS, MAX_TEXT_LENGTH } from '../limits.js';
import type { ArithmeticOperator } from '../parse/syntax-tree.js';
import { NOT_A_NUMBER, TOO_LARGE, Unknown, WRONG_TYPE } from './unknown.js';
import { isNumeric, type Numeric } from './values.js';

const INTEGER_LIMIT = 10n ** BigInt(MAX_DIGITS);
const AMBIGUOUS_SUM = new Unknown('+ could mean adding or joining, since a number is given as text');

const ON_NUMBERS: Readonly<Record<ArithmeticOperator, (left: number, right: number) => number>> = {
  '+': (left, right) => left + right,
  '-': (left, right) => left - right,
  '*': (left, right) => left * right,
  '/': (left, right) => left / right,
  '%': (left, right) => left % right,
  '^': (left, right) => left ** right,
};

function integerPower(base: bigint, exponent: bigint): bigint | undefined {
  if (exponent < 0n) return undefined;
  const digits = Math.log10(Math.abs(Number(base))) * Number(exponent);
  // The result's size is estimated first, since computing a huge power would block the process.
  return digits > MAX_DIGITS || exponent > BigInt(Number.MAX_SAFE_INTEGER) ? INTEGER_LIMIT : base ** exponent;
}

/** Each gives `undefined` where the result is no integer. */
const ON_INTEGERS: Readonly<Record<ArithmeticOperator, (left: bigint, right: bigint) => bigint | undefined>> =
  {
    '+': (left, right) => left + right,
    '-': (left, right) => left - right,
    '*': (left, right) => left * right,
    '/': (left, right) => (right !== 0n && left % right === 0n ? left / right : undefined),
    '%': (left, right) => (right === 0n ? undefined : left % right),
    '^': integerPower,
  };

function isExactInteger(value: Numeric): boolean {
  return typeof value === 'bigint' || Number.isSafeInteger(value);
}

/** Integers stay exact: a result that a number would round becomes a bigint. */
export function calculate(operator: ArithmeticOperator, left: unknown, right: unknown): Numeric | Unknown {
  if (!isNumeric(left) || !isNumeric(right)) return WRONG_TYPE;
  const result = ON_NUMBERS[operator](Number(left), Number(right));
  const areNumbers = typeof left === 'number' && typeof right === 'number';
  if (areNumbers && Math.abs(result) <= Number.MAX_SAFE_INTEGER) return result;
  if (isExactInteger(left) && isExactInteger(right)) {
    const exact = ON_INTEGERS[operator](BigInt(left), BigInt(right));
    if (exact !== undefined) {
      if (exact >= INTEGER_LIMIT || exact <= -INTEGER_LIMIT) return TOO_LARGE;
      return Number.isSafeInteger(Number(exact)) ? Number(exact) : exact;
    }
  }
  return Number.isFinite(result) ? result : NOT_A_NUMBER;
}

/** The text of a string, number or boolean. Nothing else has one, so `null` never becomes `'null'`. */
export function textOf(value: unknown): string | undefined {
  if (isNumeric(value)) return decimalText(value);
  return typeof value === 'string' || typeof value === 'boolean' ? String(value) : undefined;
}

export function concatenate(left: unknown, right: unknown): string | Unknown {
  const head = textOf(left);
  const tail = textOf(right);
  if (head === undefined || tail === undefined) return WRONG_TYPE;
  return head.length + tail.length > MAX_TEXT_LENGTH ? TOO_LARGE : head + tail;
}

/** `+` where the rule does not show whether it adds or joins. */
export function addOrConcatenate(left: unknown, right: unknown): unknown {
  if (typeof left !== 'string' && typeof right !== 'string') return calculate('+', left, right);
  // Drivers give decimals as text. Joined, '12.50' + 900 would be '12.50900', and pass a limit that the sum does not.
  const isAmbiguous = [left, right].every((value) => isNumeric(value) || isDecimalText(value));
  return isAmbiguous ? AMBIGUOUS_SUM : concatenate(left, right);
}
