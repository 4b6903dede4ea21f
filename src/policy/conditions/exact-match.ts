import { type ColumnMetadata, type ColumnType, columnTypeOf } from '../schema/column-type.js';
import { asExactNumber, exactParameter, exactText } from '../schema/dialect.js';

/** Registers a bound value and gives its placeholder. */
export type Parameter = (value: unknown) => string;

function oneOf(sql: string, placeholders: readonly string[]): string {
  return placeholders.length === 1 ? `${sql} = ${placeholders[0]}` : `${sql} IN (${placeholders.join(', ')})`;
}

function placeholder({ dialect, kind, charset }: ColumnType, value: unknown, parameter: Parameter): string {
  const sql = parameter(value);
  if (dialect !== 'mysql' || typeof value !== 'string') return sql;
  if (kind === 'integer' || kind === 'decimal')
    return asExactNumber(dialect, sql, value.split('.')[1]?.length);
  // MySQL fails the whole statement on a character that the column's character set lacks.
  return kind === 'text' && charset && /^\w+$/.test(charset) && charset !== 'utf8mb4' && /[^ -~]/.test(value)
    ? `CAST(CONVERT(${sql} USING ${charset}) AS BINARY)`
    : sql;
}

/** Like `exactMatch`, for a type that is not simply a column's. */
export function matchStored(
  type: ColumnType,
  columnSql: string,
  values: readonly unknown[],
  parameter: Parameter,
): string {
  if (values.length === 0) return '1 = 0';
  const spellings = type.uuidAsText
    ? values.flatMap((value) => [value, String(value).toUpperCase()])
    : values;
  const indexed = oneOf(
    columnSql,
    spellings.map((value) => placeholder(type, value, parameter)),
  );
  if (!type.looseText) return indexed;
  // The first test finds candidates on the index, and the second drops those that only the collation calls equal.
  const exact = values.map((value) => exactParameter(type.dialect, String(value), parameter));
  return `(${indexed} AND ${oneOf(exactText(type.dialect, columnSql), exact)})`;
}

/** SQL that is true where the column holds exactly one of `values`, which come from its id parser. */
export function exactMatch(
  column: ColumnMetadata,
  columnSql: string,
  values: readonly unknown[],
  parameter: Parameter,
): string {
  return matchStored(columnTypeOf(column), columnSql, values, parameter);
}
