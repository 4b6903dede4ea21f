import { types } from 'node:util';
import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { type ColumnMetadata, columnTypeOf } from '../../../policy/schema/column-type.js';
import { dataSourceOf } from '../../../policy/schema/data-sources.js';
import { idParserFor, isPlainValue, parseStored, unpadded } from '../../../policy/schema/id-parser.js';
import { holderIn, loadedOn } from '../../../policy/rule/scoped-lists.js';
import type { Key } from '../../sql/key-conditions.js';

/** Values as the database gets them, by the column's name in the database. */
export type RowValues = ReadonlyMap<string, unknown>;

export const isAbsent = (value: unknown): value is null | undefined => value === null || value === undefined;

/** A property's value as the database gets it. A function stands for SQL, and is left as it is. */
export function toStored(column: ColumnMetadata, value: unknown): unknown {
  if (typeof value === 'function') return value;
  return dataSourceOf(column.entityMetadata).driver.preparePersistentValue(value, column);
}

/** A column's default. It stays a function where it is SQL other than NULL, an integer or a quoted text. */
export function defaultOf({ default: declared }: ColumnMetadata): unknown {
  if (typeof declared !== 'function') return declared ?? null;
  const sql = String((declared as () => unknown)()).trim();
  if (/^null$/i.test(sql)) return null;
  return /^(?:0|-?[1-9]\d*)$/.test(sql) ? sql : (/^'([^'\\]*)'$/.exec(sql)?.[1] ?? declared);
}

export function toProperty(column: ColumnMetadata, stored: unknown): unknown {
  return dataSourceOf(column.entityMetadata).driver.prepareHydratedValue(stored, column);
}

/** An id from outside, such as the caller's, as this column stores it. Absent if it cannot hold it. */
export function storedId(column: ColumnMetadata, id: unknown): unknown {
  const parsed = isAbsent(id) ? undefined : idParserFor(column)(id);
  return parsed?.kind === 'valid' ? parsed.value : undefined;
}

/** A column's value on an object. TypeORM's own way to read it would set off a lazy relation. */
export function valueOn(row: ObjectLiteral, column: ColumnMetadata): unknown {
  const { relationMetadata: relation, referencedColumn, isVirtual, propertyName } = column;
  if (!relation || !referencedColumn || column.entityMetadata.isJunction) return column.getEntityValue(row);
  const related = loadedOn(relation, row);
  if (!isPlainValue(related) && typeof related === 'object' && related !== null)
    return valueOn(related, referencedColumn);
  return isVirtual && propertyName === relation.propertyName
    ? related
    : holderIn(row, relation)?.[propertyName];
}

export function valuesOn(row: ObjectLiteral, columns: readonly ColumnMetadata[]): RowValues {
  return new Map(columns.map((column) => [column.databaseName, toStored(column, valueOn(row, column))]));
}

/** The values of both, those of `later` where both have one. */
export function merged(earlier: RowValues, later: RowValues): RowValues {
  if (earlier.size === 0) return later;
  const values = new Map(earlier);
  for (const [name, value] of later) values.set(name, value);
  return values;
}

export function keyIn(values: RowValues, columns: readonly ColumnMetadata[]): Key {
  return columns.map(({ databaseName }) => values.get(databaseName));
}

export function keyOn(row: ObjectLiteral, columns: readonly ColumnMetadata[]): Key {
  return columns.map((column) => toStored(column, valueOn(row, column)));
}

/** `jsonb` does not keep the order of an object's keys. */
function inKeyOrder(json: string): string {
  const sorted = (_: string, value: unknown): unknown =>
    typeof value === 'object' && value !== null && !Array.isArray(value)
      ? Object.fromEntries(Object.entries(value).sort(([one], [other]) => (one < other ? -1 : 1)))
      : value;
  try {
    return JSON.stringify(JSON.parse(json), sorted);
  } catch {
    return json;
  }
}

/** Whether every database stores the value as the same text. `true` may become '1' or 'true', and 1e21 '1.0e+21'. */
const hasOneSpelling = (value: unknown): boolean =>
  typeof value === 'string' || typeof value === 'bigint' || Number.isSafeInteger(value);

/** Equal only for values that are stored alike. The first word keeps bytes apart from their hexadecimal text. */
function textOf(column: ColumnMetadata, value: unknown): string | null {
  if (isAbsent(value)) return null;
  if (column.type === 'jsonb' || column.type === 'json')
    return `json ${inKeyOrder(typeof value === 'string' ? value : JSON.stringify(value))}`;
  if (typeof value === 'object') {
    if (types.isUint8Array(value)) return `bytes ${Buffer.from(value).toString('hex')}`;
    return types.isDate(value) ? `date ${value.getTime()}` : `object ${JSON.stringify(value)}`;
  }
  const { kind, name, dialect } = columnTypeOf(column);
  const text = String(typeof value === 'boolean' ? Number(value) : (value as string));
  if ((kind === 'text' || kind === 'uuid') && !hasOneSpelling(value)) return `${typeof value} ${text}`;
  if (dialect === 'postgres' && name === 'character') return `text ${unpadded(text)}`;
  if (kind === 'decimal' && /^-?\d+\.\d*$/.test(text)) return `text ${text.replace(/\.?0*$/, '')}`;
  return `text ${kind === 'uuid' && dialect !== 'sqlite' ? text.toLowerCase() : text}`;
}

/** False for a value that no row has, and that a database would fail on, or take for another: MySQL reads '1abc' as 1. */
export function isPossible(column: ColumnMetadata, value: unknown): boolean {
  if (isAbsent(value) || !isPlainValue(value)) return false;
  const type = columnTypeOf(column);
  // MySQL compares any column with a number as a number, so `false` and 0 are equal to almost every text.
  if (typeof value === 'boolean' && type.kind !== 'boolean') return false;
  if (typeof value === 'number' && ['uuid', 'binary', 'day', 'timestamp'].includes(type.kind)) return false;
  if (typeof value === 'number' && type.kind === 'text' && !hasOneSpelling(value)) return false;
  const isStrict =
    type.dialect === 'postgres' &&
    ['uuid', 'enum', 'decimal', 'day', 'text'].includes(type.kind) &&
    !type.uuidAsText;
  return value === '' && type.kind === 'text'
    ? true
    : !(isStrict || type.kind === 'integer') || parseStored(type, value).kind === 'valid';
}

/**
 * True where the column is sure to keep the value as it is, so that a lookup by that value finds the row. A database
 * may round 7.501 to 7.50, drop the milliseconds of a time, or cut the spaces off a text that is too long.
 */
export function isStoredAsGiven(column: ColumnMetadata, value: unknown): boolean {
  if (!isPossible(column, value)) return false;
  const type = columnTypeOf(column);
  if (type.dialect === 'sqlite') return true;
  const length = Number(dataSourceOf(column.entityMetadata).driver.getColumnLength(column)) || Infinity;
  const parsed = parseStored(type, value);
  switch (type.uuidAsText ? 'text' : type.kind) {
    case 'text': {
      const text = typeof value === 'string' || typeof value === 'number' ? String(value) : undefined;
      return text !== undefined && Array.from(text).length <= length && !text.endsWith(' ');
    }
    case 'decimal': {
      const scale = column.scale ?? (type.dialect === 'postgres' && !type.precision ? Infinity : 0);
      return parsed.kind === 'valid' && (parsed.text.split('.')[1]?.length ?? 0) <= scale;
    }
    case 'timestamp': {
      const digits = type.precision ?? (type.dialect === 'postgres' ? 6 : 0);
      return types.isDate(value) && value.getMilliseconds() % 10 ** Math.max(0, 3 - digits) === 0;
    }
    case 'binary':
      return (
        types.isUint8Array(value) &&
        (type.name === 'binary' ? value.length === length : value.length <= length)
      );
    case 'boolean':
      return typeof value === 'boolean' || value === 0 || value === 1;
    case 'float':
      return false;
    default:
      return parsed.kind === 'valid';
  }
}

/** A key as text, for maps. Unlike a collation, it tells `alice` from `ALICE`. */
export function labelOf(columns: readonly ColumnMetadata[], key: Key): string {
  const [only] = columns;
  if (only && columns.length === 1) return textOf(only, key[0]) ?? 'null';
  return JSON.stringify(columns.map((column, index) => textOf(column, key[index])));
}

export function isSame(column: ColumnMetadata, one: unknown, other: unknown): boolean {
  if (typeof one === 'function') return false;
  if (isAbsent(one) || isAbsent(other)) return isAbsent(one) && isAbsent(other);
  return one === other || textOf(column, one) === textOf(column, other);
}

/** Tells a row from every other in the data source. */
export function rowName(
  metadata: EntityMetadata,
  key: Key,
  label = labelOf(metadata.primaryColumns, key),
): string {
  return `${metadata.tablePath}\0${label}`;
}

/** An entity-like object that has only the properties of these columns, nested where they are embedded. */
export function withValues(values: readonly (readonly [ColumnMetadata, unknown])[]): ObjectLiteral {
  const row: ObjectLiteral = {};
  for (const [{ propertyPath }, value] of values) {
    const names = propertyPath.split('.');
    const last = names.pop() ?? '';
    names.reduce((holder, name) => (holder[name] ??= {}) as ObjectLiteral, row)[last] = value;
  }
  return row;
}
