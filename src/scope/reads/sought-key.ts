import type { EntityMetadata } from 'typeorm';
import { tableName } from '../../policy/schema/dialect.js';
import { columnSql } from '../sql/key-conditions.js';
import type { ExpressionMap } from '../typeorm/internals.js';

const EQUALITY = /^([\w.]+) = (:\w+|\d+)$/;

/**
 * Where a query asks for one row by its primary key, as `findOneBy({ id })` does: that key, as a condition on the table.
 * A recursive rule then follows this row's parents, and need not find every row that the caller may read.
 */
export function soughtKey(
  { wheres }: ExpressionMap,
  metadata: EntityMetadata,
  alias: string,
): string | undefined {
  const values = new Map<string, string>();
  for (const { type, condition } of wheres) {
    if (type === 'or' || typeof condition !== 'string') return undefined;
    for (const part of condition.split(' AND ')) {
      const [, path, value] = EQUALITY.exec(part.replace(/^\(+|\)+$/g, '')) ?? [];
      // Anything but a plain equality, such as an OR, could let in other rows.
      if (path === undefined || value === undefined) return undefined;
      values.set(path, value);
    }
  }
  const tests = metadata.primaryColumns.flatMap((column) => {
    const value = values.get(`${alias}.${column.propertyPath}`);
    return value === undefined ? [] : `${columnSql(tableName(metadata), column)} = ${value}`;
  });
  return tests.length > 0 && tests.length === metadata.primaryColumns.length
    ? tests.join(' AND ')
    : undefined;
}
