import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { processWide } from '../../support/process-wide.js';
import type { RelationMetadata } from '../schema/column-type.js';

// A scoped read leaves out of a list the rows that the caller cannot see. When such a list is saved, what is
// missing from it was not removed by the caller, so the lists, and the rows that they were loaded on, are noted.
const lists = processWide('scoped-lists', () => new WeakSet<object>());
const relationsByRow = processWide('scoped-relations', () => new WeakMap<object, Set<string>>());

export function noteScopedList(relation: RelationMetadata, row: object, list: unknown[]): void {
  lists.add(list);
  relationsByRow.set(row, (relationsByRow.get(row) ?? new Set<string>()).add(relation.propertyPath));
}

export function mayLoadRelations({ relations, childEntityMetadatas }: EntityMetadata): boolean {
  return relations.length + childEntityMetadatas.length > 0;
}

/** Visits these rows and all that are loaded on them, each once, without setting off a lazy relation. */
export function forEachLoaded(
  root: EntityMetadata,
  rows: readonly unknown[],
  visit: (relation: RelationMetadata, row: ObjectLiteral, related: unknown) => void,
): void {
  if (!mayLoadRelations(root)) return;
  const found = new Map<unknown, EntityMetadata>();
  for (const row of rows) found.set(row, root);
  // A Map's iterator goes on to the entries that are added meanwhile.
  for (const [row, declared] of found) {
    if (typeof row !== 'object' || row === null) continue;
    const metadata =
      declared.childEntityMetadatas.find(({ target }) => target === row.constructor) ?? declared;
    for (const relation of metadata.relations) {
      const related = loadedOn(relation, row);
      visit(relation, row, related);
      if (!related) continue;
      for (const item of Array.isArray(related) ? (related as unknown[]) : [related])
        if (!found.has(item)) found.set(item, relation.inverseEntityMetadata);
    }
  }
}

/** The object that has the relation's property: the row, or an embedded object in it. */
export function holderIn(
  row: ObjectLiteral,
  { embeddedMetadata }: RelationMetadata,
): ObjectLiteral | undefined {
  if (embeddedMetadata === undefined) return row;
  return embeddedMetadata.parentPropertyNames.reduce<ObjectLiteral | undefined>(
    (holder, name) => (holder?.[name] as ObjectLiteral | null | undefined) ?? undefined,
    row,
  );
}

/** Where TypeORM keeps what is loaded of a relation. */
export function loadedName({ isLazy, propertyName }: RelationMetadata): string {
  return isLazy ? `__${propertyName}__` : propertyName;
}

export function loadedOn(relation: RelationMetadata, row: ObjectLiteral): unknown {
  return holderIn(row, relation)?.[loadedName(relation)];
}

export function noteScopedLists(metadata: EntityMetadata, rows: readonly unknown[]): void {
  forEachLoaded(metadata, rows, (relation, row, related) => {
    if (Array.isArray(related)) noteScopedList(relation, row, related);
  });
}

/** Whether a scoped read filled this relation, as opposed to the list having been made afresh. */
export function isScopedList(relation: RelationMetadata, row: ObjectLiteral): boolean {
  const related = loadedOn(relation, row);
  return (
    (Array.isArray(related) && lists.has(related)) ||
    relationsByRow.get(row)?.has(relation.propertyPath) === true
  );
}
