// For a page, PostgreSQL plans `EXISTS` as a join, and probes it for row after row until the page is full. Where the keys
// that pass are few, it is several times quicker to collect them first, as in `"projectId" = ANY (ARRAY(SELECT …))`.
import { type ColumnMetadata, columnTypeOf } from '../schema/column-type.js';
import type { Condition, Sql } from './condition.js';

function startsIndex(column: ColumnMetadata): boolean {
  const { primaryColumns, indices, uniques } = column.entityMetadata;
  const keys = [
    primaryColumns,
    ...[...indices.filter(({ where }) => !where), ...uniques].map((it) => it.columns),
  ];
  return keys.some(([first]) => first?.databaseName === column.databaseName);
}

const suitable = new WeakMap<ColumnMetadata, boolean>();

/** Whether an index can look the array's keys up. With none, each row would be compared with each key. */
export function takesKeyArray({ rootColumn: column }: Sql): boolean {
  if (column === undefined) return false;
  let suits = suitable.get(column);
  if (suits === undefined) {
    const { dialect, kind } = columnTypeOf(column);
    const isTable = column.entityMetadata.tableType !== 'view';
    suits =
      dialect === 'postgres' && isTable && ['integer', 'uuid', 'text'].includes(kind) && startsIndex(column);
    suitable.set(column, suits);
  }
  return suits;
}

/** Whether the rows that pass name the caller themselves, so that there are only as many as one person has. */
export function isCallersOwn(condition: Condition): boolean {
  if (typeof condition === 'boolean') return false;
  if (condition.kind === 'AND') return condition.items.some(isCallersOwn);
  return condition.kind === 'OR'
    ? condition.items.every(isCallersOwn)
    : condition.kind === 'test' && condition.namesOwner === true;
}

export function amongKeys(column: string, select: string): string {
  return `${column} = ANY (ARRAY(${select}))`;
}
