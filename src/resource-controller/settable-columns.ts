import type { EntityMetadata } from 'typeorm';
import type { ColumnMetadata } from '../policy/schema/column-type.js';
import { Problems } from '../support/config-error.js';
import { suggestion } from '../support/nearest-name.js';

const ALWAYS = ['visibility', 'description'];
const NEVER = ['id', 'ownerId', 'createdAt'];

/** The columns that a client may set. */
export function settableColumns(
  where: string,
  metadata: EntityMetadata,
  fields: readonly string[],
): ColumnMetadata[] {
  const problems = new Problems();
  const own = metadata.columns.filter((column) => !column.isVirtual && column.embeddedMetadata === undefined);
  const names = own.map(({ propertyName }) => propertyName);
  for (const field of fields) {
    if (NEVER.includes(field)) problems.add(where, `fields lists '${field}', which a client can never set.`);
    else if (!names.includes(field)) {
      problems.add(
        where,
        `fields lists '${field}', which is not a column of ${metadata.name}.${suggestion(field, names)}`,
      );
    }
  }
  problems.throwIfAny();
  return own.filter(({ propertyName }) => [...ALWAYS, ...fields].includes(propertyName));
}

const isComputed = (column: ColumnMetadata): boolean =>
  column.isVirtualProperty || column.asExpression !== undefined;

export const isInsertable = (column: ColumnMetadata): boolean => column.isInsert && !isComputed(column);

export const isUpdatable = (column: ColumnMetadata): boolean => column.isUpdate && !isComputed(column);

/** False where TypeORM would throw for an empty update, since it leaves out `undefined` and `update: false` columns. */
export function updatesAnything(metadata: EntityMetadata, changes: object): boolean {
  return Object.entries(changes).some(
    ([name, value]) => value !== undefined && metadata.findColumnWithPropertyPath(name)?.isUpdate !== false,
  );
}
