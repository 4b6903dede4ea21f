import type { EntityMetadata } from 'typeorm';
import type { ColumnMetadata, RelationMetadata } from '../policy/schema/column-type.js';
import { dataSourceOf } from '../policy/schema/data-sources.js';

/** Columns of one table that name a row of another, by a relation or by `@ForeignKey`. */
export interface ForeignKey {
  readonly name: string;
  readonly columns: readonly ColumnMetadata[];
  readonly target: EntityMetadata;
  readonly targetColumns: readonly ColumnMetadata[];
  /** The target's relation to the rows that point at it. */
  readonly inverse?: RelationMetadata;
  /** Set for a key in a join table: `owning` if it points at the entity that has `@JoinTable`, else `inverse`. */
  readonly end?: 'owning' | 'inverse';
}

/** Identifies a set of columns by table and name, so that all entities which map them get the same id. */
export function columnsId(columns: readonly ColumnMetadata[]): string {
  const names = columns.map(({ databaseName }) => databaseName).sort();
  return JSON.stringify([columns[0]?.entityMetadata.tablePath, ...names]);
}

export function referencedBy(columns: readonly ColumnMetadata[]): ColumnMetadata[] {
  return columns.flatMap(({ referencedColumn }) => referencedColumn ?? []);
}

/**
 * The keys that a relation crosses: `back` points at the relation's own entity, and `onward` at the related one.
 * A many-to-many has both, in its join table.
 */
export function keysOf(relation: RelationMetadata): { back: ColumnMetadata[]; onward: ColumnMetadata[] } {
  const { joinColumns, inverseJoinColumns } = relation.isOwning
    ? relation
    : (relation.inverseRelation ?? relation);
  if (!relation.isManyToMany)
    return relation.isWithJoinColumn ? { back: [], onward: joinColumns } : { back: joinColumns, onward: [] };
  return relation.isOwning
    ? { back: joinColumns, onward: inverseJoinColumns }
    : { back: inverseJoinColumns, onward: joinColumns };
}

export function cascades(relation: RelationMetadata | undefined): boolean {
  if (relation === undefined) return false;
  const { isCascadeInsert, isCascadeUpdate, isCascadeRemove, isCascadeSoftRemove, isCascadeRecover } =
    relation;
  return isCascadeInsert || isCascadeUpdate || isCascadeRemove || isCascadeSoftRemove || isCascadeRecover;
}

function keyOf(
  name: string,
  columns: ColumnMetadata[],
  target: EntityMetadata,
  more: Pick<ForeignKey, 'inverse' | 'end'>,
): ForeignKey {
  return { name, columns, target, targetColumns: referencedBy(columns), ...more };
}

/** Every foreign key of the entity's table, whichever entity or join table declares it. */
export function foreignKeysOf(metadata: EntityMetadata): ForeignKey[] {
  const all = dataSourceOf(metadata).entityMetadatas;
  const onTable = [metadata, ...all].filter(({ tablePath }) => tablePath === metadata.tablePath);
  const ofLinks = all
    .flatMap(({ manyToManyRelations }) => manyToManyRelations)
    .filter(
      ({ isOwning, junctionEntityMetadata }) =>
        isOwning && junctionEntityMetadata?.tablePath === metadata.tablePath,
    )
    .flatMap(({ propertyPath, joinColumns, inverseJoinColumns, entityMetadata, inverseEntityMetadata }) => [
      keyOf(propertyPath, joinColumns, entityMetadata, { end: 'owning' }),
      keyOf(propertyPath, inverseJoinColumns, inverseEntityMetadata, { end: 'inverse' }),
    ]);
  const ofRelations = onTable
    .flatMap(({ relationsWithJoinColumns }) => relationsWithJoinColumns)
    .map(({ propertyPath, joinColumns, inverseEntityMetadata, inverseRelation }) =>
      keyOf(propertyPath, joinColumns, inverseEntityMetadata, { inverse: inverseRelation }),
    );
  const ofConstraints = onTable
    .flatMap(({ foreignKeys }) => foreignKeys)
    .map(({ columns, referencedColumns, referencedEntityMetadata }) => ({
      name: columns.map(({ propertyPath }) => propertyPath).join(),
      columns,
      target: referencedEntityMetadata,
      targetColumns: referencedColumns,
    }));
  const keys = new Map<string, ForeignKey>();
  for (const key of [...ofLinks, ...ofRelations, ...ofConstraints])
    if (key.columns.length > 0 && !keys.has(columnsId(key.columns))) keys.set(columnsId(key.columns), key);
  return [...keys.values()];
}
