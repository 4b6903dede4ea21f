import { addOrConcatenate, calculate } from '../../../expression/values/arithmetic.js';
import { isDecimalText } from '../../../expression/values/decimal.js';
import type { ArithmeticOperator } from '../../../expression/parse/syntax-tree.js';
import { isUnknown } from '../../../expression/values/unknown.js';
import { isNumeric } from '../../../expression/values/values.js';
import type { ColumnType } from '../../schema/column-type.js';
import { type Condition, type Sql, whenPresent } from '../../conditions/condition.js';
import { asDouble } from '../../schema/dialect.js';
import { RowNeededError } from '../row-needed.error.js';
import { doubleOf } from './comparison.js';
import type { Term } from './terms.js';

/** Any decimal of so many digits comes back from a double unchanged. */
const DOUBLE_DIGITS = 15;

/** SQL computes with doubles, as JavaScript does, so only columns that a double holds exactly can take part. */
export function canCalculate({ kind, name, precision, transformer }: ColumnType): boolean {
  if (transformer) return false;
  if (kind === 'decimal') return precision !== undefined && precision <= DOUBLE_DIGITS;
  return kind === 'float' || (kind === 'integer' && !/big|int8/.test(name));
}

export function resultTypeOf(operand: ColumnType): ColumnType {
  return { ...operand, kind: 'float', name: 'double' };
}

export function whereCalculated(
  operator: ArithmeticOperator,
  left: Term,
  right: Term,
  then: (term: Term) => Condition,
): Condition {
  if (!left.sql && !right.sql) {
    const value =
      operator === '+'
        ? addOrConcatenate(left.value, right.value)
        : calculate(operator, left.value, right.value);
    return !isUnknown(value) && then({ value });
  }
  const [operand] = [left, right].flatMap((term) => (term.sql ? [term.type] : []));
  if (operand === undefined) return false;
  const [first, second] = [left, right].map((term): Sql | undefined => {
    if (term.sql) return doubleOf(term);
    const { value } = term;
    if (operator === '+' && typeof value === 'string' && !isDecimalText(value)) {
      throw new RowNeededError('it joins text to a column');
    }
    if (!isNumeric(value)) return undefined;
    if (Math.abs(Number(value)) > Number.MAX_SAFE_INTEGER)
      throw new RowNeededError('it computes with a number past 2^53');
    return (writer) => asDouble(operand.dialect, writer.parameter(Number(value)));
  });
  if (first === undefined || second === undefined) return false;
  const type = resultTypeOf(operand);
  if (operator !== '/')
    return then({ type, sql: (writer) => `(${first(writer)} ${operator} ${second(writer)})` });
  // Division by zero is unknown, and must not fail the statement.
  const sql: Sql = (writer) => `(${first(writer)} / NULLIF(${second(writer)}, 0))`;
  return whenPresent(sql, then({ type, sql }));
}
