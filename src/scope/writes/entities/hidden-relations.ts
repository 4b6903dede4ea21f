import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { RelationMetadata } from '../../../policy/schema/column-type.js';
import { isToMany } from '../../../policy/schema/members.js';
import { holderIn, isScopedList, loadedName, loadedOn } from '../../../policy/rule/scoped-lists.js';
import { isAbsent, keyOn } from '../rows/row-values.js';
import { columnsId, keysOf, referencedBy } from '../../foreign-keys.js';
import type { Write } from '../write.js';
import { labelOn, type Loaded } from './reached-objects.js';

/** A related row that is stored, and that the saved object lacks. */
interface Dropped {
  readonly id: ObjectLiteral;
  /** Keeps TypeORM from seeing the row, and so from unlinking it. */
  readonly keep: () => void;
}

/** A list of members made afresh is the whole list, so that a revocation never silently fails. */
export function isWholeList({ call }: Write, relation: RelationMetadata, given: ObjectLiteral): boolean {
  if (!isToMany(relation) || isScopedList(relation, given)) return false;
  const { junctionEntityMetadata: junction, inverseEntityMetadata } = relation;
  const { references, isGranting } = call.scope.writeRules.of(junction ?? inverseEntityMetadata);
  if (junction) return isGranting;
  return references.some(
    ({ columns, isListed }) => isListed && columnsId(columns) === columnsId(keysOf(relation).back),
  );
}

/**
 * A scoped read leaves out the related rows that the caller cannot see, and TypeORM takes what is missing from a
 * saved object for removed. This keeps such rows related, by hiding them from TypeORM too.
 */
export class HiddenRelations {
  private readonly restores: (() => void)[] = [];

  constructor(private readonly write: Write) {}

  async keep(metadata: EntityMetadata, items: readonly Loaded[]): Promise<void> {
    const { rows, call } = this.write;
    for (const relation of metadata.relations) {
      const target = relation.inverseEntityMetadata;
      if (!call.scope.protects(target)) continue;
      const dropped = items.flatMap(({ entity, loaded }) =>
        isToMany(relation)
          ? this.droppedFromList(relation, loaded, entity)
          : this.cleared(relation, loaded, entity),
      );
      const columns = relation.isWithJoinColumn ? referencedBy(relation.joinColumns) : target.primaryColumns;
      await rows.load(
        target,
        columns,
        dropped.map(({ id }) => keyOn(id, columns)),
        { actions: ['read'], lock: 'none' },
      );
      for (const { id, keep } of dropped)
        if (rows.get(target, columns, keyOn(id, columns))?.allows('read') === false) keep();
    }
  }

  /** Puts back the nulls that the application's objects had. */
  restore(): void {
    for (const restore of this.restores) restore();
  }

  private cleared(relation: RelationMetadata, stored: ObjectLiteral, given: ObjectLiteral): Dropped[] {
    const id = loadedOn(relation, stored) as ObjectLiteral | null | undefined;
    if (isAbsent(id) || loadedOn(relation, given) !== null) return [];
    const set = (row: ObjectLiteral, value: unknown): unknown =>
      Reflect.set(holderIn(row, relation) ?? {}, loadedName(relation), value);
    const keep = (): void => {
      // The stored row must lose the relation too, or TypeORM would take a tree's node for one that has moved.
      for (const row of [stored, given]) set(row, undefined);
      this.restores.push(() => set(given, null));
    };
    return [{ id, keep }];
  }

  private droppedFromList(
    relation: RelationMetadata,
    stored: ObjectLiteral,
    given: ObjectLiteral,
  ): Dropped[] {
    const [ids, listed] = [stored, given].map(
      (row) => loadedOn(relation, row) as ObjectLiteral[] | null | undefined,
    );
    if (!Array.isArray(ids) || listed === undefined) return [];
    if (isWholeList(this.write, relation, given)) return [];
    const target = relation.inverseEntityMetadata;
    const present = new Set((Array.isArray(listed) ? listed : []).map((row) => labelOn(row, target)));
    const forget = (id: ObjectLiteral): void => {
      if (ids.includes(id)) ids.splice(ids.indexOf(id), 1);
    };
    return ids
      .filter((id) => !present.has(labelOn(id, target)))
      .map((id) => ({ id, keep: () => forget(id) }));
  }
}
