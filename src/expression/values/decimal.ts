import { MAX_DIGITS } from '../limits.js';
import type { Numeric } from './values.js';

const DECIMAL = /^-?\d+(?:\.\d+)?$/;

/** True for text such as drivers return for decimal and bigint columns: `'12.50'`, `'-7'`. */
export function isDecimalText(value: unknown): value is string {
  return typeof value === 'string' && value.length <= MAX_DIGITS && DECIMAL.test(value);
}

/** The one text that a number equals: no exponent, no padding. `undefined` when it is not finite. */
export function decimalText(value: Numeric): string | undefined {
  if (typeof value === 'bigint' || Number.isSafeInteger(value)) return String(value);
  if (!Number.isFinite(value)) return undefined;
  if (Number.isInteger(value)) return String(BigInt(value));
  const [mantissa = '', exponent] = String(Math.abs(value)).split('e-');
  if (exponent === undefined) return String(value);
  return `${value < 0 ? '-' : ''}0.${'0'.repeat(Number(exponent) - 1)}${mantissa.replace('.', '')}`;
}

/** Orders two decimal texts exactly: -1, 0 or 1. */
export function compareDecimalTexts(left: string, right: string): number {
  const [leftWhole, leftFraction = ''] = left.split('.');
  const [rightWhole, rightFraction = ''] = right.split('.');
  const scale = Math.max(leftFraction.length, rightFraction.length);
  const scaledLeft = BigInt(`${leftWhole}${leftFraction.padEnd(scale, '0')}`);
  const scaledRight = BigInt(`${rightWhole}${rightFraction.padEnd(scale, '0')}`);
  return scaledLeft < scaledRight ? -1 : scaledLeft > scaledRight ? 1 : 0;
}
