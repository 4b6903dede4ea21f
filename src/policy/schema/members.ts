import type { EntityMetadata } from 'typeorm';
import type { ColumnMetadata, RelationMetadata } from './column-type.js';

/** An entity, or an embedded object in it, whose path with a final dot is `prefix`. */
export interface Holder {
  readonly metadata: EntityMetadata;
  readonly prefix: string;
}

export type Member =
  | { readonly kind: 'column'; readonly column: ColumnMetadata }
  | { readonly kind: 'relation'; readonly relation: RelationMetadata; readonly holder: Holder }
  | { readonly kind: 'embedded'; readonly holder: Holder };

export const holderOf = (metadata: EntityMetadata): Holder => ({ metadata, prefix: '' });

export const isToMany = (relation: RelationMetadata): boolean =>
  relation.isOneToMany || relation.isManyToMany;

export function memberOf({ metadata, prefix }: Holder, name: string): Member | undefined {
  const path = prefix + name;
  const relation = metadata.relations.find(({ propertyPath }) => propertyPath === path);
  if (relation) return { kind: 'relation', relation, holder: holderOf(relation.inverseEntityMetadata) };
  if (metadata.allEmbeddeds.some(({ propertyPath }) => propertyPath === path)) {
    return { kind: 'embedded', holder: { metadata, prefix: `${path}.` } };
  }
  const column = metadata.columns.find((candidate) => !candidate.isVirtual && pathOf(candidate) === path);
  return column && { kind: 'column', column };
}

/** The property that holds the column. TypeORM's `propertyPath` of a join column may go on to the related key. */
export function pathOf({ embeddedMetadata, propertyName }: ColumnMetadata): string {
  return embeddedMetadata ? `${embeddedMetadata.propertyPath}.${propertyName}` : propertyName;
}

export function memberNames({ metadata, prefix }: Holder): string[] {
  return [
    ...metadata.columns.filter(({ isVirtual }) => !isVirtual).map(pathOf),
    ...[...metadata.relations, ...metadata.allEmbeddeds].map(({ propertyPath }) => propertyPath),
  ]
    .filter((path) => path.startsWith(prefix))
    .map((path) => path.slice(prefix.length))
    .filter((name) => !name.includes('.'));
}

export function holderLabel({ metadata, prefix }: Holder): string {
  return prefix === '' ? metadata.name : `${metadata.name}.${prefix.slice(0, -1)}`;
}

/** What is loaded of a relation. Unlike the property, it never makes a lazy relation send a query. */
export function loadedValue(relation: RelationMetadata, row: object): unknown {
  return relation.getEntityValue(row);
}

export function isSoftDeleted({ deleteDateColumn }: EntityMetadata, row: object): boolean {
  return deleteDateColumn !== undefined && (deleteDateColumn.getEntityValue(row) ?? null) !== null;
}

/** Sets a property, also one inside embedded objects, and goes round any setter. */
export function putValue(row: object, path: string, value: unknown): void {
  const [name = '', ...rest] = path.split('.');
  let stored = value;
  if (rest.length > 0) {
    // The embedded object is copied, as it may belong to the application.
    stored = shallowCopy((row as Record<string, object | undefined>)[name] ?? {});
    putValue(stored as object, rest.join('.'), value);
  }
  Object.defineProperty(row, name, { value: stored, enumerable: true, writable: true, configurable: true });
}

export function shallowCopy(original: object): object {
  const copy = Object.create(Object.getPrototypeOf(original) as object | null) as object;
  for (const [name, value] of Object.entries(original) as [string, unknown][]) {
    Object.defineProperty(copy, name, { value, enumerable: true, writable: true, configurable: true });
  }
  return copy;
}
