// PostgreSQL finds all keys that a recursive rule grants before it gives the first row of a page. It is then quicker to
// look their rows up, as in `"folderId" = ANY (ARRAY(…))`, than to plan a join. A rule that does not recurse keeps its
// EXISTS, with which the planner can stop early for a caller who has many rows.
import { type ColumnMetadata, columnTypeOf } from '../schema/column-type.js';
import type { Sql } from './condition.js';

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

export function amongKeys(column: string, select: string): string {
  return `${column} = ANY (ARRAY(${select}))`;
}
