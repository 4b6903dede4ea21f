import { equals } from '../../../expression/values/comparison.js';
import { decimalText, isDecimalText } from '../../../expression/values/decimal.js';
import { isNumeric } from '../../../expression/values/values.js';
import type { ColumnType } from '../../schema/column-type.js';
import { type Condition, type Sql, test } from '../../conditions/condition.js';
import { matchStored } from '../../conditions/exact-match.js';
import { attempt, isStorableText, parseStored } from '../../schema/id-parser.js';
import type { Cell, Outcome } from './terms.js';

const NO_ROW = Symbol('no row can hold this');
const UNKNOWN = Symbol('this cannot be compared with the column');

export const isNumberType = ({ kind }: ColumnType): boolean =>
  kind === 'integer' || kind === 'decimal' || kind === 'float';

/** Types whose values reach a rule as text. */
export const isTextType = ({ kind }: ColumnType): boolean =>
  kind === 'text' || kind === 'uuid' || kind === 'day';

export const comparesAsDouble = ({ kind, dialect }: ColumnType): boolean =>
  kind === 'float' || (kind === 'decimal' && dialect === 'sqlite');

/** A test that is true or false for every value of its cells. */
export function either(sql: Sql, strictIn: readonly Sql[], opposite?: Sql): Outcome & object {
  const ifFalse: Condition = test(opposite ?? ((writer) => `NOT (${sql(writer)})`), strictIn);
  return { ifTrue: test(sql, strictIn), ifFalse, isTotal: true };
}

function storedPlain(type: ColumnType, value: unknown): unknown {
  if (value === null) return NO_ROW;
  if (typeof value !== 'string' && !isNumeric(value)) return UNKNOWN;
  const text = typeof value === 'string' ? value : decimalText(value);
  if (text === undefined) return NO_ROW;
  if (comparesAsDouble(type))
    return isDecimalText(text) && decimalText(Number(text)) === text ? Number(text) : NO_ROW;
  if (type.kind === 'text' || type.uuidAsText) return isStorableText(text) ? text : NO_ROW;
  // Only the one spelling in which a driver gives the value is equal to it.
  const id = parseStored(type, text);
  return id.kind === 'valid' && id.text === text && text !== '-0' ? id.value : NO_ROW;
}

/** What a cell that equals `value` would hold. */
function storedFor(type: ColumnType, value: unknown): unknown {
  const { transformer } = type;
  if (transformer === undefined || value === null) return storedPlain(type, value);
  const stored = value === undefined ? undefined : attempt(transformer.to, value);
  const isEqual =
    stored === undefined || stored === null ? undefined : equals(attempt(transformer.from, stored), value);
  if (isEqual === undefined) return UNKNOWN;
  return isEqual ? storedPlain(type, stored) : NO_ROW;
}

/** Past 2^53 a number may be a neighbouring id that was rounded: it is unequal to others, but equal to none. */
function isRounded(type: ColumnType, value: unknown): boolean {
  return typeof value === 'number' && Math.abs(value) > Number.MAX_SAFE_INTEGER && !comparesAsDouble(type);
}

/** Whether the cell equals one of the values, as `==` would say. */
export function equalsAny({ sql, type }: Cell, values: readonly unknown[]): Outcome {
  const certain: unknown[] = [];
  const possible: unknown[] = [];
  let hasUnknown = false;
  for (const value of values) {
    const stored = storedFor(type, value);
    if (stored === UNKNOWN) hasUnknown = true;
    else if (stored !== NO_ROW) {
      possible.push(stored);
      if (!isRounded(type, value)) certain.push(stored);
    }
  }
  // In a rule a UUID is text like any other, so its case counts.
  const asMatched: ColumnType = type.uuidAsText ? { ...type, uuidAsText: false, looseText: true } : type;
  const matches =
    (stored: readonly unknown[]): Sql =>
    (writer) =>
      matchStored(asMatched, sql(writer), stored, writer.parameter);
  return {
    ifTrue: certain.length > 0 && test(matches(certain), [sql]),
    ifFalse:
      !hasUnknown && (possible.length === 0 || test((writer) => `NOT (${matches(possible)(writer)})`, [sql])),
    isTotal: !hasUnknown && certain.length === possible.length,
  };
}
