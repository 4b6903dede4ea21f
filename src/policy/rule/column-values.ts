import { types } from 'node:util';
import { equals } from '../../expression/values/comparison.js';
import { decimalText, isDecimalText } from '../../expression/values/decimal.js';
import { Unknown } from '../../expression/values/unknown.js';
import { isAbsent, isNumeric } from '../../expression/values/values.js';
import { type ColumnMetadata, type ColumnType, columnTypeOf } from '../schema/column-type.js';
import { dataSourceOf } from '../schema/data-sources.js';
import { attempt, isDay, unpadded } from '../schema/id-parser.js';

const NOT_OF_TYPE = new Unknown("the value is not of the column's type");

const PROBES: Partial<Record<ColumnType['kind'], readonly unknown[]>> = {
  integer: [0, 1, 7, -3, 120],
  decimal: [0, 1, 12.5, -0.25, 120],
  float: [0, 1, 12.5, -0.25, 120],
  text: ['', 'a', ' Zoë, B ', '007'],
  uuid: ['0b7e3c1a-5d2f-4a6b-9c8d-1e2f3a4b5c6d'],
};

/** A number where one can hold it with no rounding; else a bigint, or for a fraction its plain text. */
function exactNumber(value: unknown): unknown {
  if (!isDecimalText(value)) return isNumeric(value) ? value : NOT_OF_TYPE;
  const text = value.includes('.') ? value.replace(/\.?0*$/, '') : value;
  const number = Number(text);
  if (!text.includes('.')) return Number.isSafeInteger(number) ? number : BigInt(text);
  return decimalText(number) === text ? number : text;
}

/** True for a transformer that changes no value, such as one that turns a driver's decimal text into a number. */
function changesNothing({ kind, transformer }: ColumnType): boolean {
  const isKept = (probe: unknown): boolean => {
    if (transformer === undefined) return true;
    if (typeof probe === 'string') return attempt(transformer.from, probe) === probe;
    return [probe, String(probe)].every((stored) =>
      equals(exactNumber(attempt(transformer.from, stored)), probe),
    );
  };
  return PROBES[kind]?.every(isKept) ?? false;
}

const ruleTypes = new WeakMap<ColumnMetadata, ColumnType>();

/** The column's type as rules see it: with a transformer only if that makes a difference. */
export function ruleTypeOf(column: ColumnMetadata): ColumnType {
  let type = ruleTypes.get(column);
  if (type === undefined) {
    const stored = columnTypeOf(column);
    type = stored.transformer && changesNothing(stored) ? { ...stored, transformer: undefined } : stored;
    ruleTypes.set(column, type);
  }
  return type;
}

function ofType(column: ColumnMetadata, type: ColumnType, value: unknown): unknown {
  switch (type.kind) {
    case 'integer': {
      const number = exactNumber(value);
      return typeof number === 'bigint' || Number.isInteger(number) ? number : NOT_OF_TYPE;
    }
    case 'decimal':
    case 'float':
      return exactNumber(value);
    case 'text':
    case 'uuid': {
      const text = isNumeric(value) ? decimalText(value) : value;
      if (typeof text !== 'string') return NOT_OF_TYPE;
      if (type.kind === 'uuid' && !type.uuidAsText) return text.toLowerCase();
      return type.dialect === 'postgres' && type.name === 'character' ? unpadded(text) : text;
    }
    case 'enum':
      return type.members.find((member) => equals(member, value)) ?? NOT_OF_TYPE;
    case 'boolean':
      return typeof value === 'boolean' ? value : NOT_OF_TYPE;
    case 'day': {
      const { driver } = dataSourceOf(column.entityMetadata);
      const day: unknown = types.isDate(value) ? driver.preparePersistentValue(value, column) : value;
      return typeof day === 'string' && isDay(day) ? day : NOT_OF_TYPE;
    }
    case 'timestamp':
      if (typeof value === 'string') return new Date(value);
      return types.isDate(value) ? value : NOT_OF_TYPE;
    default:
      return value;
  }
}

/**
 * A column's value as a rule reads it. Drivers differ in whether a number comes as text, and a new row may hold
 * what the database would coerce, such as 'DRAFT' for the enum value 'draft'.
 */
export function ruleValueOf(column: ColumnMetadata, value: unknown): unknown {
  if (isAbsent(value)) return null;
  // TypeORM takes a function for a piece of SQL.
  if (typeof value === 'function') return NOT_OF_TYPE;
  const type = ruleTypeOf(column);
  return type.transformer || Number.isNaN(value) ? value : ofType(column, type, value);
}

/** Why SQL cannot see this column as a rule does, if it cannot. */
export function whyNotInSql(column: ColumnMetadata): string | undefined {
  const { transformer, kind } = ruleTypeOf(column);
  if (column.isVirtualProperty) return 'it is a virtual column';
  if (String(column.type).includes('json')) return 'JSON has a null of its own, and SQL cannot look into it';
  if (transformer === undefined || kind === 'enum' || kind === 'boolean') return undefined;
  const [first, second] = [attempt(transformer.to, 'a'), attempt(transformer.to, 'a')];
  if (typeof first === 'string' && first !== second) return 'its transformer stores one value in many ways';
  return undefined;
}
