import type { EntityMetadata } from 'typeorm';
import type { ColumnMetadata } from '../../../policy/schema/column-type.js';
import { dialectOf, escapeName, tableName } from '../../../policy/schema/dialect.js';
import { type Builder, upsertOptionsOf } from '../../typeorm/internals.js';
import { notOffered } from '../denials.js';

/** What `orUpdate` or `orIgnore` says. */
export interface ConflictClause {
  /** The conflict columns that the application has named. MySQL ignores them, and clashes on any unique key. */
  readonly target: readonly ColumnMetadata[] | undefined;
  readonly indexPredicate: string | undefined;
  /** Empty where a stored row is left as it is. */
  readonly overwrite: readonly ColumnMetadata[];
  /** The builder's alias for the table. */
  readonly alias: string;
}

function constraintsOf(metadata: EntityMetadata): { name?: string; columns: ColumnMetadata[] }[] {
  const own = [metadata, metadata.parentEntityMetadata as EntityMetadata | undefined].flatMap((entity) => [
    ...(entity?.uniques ?? []),
    ...(entity?.indices.filter(({ isUnique, where }) => isUnique && !where) ?? []),
  ]);
  return [{ columns: metadata.primaryColumns }, ...own];
}

/** The primary key first, and then each unique key that the entity declares for all of its rows. */
export function uniqueKeysOf(metadata: EntityMetadata): ColumnMetadata[][] {
  return constraintsOf(metadata).map(({ columns }) => columns);
}

export function conflictClauseOf(
  { expressionMap: map, alias }: Builder,
  metadata: EntityMetadata,
): ConflictClause | undefined {
  const options = upsertOptionsOf(map);
  if (options === undefined)
    return map.onIgnore ? { target: undefined, indexPredicate: undefined, overwrite: [], alias } : undefined;
  if (options.columns || map.onIgnore)
    notOffered('This form of upsert', 'Use orUpdate(columns) or orIgnore().');

  const columnNamed = (name: string): ColumnMetadata =>
    metadata.findColumnWithDatabaseName(name) ??
    notOffered(`An upsert on ${name}`, `Name columns of ${metadata.name}.`);
  const { conflict, indexPredicate, overwrite = [] } = options;
  const target =
    typeof conflict === 'string'
      ? constraintsOf(metadata).find(({ name }) => name === conflict)?.columns
      : conflict?.map(columnNamed);
  return {
    target: target?.length ? target : undefined,
    indexPredicate,
    overwrite: overwrite.map(columnNamed),
    alias,
  };
}

/** What an INSERT's conflict clause and RETURNING call the table. TypeORM gives it the alias on PostgreSQL alone. */
export function storedRowName(metadata: EntityMetadata, alias: string): string {
  return dialectOf(metadata) === 'postgres' && alias !== metadata.tablePath
    ? escapeName(metadata, alias)
    : tableName(metadata);
}
