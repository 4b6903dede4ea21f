import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { dataSourceOf } from '../policy/schema/data-sources.js';
import { covers, type ReadGuard } from '../scope/fields/field-guards.js';
import { pathsUnder, removeProperty } from '../scope/fields/hidden-properties.js';
import { scopeOf } from '../scope/scoped-call.js';
import { configError } from '../support/config-error.js';

function readGuardsOf(metadata: EntityMetadata): readonly ReadGuard[] {
  return scopeOf(dataSourceOf(metadata)).fields.hidingIn(metadata.tablePath);
}

export const hasHiddenFields = (metadata: EntityMetadata): boolean => readGuardsOf(metadata).length > 0;

/** Takes away every field that has a `read` rule, for a row on which those rules could not be judged. */
export function withoutHiddenFields<Row extends ObjectLiteral>(metadata: EntityMetadata, row: Row): Row {
  for (const guard of readGuardsOf(metadata))
    for (const path of pathsUnder(guard, metadata)) removeProperty(row, path);
  return row;
}

/** Refuses a `by` column that is a hidden field, since 403 in place of 404 would confirm a guess at its value. */
export function assertNotHidden(where: string, metadata: EntityMetadata, by: string): void {
  const columns = metadata.findColumnsWithPropertyPath(by);
  if (!readGuardsOf(metadata).some((guard) => columns.some((column) => covers(guard, column)))) return;
  throw configError(
    where,
    `by names '${by}', which has a read rule in ${metadata.name}'s fields, so a route's status would tell its value.\n` +
      'Find rows by another column, or remove that rule.',
  );
}
