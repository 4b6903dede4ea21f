import type { EntityMetadata } from 'typeorm';
import { configError } from '../../support/config-error.js';
import { suggestion } from '../../support/nearest-name.js';
import type { ColumnMetadata, RelationMetadata } from '../schema/column-type.js';
import { type Holder, holderLabel, holderOf, isToMany, memberNames, memberOf } from '../schema/members.js';
import type { LookupOptions } from './row-lookup.contract.js';

/** What is loaded with a row. */
export class RowShape {
  readonly relations = new Map<RelationMetadata, RowShape>();
  /** Columns that are wanted in spite of `select: false`. */
  readonly hiddenColumns = new Set<ColumnMetadata>();

  constructor(readonly metadata: EntityMetadata) {}

  join(relation: RelationMetadata): RowShape {
    // A child entity may have its own copy of a relation that it inherits.
    const known = [...this.relations].find(([{ propertyPath }]) => propertyPath === relation.propertyPath);
    const shape = known?.[1] ?? new RowShape(relation.inverseEntityMetadata);
    if (known === undefined) this.relations.set(relation, shape);
    return shape;
  }

  merge(other: RowShape): this {
    for (const column of other.hiddenColumns) this.hiddenColumns.add(column);
    for (const [relation, shape] of other.relations) this.join(relation).merge(shape);
    return this;
  }

  /** Adds what `findOne` loads without being asked. */
  withEagerRelations(crossed: readonly RelationMetadata[] = []): this {
    const eager = this.metadata.eagerRelations.filter((relation) => !crossed.includes(relation));
    for (const relation of eager) this.join(relation);
    for (const [relation, shape] of this.relations) shape.withEagerRelations([...crossed, relation]);
    return this;
  }

  /** Every chain of relations that is loaded, and each of its beginnings. */
  chains(): RelationMetadata[][] {
    return [...this.relations].flatMap(([relation, shape]) =>
      [[], ...shape.chains()].map((rest) => [relation, ...rest]),
    );
  }

  /** The relations that lead from here to a part of this shape. */
  chainTo(part: RowShape): RelationMetadata[] | undefined {
    if (part === this) return [];
    for (const [relation, shape] of this.relations) {
      const rest = shape.chainTo(part);
      if (rest) return [relation, ...rest];
    }
    return undefined;
  }

  get joinsToMany(): boolean {
    return [...this.relations].some(([relation, shape]) => isToMany(relation) || shape.joinsToMany);
  }
}

function pathsIn(relations: object): string[] {
  if (Array.isArray(relations)) return relations.map(String);
  return Object.entries(relations).flatMap(([name, value]: [string, unknown]) => {
    if (typeof value !== 'object' || value === null) return value === true ? [name] : [];
    return [name, ...pathsIn(value).map((path) => `${name}.${path}`)];
  });
}

/** The shape that `findOne({ relations })` would load. */
export function requestedShape(metadata: EntityMetadata, relations: LookupOptions['relations']): RowShape {
  const root = new RowShape(metadata);
  for (const path of pathsIn(relations ?? [])) {
    let shape = root;
    let holder: Holder = holderOf(metadata);
    for (const name of path.split('.')) {
      const member = memberOf(holder, name);
      if (member === undefined || member.kind === 'column') {
        const hint = member ? '' : suggestion(name, memberNames(holder));
        const problem = `${holderLabel(holder)} has no relation '${name}'.${hint}`;
        throw configError(metadata.name, `relations names '${path}', but ${problem}`);
      }
      if (member.kind === 'relation') shape = shape.join(member.relation);
      holder = member.holder;
    }
  }
  return root.withEagerRelations();
}
