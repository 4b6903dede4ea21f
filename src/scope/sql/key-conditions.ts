import type { ObjectLiteral } from 'typeorm';
import { type ColumnMetadata, columnTypeOf } from '../../policy/schema/column-type.js';
import { escapeName } from '../../policy/schema/dialect.js';
import { anyOf } from '../../policy/conditions/row-key.js';
import { groupedBy } from '../../support/grouped-by.js';

/** The values of some columns as the database gets them, in their order. */
export type Key = readonly unknown[];

const INTEGER = /^-?\d+$/;
/** This stays well within SQLite's limit on the number of parameters. */
const MOST_PARAMETERS = 500;

/** The named parameters of one statement. */
export class Parameters {
  private count = 0;

  constructor(
    readonly values: ObjectLiteral = {},
    private readonly prefix = 'scope_key_',
  ) {}

  readonly add = (value: unknown): string => {
    this.values[`${this.prefix}${this.count}`] = value;
    return `:${this.prefix}${this.count++}`;
  };
}

function valueSql(column: ColumnMetadata, value: unknown, { add }: Parameters): string {
  const { kind } = columnTypeOf(column);
  // An integer is written into the SQL. Digits are safe there, and do not count towards the limit on parameters.
  if (kind === 'integer' && INTEGER.test(String(value))) return String(value);
  // MySQL would compare a text column with a number as numbers, and lock every row to do so.
  return add(kind === 'text' && typeof value === 'number' ? String(value) : value);
}

export function columnSql(qualifier: string, { entityMetadata, databaseName }: ColumnMetadata): string {
  return `${qualifier}.${escapeName(entityMetadata, databaseName)}`;
}

export function hasKey(
  qualifier: string,
  columns: readonly ColumnMetadata[],
  key: Key,
  parameters: Parameters,
): string {
  const tests = columns.map(
    (column, index) => `${columnSql(qualifier, column)} = ${valueSql(column, key[index], parameters)}`,
  );
  return `(${tests.join(' AND ')})`;
}

/** A condition for the rows that have one of these keys, as the database compares them. */
export function hasOneOf(
  qualifier: string,
  columns: readonly ColumnMetadata[],
  keys: readonly Key[],
  parameters: Parameters,
): string {
  const [column, ...others] = columns;
  if (keys.length === 0 || column === undefined) return '(1 = 0)';
  if (keys.length === 1) return anyOf(keys.map((key) => hasKey(qualifier, columns, key, parameters)));
  if (others.length > 0) {
    // A database may test each row against every part of a long OR, so keys that start alike share one part.
    const parts = [...groupedBy(keys, ([first]) => first)].map(([first, alike]) => {
      const rests = alike.map((key) => key.slice(1));
      return `(${hasKey(qualifier, [column], [first], parameters)} AND ${hasOneOf(qualifier, others, rests, parameters)})`;
    });
    return anyOf(parts);
  }
  const values = keys.map(([value]) => value);
  const { dialect, kind } = columnTypeOf(column);
  const sql = columnSql(qualifier, column);
  if (dialect === 'postgres' && kind !== 'integer') return `(${sql} = ANY(${parameters.add(values)}))`;
  const isLongText =
    values.length > MOST_PARAMETERS &&
    kind !== 'integer' &&
    values.every((value) => typeof value === 'string');
  if (dialect === 'sqlite' && isLongText)
    return `(${sql} IN (SELECT "value" FROM json_each(${parameters.add(JSON.stringify(values))})))`;
  return `(${sql} IN (${values.map((value) => valueSql(column, value, parameters)).join(', ')}))`;
}

/** An SQL expression for the position, among `keys`, of the first one that a row has. */
export function positionAmong(
  qualifier: string,
  columns: readonly ColumnMetadata[],
  keys: readonly Key[],
  parameters: Parameters,
): string {
  const cases = keys.map((key, index) => `WHEN ${hasKey(qualifier, columns, key, parameters)} THEN ${index}`);
  return `(CASE ${cases.join(' ')} END)`;
}
