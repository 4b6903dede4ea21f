import { types } from 'node:util';
import { BadRequestException } from '@nestjs/common';
import { type ColumnMetadata, type ColumnType, columnTypeOf } from '../policy/schema/column-type.js';
import { isStorableText, parseStored } from '../policy/schema/id-parser.js';

/** The size of MariaDB's `text`. It is the limit everywhere, so that the answer does not depend on the database. */
const MOST_TEXT_BYTES = 65_535;
/** The length that a varchar gets on MariaDB when it declares none. */
const DEFAULT_LENGTH = 255;
const LARGEST_FLOAT = 3.4e38;
const TIME_OF_DAY = /^(([01]?\d|2[0-3]):[0-5]?\d(:[0-5]?\d(\.\d+)?)?|24:00(:00)?)$/;

function textProblem(column: ColumnMetadata, { name }: ColumnType, value: unknown): string | undefined {
  if (typeof value !== 'string' || !isStorableText(value)) return 'must be text';
  if (/^(medium|long)text$/.test(name)) return undefined;
  if (Buffer.byteLength(value) > MOST_TEXT_BYTES) return `must be at most ${MOST_TEXT_BYTES} bytes long`;
  const length = Number(column.length) || (name.includes('char') ? DEFAULT_LENGTH : Infinity);
  // Databases count code points, while a string's `length` counts UTF-16 units.
  return Array.from(value).length > length ? `must be at most ${length} characters long` : undefined;
}

function timeProblem({ dialect }: ColumnType, value: unknown): string | undefined {
  // Only SQLite needs this check, since it stores any text. The servers refuse a bad time, and know more forms.
  const isTime = typeof value === 'string' && (dialect !== 'sqlite' || TIME_OF_DAY.test(value));
  return isTime ? undefined : 'must be a time such as 12:30:00';
}

/** The database rounds to the scale first, so 999.995 does not fit a `decimal(5,2)`. */
function fitsDecimal({ precision, scale = 0 }: ColumnMetadata, text: string): boolean {
  if (!precision) return true;
  const [whole = '', fraction = ''] = text.replace('-', '').split('.');
  // These are the digits that are kept, and the one after them that decides the rounding.
  const length = Math.max(whole.length + scale + 1, 0);
  const digits = BigInt((whole + fraction).padEnd(length, '0').slice(0, length));
  return (digits + 5n) / 10n < 10n ** BigInt(precision);
}

function scalarProblem(column: ColumnMetadata, type: ColumnType, value: unknown): string | undefined {
  if (type.kind === 'boolean') return typeof value === 'boolean' ? undefined : 'must be true or false';
  if (type.kind === 'enum') {
    return type.members.includes(value as string) ? undefined : `must be one of ${type.members.join(', ')}`;
  }
  // A bigint or a decimal travels as text, since JSON would round it.
  const needsNumber =
    type.kind === 'float' || (type.kind === 'integer' && !/^(bigint|int8)$/.test(type.name));
  if (needsNumber && typeof value !== 'number') return 'must be a number';
  if (type.kind === 'float')
    return Math.abs(value as number) <= LARGEST_FLOAT ? undefined : 'is out of range';
  const parsed = parseStored(type, value);
  if (parsed.kind === 'malformed') return `must be ${parsed.expected}`;
  const fits = parsed.kind === 'valid' && (type.kind !== 'decimal' || fitsDecimal(column, parsed.text));
  return fits ? undefined : 'is out of range';
}

function problemWith(column: ColumnMetadata, value: unknown): string | undefined {
  if (value === null) return column.isNullable ? undefined : 'must not be null';
  const type = columnTypeOf(column);
  if (column.propertyName === 'visibility') {
    return value === 'PRIVATE' || value === 'PUBLIC' ? undefined : 'must be PRIVATE or PUBLIC';
  }
  if (column.isArray || column.type === 'simple-array')
    return Array.isArray(value) ? undefined : 'must be a list';
  // Only the application knows what a transformer or a JSON column takes, and its DTO class can say so.
  if (type.transformer !== undefined) return undefined;
  if (type.kind === 'other') return column.type === 'time' ? timeProblem(type, value) : undefined;
  return type.kind === 'text' ? textProblem(column, type, value) : scalarProblem(column, type, value);
}

export function bodyOf(body: unknown): Record<string, unknown> {
  if (typeof body === 'object' && body !== null && !Array.isArray(body))
    return body as Record<string, unknown>;
  throw new BadRequestException('The body must be a JSON object');
}

/** The settable part of a body, checked against the columns. Everything else in it is left out. */
export function readFields(columns: readonly ColumnMetadata[], body: unknown): Record<string, unknown> {
  const given = bodyOf(body);
  const values: Record<string, unknown> = {};
  const problems: string[] = [];
  for (const column of columns) {
    const name = column.propertyName;
    const value = Object.hasOwn(given, name) ? given[name] : undefined;
    if (value === undefined) continue;
    const problem = problemWith(column, value);
    if (problem !== undefined) problems.push(`${name} ${problem}`);
    const isMoment = columnTypeOf(column).kind === 'timestamp' && value !== null && !types.isDate(value);
    values[name] = isMoment && problem === undefined ? new Date(value as string) : value;
  }
  if (problems.length > 0) throw new BadRequestException(problems);
  return values;
}

export function assertComplete(columns: readonly ColumnMetadata[], row: object): void {
  const missing = columns.filter(
    (column) =>
      !column.isNullable && column.default === undefined && column.getEntityValue(row) === undefined,
  );
  if (missing.length > 0)
    throw new BadRequestException(missing.map(({ propertyName }) => `${propertyName} is required`));
}
