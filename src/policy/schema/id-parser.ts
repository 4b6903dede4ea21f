import { types } from 'node:util';
import { configError } from '../../support/config-error.js';
import {
  columnLabel,
  type ColumnMetadata,
  type ColumnType,
  columnTypeOf,
  type Transformer,
} from './column-type.js';
import { timestampParameter } from './dialect.js';
import type { ParsedId } from '../lookup/row-lookup.contract.js';

export type IdParser = (raw: unknown) => ParsedId;

const IMPOSSIBLE: ParsedId = { kind: 'impossible' };
const INTEGER = /^(?:0|-?[1-9]\d*)$/;
const DECIMAL = /^-?(?:0|[1-9]\d{0,34})(?:\.\d{1,30})?$/;
const UUID = /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/i;
const DAY = /^(?!0000)\d{4}-\d\d-\d\d$/;
const MOMENT = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d{1,3})?(?:Z|[+-]\d\d:\d\d)$/;
const LONGEST_INTEGER = 20;

const valid = (text: string, value: unknown = text): ParsedId => ({ kind: 'valid', text, value });
const malformed = (expected: string): ParsedId => ({ kind: 'malformed', expected });

/** False for a NUL, which PostgreSQL refuses, and for half a surrogate pair, which drivers turn into U+FFFD. */
export function isStorableText(text: string): boolean {
  return !text.includes('\0') && !/\p{Surrogate}/u.test(text);
}

export function isDay(text: string): boolean {
  const date = new Date(`${text}T00:00:00Z`);
  return DAY.test(text) && !Number.isNaN(date.getTime()) && date.toISOString().startsWith(text);
}

export function isStorableDate(date: Date): boolean {
  const year = date.getUTCFullYear();
  return year >= 1000 && year <= 9998;
}

/** A number past 2^53 has already been rounded, and so may stand for someone else's id. */
function textOf(raw: unknown): string | undefined {
  if (typeof raw === 'string') return raw;
  return typeof raw === 'bigint' || Number.isSafeInteger(raw) ? String(raw) : undefined;
}

// MySQL reads '1abc' as 1 and SQLite reads '1e1' as 10, so the id is parsed before it reaches the driver.
function parseInteger({ min, max }: ColumnType, raw: unknown): ParsedId {
  const text = textOf(raw);
  if (text === undefined || !INTEGER.test(text)) return malformed('an integer');
  if (text.length > LONGEST_INTEGER) return IMPOSSIBLE;
  const number = Number(text);
  const isSafe = Number.isSafeInteger(number);
  const exact = isSafe ? number : BigInt(text);
  return exact < min || exact > max ? IMPOSSIBLE : valid(text, isSafe ? number : text);
}

/** Reads a value as the database stores it, that is, with no regard to a transformer. */
export function parseStored(type: ColumnType, raw: unknown): ParsedId {
  const text = textOf(raw);
  switch (type.kind) {
    case 'integer':
      return parseInteger(type, raw);
    case 'text':
      if (!text) return malformed('text that is not empty');
      return isStorableText(text) ? valid(text) : IMPOSSIBLE;
    case 'uuid':
      return text !== undefined && UUID.test(text) ? valid(text.toLowerCase()) : malformed('a UUID');
    case 'enum':
      return text !== undefined && type.members.some((member) => String(member) === text)
        ? valid(text)
        : malformed('one of the values that it can have');
    case 'boolean': {
      const word = typeof raw === 'boolean' ? String(raw) : text;
      return word === 'true' || word === 'false'
        ? valid(word, word === 'true' ? 1 : 0)
        : malformed('true or false');
    }
    case 'decimal':
    case 'float': {
      const digits = typeof raw === 'number' && !Number.isInteger(raw) ? String(raw) : text;
      if (digits === undefined || !DECIMAL.test(digits)) return malformed('a decimal number');
      return valid(digits.includes('.') ? digits.replace(/\.?0*$/, '') : digits);
    }
    case 'day':
      return text !== undefined && isDay(text) ? valid(text) : malformed('a date such as 2030-01-31');
    case 'timestamp': {
      const isMoment = text !== undefined && MOMENT.test(text) && isDay(text.slice(0, 10));
      const date = isMoment ? new Date(text) : raw;
      if (!types.isDate(date) || Number.isNaN(date.getTime())) return malformed('a time in ISO 8601 form');
      return isStorableDate(date)
        ? valid(date.toISOString(), timestampParameter(type.dialect, date))
        : IMPOSSIBLE;
    }
    case 'binary': {
      const hex = types.isUint8Array(raw) ? Buffer.from(raw).toString('hex') : raw;
      return typeof hex === 'string' && /^(?:[\da-f]{2})+$/i.test(hex)
        ? valid(hex.toLowerCase(), Buffer.from(hex, 'hex'))
        : malformed('hexadecimal text');
    }
    case 'other':
      return IMPOSSIBLE;
  }
}

export function isPlainValue(value: unknown): boolean {
  return (
    (typeof value !== 'object' && typeof value !== 'function') ||
    types.isDate(value) ||
    types.isUint8Array(value)
  );
}

/** Transformers are written for good values, and may throw on anything else. */
export function attempt(transform: (value: unknown) => unknown, value: unknown): unknown {
  try {
    return transform(value);
  } catch {
    return undefined;
  }
}

function spelling(value: unknown): string | undefined {
  const text = types.isDate(value) ? value.toJSON() : textOf(value);
  return text && UUID.test(text) ? text.toLowerCase() : (text ?? undefined);
}

function parseTransformed(type: ColumnType, { to, from }: Transformer, raw: unknown): ParsedId {
  const text = spelling(raw);
  if (!text) return malformed('a plain value');
  // From a URL the id is always text, but the transformer may expect the property's own type.
  const forms = INTEGER.test(text) ? [raw, text, Number(text), attempt(BigInt as never, text)] : [raw];
  for (const form of forms) {
    const stored = attempt(to, form);
    const parsed = parseStored(type, stored);
    // The way back shows that the transformer did not read '1abc' as 1, or 'ALICE' as 'alice'.
    if (parsed.kind === 'valid' && spelling(attempt(from, stored)) === text) return valid(text, parsed.value);
  }
  const asStored = parseStored(type, raw);
  if (asStored.kind !== 'valid') return asStored;
  // A value object cannot come from outside, so its stored form stands for it.
  const wrapped = attempt(from, asStored.value);
  return wrapped !== null && !isPlainValue(wrapped) ? asStored : IMPOSSIBLE;
}

/** Reads an id from outside as a value of this column, ready to bind. */
export function idParserFor(column: ColumnMetadata): IdParser {
  const type = columnTypeOf(column);
  if (type.kind === 'other') {
    throw configError(
      columnLabel(column),
      `a column of type ${type.name} cannot identify a row or a caller.`,
    );
  }
  const { transformer } = type;
  return transformer ? (raw) => parseTransformed(type, transformer, raw) : (raw) => parseStored(type, raw);
}

/** A column's value on an entity object, in the form that its id parser reads. */
export function idOn(column: ColumnMetadata, row: object): unknown {
  const value: unknown = column.getEntityValue(row);
  const { transformer, dialect, name } = columnTypeOf(column);
  if (typeof value === 'string' && dialect === 'postgres' && name === 'character') return unpadded(value);
  return transformer && value !== null && !isPlainValue(value) ? attempt(transformer.to, value) : value;
}

/** PostgreSQL pads a char(n) when it is read, though the padding is no part of the value. */
export function unpadded(text: string): string {
  let end = text.length;
  while (text[end - 1] === ' ') end--;
  return text.slice(0, end);
}
