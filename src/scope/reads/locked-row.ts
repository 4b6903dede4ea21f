import type { ObjectLiteral } from 'typeorm';
import type { ColumnMetadata } from '../../policy/schema/column-type.js';
import { mainEntityOf, type SelectBuilder } from '../typeorm/internals.js';
import { isSame } from '../writes/rows/row-values.js';
import type { Write } from '../writes/write.js';

/**
 * TypeORM's first query in the `save` of one object reads that object's row, which the write has just read and locked.
 * This gives the raw result of that query without sending it, unless it selects anything but the row's plain columns.
 */
export function lockedRowFor(builder: SelectBuilder, write: Write): ObjectLiteral[] | undefined {
  const { lockedRow } = write;
  write.lockedRow = undefined;
  const metadata = mainEntityOf(builder);
  if (!lockedRow?.record || metadata !== lockedRow.table.metadata) return undefined;
  if (builder.expressionMap.joinAttributes.length > 0) return undefined;
  // The object may have changed since it was locked, and TypeORM may now ask for another row or for more.
  const sought: unknown[] = Object.values(builder.expressionMap.parameters);
  const { primaryColumns } = metadata;
  const isSought = (column: ColumnMetadata, index: number): boolean =>
    isSame(column, sought[index], lockedRow.key[index]);
  if (sought.length !== primaryColumns.length || !primaryColumns.every(isSought)) return undefined;
  const prefix = `${builder.escape(builder.alias)}.`;
  const raw: ObjectLiteral = {};
  for (const { selection, aliasName } of builder.buildEscapedEntityColumnSelects(builder.alias, metadata)) {
    const name = selection.slice(prefix.length);
    if (aliasName === undefined || !selection.startsWith(prefix) || !lockedRow.record.has(name))
      return undefined;
    raw[aliasName] = lockedRow.record.get(name);
  }
  return [raw];
}
