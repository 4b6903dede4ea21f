import { types } from 'node:util';
import { COMPARE } from '../../../expression/values/comparison.js';
import { decimalText, isDecimalText } from '../../../expression/values/decimal.js';
import type { ComparisonOperator } from '../../../expression/parse/syntax-tree.js';
import { isNumeric } from '../../../expression/values/values.js';
import type { ColumnType } from '../../schema/column-type.js';
import type { Sql } from '../../conditions/condition.js';
import {
  asDouble,
  asExactNumber,
  asText,
  exactParameter,
  exactText,
  inMilliseconds,
  timestampParameter,
} from '../../schema/dialect.js';
import { isDay, isStorableDate, isStorableText } from '../../schema/id-parser.js';
import { RowNeededError } from '../row-needed.error.js';
import { comparesAsDouble, either, equalsAny, isNumberType, isTextType } from './equality.js';
import { anyOutcome, type Cell, negated, type Outcome, type Term } from './terms.js';

type Operator = ComparisonOperator;

const MIRRORED = { '==': '==', '!=': '!=', '<': '>', '<=': '>=', '>': '<', '>=': '<=' } as const;
const OPPOSITE = { '==': '!=', '!=': '==', '<': '>=', '<=': '>', '>': '<=', '>=': '<' } as const;
const IN_SQL = { '==': '=', '!=': '<>', '<': '<', '<=': '<=', '>': '>', '>=': '>=' } as const;
/** MySQL's DECIMAL holds no more. */
const [WHOLE_DIGITS, FRACTION_DIGITS] = [35, 30];

const isEquality = (operator: Operator): boolean => operator === '==' || operator === '!=';

/** Whether SQL can compare the two as memory does. `undefined` stands for a value that is known before the query. */
export function canCompare(
  operator: Operator,
  left: ColumnType | undefined,
  right: ColumnType | undefined,
): boolean {
  const [first, second] = left ? [left, right] : [right, left];
  if (first === undefined) return true;
  if (first.transformer || second?.transformer) {
    return isEquality(operator) && !second && ['text', 'uuid', 'integer'].includes(first.kind);
  }
  const both = (is: (type: ColumnType) => boolean): boolean => is(first) && (!second || is(second));
  if (both(isNumberType) || both(({ kind }) => kind === 'day')) return true;
  if (both(({ kind }) => kind === 'timestamp')) return both(({ name }) => name === first.name);
  // Text is not ordered: rules order '10' after '9', and no collation does.
  return isEquality(operator) && both((type) => isTextType(type) || type.kind === 'integer');
}

function plainly(operator: Operator, left: Sql, right: Sql, cells: readonly Cell[]): Outcome {
  const written =
    (symbol: Operator): Sql =>
    (writer) =>
      `${left(writer)} ${IN_SQL[symbol]} ${right(writer)}`;
  return either(
    written(operator),
    cells.map(({ sql }) => sql),
    written(OPPOSITE[operator]),
  );
}

/** A term as text that compares byte for byte. */
export function exactTextOf(term: Term, { dialect }: ColumnType): Sql {
  if (term.sql) {
    const { sql, type } = term;
    const needsCast = type.kind !== 'text' && dialect !== 'postgres';
    return (writer) => exactText(dialect, needsCast ? asText(dialect, sql(writer)) : sql(writer));
  }
  if (!isStorableText(String(term.value)))
    throw new RowNeededError('it is given text that no database can hold');
  return (writer) => exactParameter(dialect, String(term.value), writer.parameter);
}

export function doubleOf({ sql, type }: Cell): Sql {
  return type.kind === 'float' ? sql : (writer) => asDouble(type.dialect, sql(writer));
}

function compareCells(operator: Operator, left: Cell, right: Cell): Outcome {
  const cells = [left, right];
  const on = (form: (cell: Cell) => Sql): Outcome => plainly(operator, form(left), form(right), cells);
  const { dialect, kind } = left.type;
  if (kind === 'timestamp')
    return on(
      ({ sql }) =>
        (writer) =>
          inMilliseconds(dialect, sql(writer)),
    );
  if (cells.every(({ type }) => isNumberType(type))) {
    return on(cells.some(({ type }) => type.kind === 'float') ? doubleOf : ({ sql }) => sql);
  }
  const isExact = cells.every(({ type }) => type.kind === kind && !type.looseText && !type.uuidAsText);
  return on((cell) => (isExact ? cell.sql : exactTextOf(cell, cell.type)));
}

function orderInteger(operator: Operator, cell: Cell, text: string): Outcome {
  const { min, max, dialect } = cell.type;
  const [whole = '', fraction = ''] = text.split('.');
  const hasFraction = /[1-9]/.test(fraction);
  const floor = BigInt(whole) - (hasFraction && text.startsWith('-') ? 1n : 0n);
  // x < 2.5 is x < 3, and x > 2.5 is x > 2. An integer bound keeps the index usable.
  const bound = hasFraction && (operator === '<' || operator === '>=') ? floor + 1n : floor;
  if (bound < min || bound > max) return COMPARE[operator](min, bound);
  const isSafe = Number.isSafeInteger(Number(bound));
  const parameter: Sql = (writer) =>
    isSafe ? writer.parameter(Number(bound)) : asExactNumber(dialect, writer.parameter(String(bound)));
  return plainly(operator, cell.sql, parameter, [cell]);
}

function orderNumber(operator: Operator, cell: Cell, value: unknown): Outcome {
  const text = isNumeric(value) ? decimalText(value) : value;
  if (!isDecimalText(text)) return COMPARE[operator](0, value);
  if (cell.type.kind === 'integer') return orderInteger(operator, cell, text);
  if (!Number.isFinite(Number(text))) return COMPARE[operator](0, value);
  if (comparesAsDouble(cell.type))
    return plainly(operator, cell.sql, (writer) => writer.parameter(Number(text)), [cell]);
  const { dialect } = cell.type;
  const [whole = '', fraction = ''] = text.split('.');
  if (dialect === 'mysql' && (whole.length > WHOLE_DIGITS || fraction.length > FRACTION_DIGITS)) {
    throw new RowNeededError('it is given a number with more digits than MySQL can hold');
  }
  return plainly(
    operator,
    cell.sql,
    (writer) => asExactNumber(dialect, writer.parameter(text), fraction.length),
    [cell],
  );
}

/** A stored time may be finer than a `Date`, which drops the rest. So every comparison is made with `<` and a whole millisecond. */
function compareTimestamp(operator: Operator, cell: Cell, value: unknown): Outcome {
  if (!types.isDate(value) || !isStorableDate(value)) return COMPARE[operator](new Date(0), value);
  const isBefore = (offset: number): Outcome => {
    const moment = timestampParameter(cell.type.dialect, new Date(value.getTime() + offset));
    // SQLite's own timestamps have no fraction, and as text they would sort before '.000'.
    const bound = typeof moment === 'string' ? moment.replace(/\.000$/, '') : moment;
    return plainly('<', cell.sql, (writer) => writer.parameter(bound), [cell]);
  };
  if (operator === '<' || operator === '<=') return isBefore(operator === '<' ? 0 : 1);
  if (operator === '>' || operator === '>=') return negated(isBefore(operator === '>' ? 1 : 0));
  const differs = anyOutcome([isBefore(0), negated(isBefore(1))]);
  return operator === '!=' ? differs : negated(differs);
}

function compareWithKnown(operator: Operator, cell: Cell, value: unknown): Outcome {
  const { type } = cell;
  if (type.kind === 'timestamp') return compareTimestamp(operator, cell, value);
  if (isEquality(operator))
    return operator === '==' ? equalsAny(cell, [value]) : negated(equalsAny(cell, [value]));
  if (isNumberType(type)) return orderNumber(operator, cell, value);
  if (typeof value !== 'string') return undefined;
  return isDay(value)
    ? plainly(operator, cell.sql, (writer) => writer.parameter(value), [cell])
    : plainly(operator, exactTextOf(cell, type), exactTextOf({ value }, type), [cell]);
}

/** `left operator right`, where neither is the literal `null`. */
export function compare(operator: Operator, left: Term, right: Term): Outcome {
  if (left.sql)
    return right.sql ? compareCells(operator, left, right) : compareWithKnown(operator, left, right.value);
  return right.sql
    ? compareWithKnown(MIRRORED[operator], right, left.value)
    : COMPARE[operator](left.value, right.value);
}

/** `{items}.contains(wanted)`. */
export function isAmong(wanted: Term, items: readonly Term[]): Outcome {
  if (!wanted.sql && wanted.value === undefined) return undefined;
  const values = items.flatMap((item) => (item.sql ? [] : [item.value]));
  if (wanted.sql && wanted.type.kind !== 'timestamp' && values.length === items.length)
    return equalsAny(wanted, values);
  return anyOutcome(items.map((item) => compare('==', item, wanted)));
}

export function isWithin(value: Term, low: Term, high: Term): Outcome {
  return negated(anyOutcome([compare('<', value, low), compare('>', value, high)]));
}
