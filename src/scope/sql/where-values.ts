import { type DataSource, type EntityMetadata, InstanceChecker, TypeORMError } from 'typeorm';
import { isPlainValue } from '../../policy/schema/id-parser.js';
import { currentCall, REPOSITORY, scopeOf } from '../scoped-call.js';

/**
 * Whether `undefined` or `null` in a condition throws. It always does in a `ScopedRepository`. In other scoped calls it
 * does for a protected entity, unless the data source sets `invalidWhereValuesBehavior`.
 */
export function refusesAbsentValues(dataSource: DataSource, metadata: EntityMetadata | undefined): boolean {
  const scope = scopeOf(dataSource);
  if (currentCall(scope)?.seesAllRows) return false;
  if (REPOSITORY in dataSource) return true;
  const { invalidWhereValuesBehavior } = dataSource.options as { invalidWhereValuesBehavior?: unknown };
  return metadata !== undefined && invalidWhereValuesBehavior === undefined && scope.protects(metadata);
}

// Depending on its version and settings, TypeORM drops such a condition, and so matches more rows than were meant.
function refuse(value: null | undefined, place: string): never {
  const fix = value === null ? 'To match NULL, use IsNull().' : 'To match any value, leave the property out.';
  throw new TypeORMError(`${place} is ${String(value)} in a where condition. ${fix}`);
}

/** A loaded row, as in `where: { project }`, may have NULL columns. Its key keeps the match narrow without them. */
function isNamedByKey(metadata: EntityMetadata, value: object, byKey: boolean): boolean {
  if (byKey) return metadata.hasAllPrimaryKeys(value);
  const { target, primaryColumns } = metadata;
  const isLoaded = typeof target === 'function' && value instanceof target;
  return (
    isLoaded &&
    metadata.hasAllPrimaryKeys(value) &&
    primaryColumns.every((column) => isPlainValue(column.getEntityValue(value)))
  );
}

function check(
  metadata: EntityMetadata | undefined,
  where: unknown,
  place: string,
  prefix: string,
  byKey: boolean,
): void {
  if (where === undefined || where === null) refuse(where, place);
  if (typeof where !== 'object' || InstanceChecker.isFindOperator(where)) return;
  if (Array.isArray(where)) {
    for (const item of where as unknown[]) check(metadata, item, place, prefix, byKey);
    return;
  }
  for (const [key, value] of Object.entries(where) as [string, unknown][]) {
    const path = prefix + key;
    const inner = `${place}.${key}`;
    if (value === undefined || value === null) refuse(value, inner);
    if (typeof value !== 'object' || metadata === undefined) continue;
    const relation = metadata.findRelationWithPropertyPath(path);
    if (relation === undefined) {
      if (metadata.hasEmbeddedWithPropertyPath(path)) check(metadata, value, inner, `${path}.`, byKey);
    } else if (!isNamedByKey(relation.inverseEntityMetadata, value, byKey)) {
      check(relation.inverseEntityMetadata, value, inner, '', byKey);
    }
  }
}

/** Refuses `undefined` and `null` anywhere in the `where` of find options. */
export function checkFindWhere(metadata: EntityMetadata, where: unknown): void {
  check(metadata, where, metadata.name, '', false);
}

/** Refuses them in criteria and in a builder's conditions too. There TypeORM matches a related row by its key alone. */
export function checkCriteria(metadata: EntityMetadata | undefined, criteria: unknown): void {
  check(metadata, criteria, metadata?.name ?? 'A value', '', true);
}
