import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { RelationMetadata } from '../../policy/schema/column-type.js';
import { pathOf } from '../../policy/schema/members.js';
import { loadedName, loadedOn } from '../../policy/rule/scoped-lists.js';
import { covers, type FieldGuard } from './field-guards.js';

/** The relations of an entity that a guard on its table covers. */
export function relationsUnder(guard: FieldGuard, { relations }: EntityMetadata): RelationMetadata[] {
  return relations.filter((relation) =>
    relation.isWithJoinColumn
      ? relation.joinColumns.some((column) => covers(guard, column))
      : !guard.via && guard.field.lists.some(({ propertyPath }) => propertyPath === relation.propertyPath),
  );
}

/** The properties that show what a guard covers: columns, relations and their `@RelationId`s. */
export function pathsUnder(guard: FieldGuard, metadata: EntityMetadata): string[] {
  const relations = relationsUnder(guard, metadata);
  return [
    ...(guard.via ? [] : [guard.field.path]),
    ...metadata.columns.filter((column) => covers(guard, column)).map(pathOf),
    ...relations.map((relation) => relation.propertyPath.replace(/[^.]+$/, () => loadedName(relation))),
    ...metadata.relationIds
      .filter(({ relation }) => relations.includes(relation))
      .map((it) => it.propertyName),
  ];
}

/** A lazy relation's getter stays. It is the scoped one, and the class's own getter behind it is not scoped. */
export function removeProperty(row: ObjectLiteral, path: string): void {
  const names = path.split('.');
  const last = names.pop() ?? '';
  const holder = names.reduce<unknown>((object, name) => (object as ObjectLiteral | undefined)?.[name], row);
  if (typeof holder !== 'object' || holder === null) return;
  if (Object.getOwnPropertyDescriptor(holder, last)?.get !== undefined) return;
  Reflect.deleteProperty(holder, last);
  if (!(last in holder)) return;
  // An accessor of the class cannot be deleted from one object, so it is covered until it is given a value.
  Reflect.defineProperty(holder, last, {
    configurable: true,
    get: () => undefined,
    set(value: unknown) {
      Reflect.deleteProperty(holder, last);
      Reflect.set(holder, last, value);
    },
  });
}

const labelOf = ({ tablePath }: EntityMetadata, key: readonly unknown[]): string =>
  JSON.stringify([tablePath, ...key], (_, value: unknown) =>
    typeof value === 'bigint' ? String(value) : value,
  );

/**
 * Which fields are hidden on which of a query's rows. Their values are NULL already. This takes the properties away
 * too, so that neither a null nor a constructor's default is taken for the value, and saved over it.
 */
export class HiddenProperties {
  private readonly byRow = new Map<string, Set<FieldGuard>>();

  /** `key` is the row's primary key, as its entity will have it. */
  note(metadata: EntityMetadata, key: readonly unknown[], guard: FieldGuard): void {
    const label = labelOf(metadata, key);
    this.byRow.set(label, (this.byRow.get(label) ?? new Set<FieldGuard>()).add(guard));
  }

  /** `mapped` gives the properties that a join with `AndMap` has filled, each with its entity. */
  removeFrom(
    root: EntityMetadata,
    rows: readonly unknown[],
    mapped: ReadonlyMap<string, EntityMetadata>,
  ): void {
    const found = new Map<unknown, EntityMetadata>(
      this.byRow.size === 0 ? [] : rows.map((row) => [row, root]),
    );
    const paths = new Map<EntityMetadata, Map<FieldGuard, string[]>>();
    // A Map's iterator goes on to the entries that are added meanwhile.
    for (const [item, declared] of found) {
      if (typeof item !== 'object' || item === null) continue;
      const row = item as ObjectLiteral;
      const metadata =
        declared.childEntityMetadatas.find(({ target }) => target === row.constructor) ?? declared;
      const known = paths.get(metadata) ?? new Map<FieldGuard, string[]>();
      paths.set(metadata, known);
      const key = metadata.primaryColumns.map((column): unknown => column.getEntityValue(row));
      for (const guard of this.byRow.get(labelOf(metadata, key)) ?? []) {
        if (!known.has(guard)) known.set(guard, pathsUnder(guard, metadata));
        for (const path of known.get(guard) ?? []) removeProperty(row, path);
      }
      const visit = (related: unknown, entity: EntityMetadata): void => {
        for (const next of [related].flat()) if (!found.has(next)) found.set(next, entity);
      };
      for (const relation of metadata.relations)
        visit(loadedOn(relation, row), relation.inverseEntityMetadata);
      for (const [name, entity] of mapped) visit(Object.getOwnPropertyDescriptor(row, name)?.value, entity);
    }
  }
}
