import {
  type DataSource,
  type EntityMetadata,
  type EntityTarget,
  InstanceChecker,
  type ObjectLiteral,
} from 'typeorm';
import type { RelationMetadata } from '../../../policy/schema/column-type.js';
import { loadedOn } from '../../../policy/rule/scoped-lists.js';
import { keyOn, labelOf } from '../rows/row-values.js';
import type { StoredRow } from '../rows/stored-row.js';
import { groupedBy } from '../../../support/grouped-by.js';

export const ENTITY_WRITES = ['save', 'remove', 'softRemove', 'recover'] as const;
export type EntityWrite = (typeof ENTITY_WRITES)[number];

/** An object that a write was given, or reaches by a cascade. */
export interface Reached {
  readonly metadata: EntityMetadata;
  readonly entity: ObjectLiteral;
  /** The relation that cascades to it, unless it was passed in. */
  readonly via?: RelationMetadata;
  /** The object's row, if it is stored. */
  row?: StoredRow;
  /** That row as TypeORM has read it, with the ids of its relations. */
  loaded?: ObjectLiteral;
}

export type Loaded = Reached & { loaded: ObjectLiteral };

const isObject = (value: unknown): value is ObjectLiteral => typeof value === 'object' && value !== null;

/** The objects in the arguments of a manager's `save` and its kin. Empty where TypeORM is going to refuse them. */
export function entitiesIn(dataSource: DataSource, [first, ...rest]: readonly unknown[]): Reached[] {
  const hasTarget =
    rest.length > 0 &&
    (typeof first === 'function' || typeof first === 'string' || InstanceChecker.isEntitySchema(first));
  const given = hasTarget ? rest[0] : first;
  const found: Reached[] = [];
  // TypeORM skips the holes of a sparse array, and so does `flat`.
  for (const entity of Array.isArray(given) ? (given as unknown[]).flat(0) : [given]) {
    const target = (hasTarget ? first : entity?.constructor) as EntityTarget<ObjectLiteral>;
    if (!isObject(entity) || !dataSource.hasMetadata(target)) return [];
    found.push({ entity, metadata: dataSource.getMetadata(target).findInheritanceMetadata(entity) });
  }
  return found;
}

const CASCADES: Record<EntityWrite, (relation: RelationMetadata) => boolean> = {
  save: ({ isCascadeInsert, isCascadeUpdate }) => isCascadeInsert || isCascadeUpdate,
  remove: ({ isCascadeRemove }) => isCascadeRemove,
  softRemove: ({ isCascadeSoftRemove }) => isCascadeSoftRemove,
  recover: ({ isCascadeRecover }) => isCascadeRecover,
};

/** The given objects, and all that this method cascades to from them. */
export function reach(given: readonly Reached[], method: EntityWrite): Reached[] {
  const reached = new Map<unknown, Reached>(
    given.map(({ metadata, entity }) => [entity, { metadata, entity }]),
  );
  // A Map's iterator goes on to the entries that are added meanwhile.
  for (const { metadata, entity } of reached.values()) {
    const relations = metadata.relations.filter(CASCADES[method]);
    if (relations.length === 0) continue;
    for (const [via, related, target] of metadata.extractRelationValuesFromEntity(entity, relations)) {
      if (isObject(related) && !reached.has(related))
        reached.set(related, { metadata: target.findInheritanceMetadata(related), entity: related, via });
    }
  }
  return [...reached.values()];
}

/** The objects that lazy relations have come to lead to, since `reach` gave those that are `known`. */
export function reachedSince(
  known: readonly Reached[],
  given: readonly Reached[],
  method: EntityWrite,
): Reached[] {
  if (known.every(({ metadata }) => metadata.lazyRelations.length === 0)) return [];
  const entities = new Set(known.map(({ entity }) => entity));
  return reach(given, method).filter(({ entity }) => !entities.has(entity));
}

export function hasRelationSet({ metadata, entity }: Reached): boolean {
  return metadata.relations.some((relation) => loadedOn(relation, entity) !== undefined);
}

export const labelOn = (row: ObjectLiteral, { primaryColumns }: EntityMetadata): string =>
  labelOf(primaryColumns, keyOn(row, primaryColumns));

/** Sets `loaded` on the objects whose rows TypeORM has just read, and gives those objects. */
export function noteLoaded(
  reached: readonly Reached[],
  metadata: EntityMetadata,
  stored: readonly ObjectLiteral[],
): Loaded[] {
  const ofTable = reached.filter((item) => item.metadata.tablePath === metadata.tablePath);
  const byLabel = groupedBy(ofTable, ({ entity }) => labelOn(entity, metadata));
  return stored.flatMap((loaded) =>
    (byLabel.get(labelOn(loaded, metadata)) ?? []).map((item) => Object.assign(item, { loaded })),
  );
}
