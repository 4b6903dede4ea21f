import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { ColumnMetadata, RelationMetadata } from '../../../policy/schema/column-type.js';
import { pathOf } from '../../../policy/schema/members.js';
import { holderIn, isScopedList, loadedName, loadedOn } from '../../../policy/rule/scoped-lists.js';
import { covers, type ReadGuard } from '../../fields/field-guards.js';
import { relationsUnder, removeProperty } from '../../fields/hidden-properties.js';
import { columnsId, keysOf, referencedBy } from '../../foreign-keys.js';
import type { Key } from '../../sql/key-conditions.js';
import { isShown, requireWrite } from '../judge/judge-fields.js';
import { isAbsent, keyOn, valueOn } from '../rows/row-values.js';
import type { Write } from '../write.js';
import { isWholeList } from './hidden-relations.js';
import { labelOn, type Loaded, type Reached } from './reached-objects.js';

function setLoaded(relation: RelationMetadata, row: ObjectLiteral, value: unknown): void {
  Reflect.set(holderIn(row, relation) ?? {}, loadedName(relation), value);
}

interface Holder {
  readonly entity: EntityMetadata;
  readonly columns: readonly ColumnMetadata[];
  readonly keyOf: (id: ObjectLiteral) => Key;
}

/** How to find the row whose field hides an item of this list. Absent where that is the list's own row, or none. */
function holderOfListed(relation: RelationMetadata, guard: ReadGuard): Holder | undefined {
  const { inverseEntityMetadata: related, inverseRelation, isManyToMany } = relation;
  const { primaryColumns } = related;
  const { entity, via, isLink } = guard;
  if (via === undefined) {
    const isOtherSide = relationsUnder(guard, related).some(
      (it) => it.propertyPath === inverseRelation?.propertyPath,
    );
    if (isManyToMany || !isOtherSide) return undefined;
    return { entity: related, columns: primaryColumns, keyOf: (id) => keyOn(id, primaryColumns) };
  }
  if (!isLink || columnsId(via) === columnsId(keysOf(relation).back)) return undefined;
  const columns = referencedBy(via);
  // A many-to-many lists the rows at the other end, and a one-to-many lists the links themselves.
  return { entity, columns, keyOf: (id) => keyOn(id, isManyToMany ? columns : via) };
}

/**
 * TypeORM writes only what differs from the stored row, so a save that succeeds would confirm a guess at a hidden
 * value. This hides such values from TypeORM too: whatever is given for them is then written, and so judged.
 */
export class HiddenFields {
  private readonly restores: (() => void)[] = [];

  constructor(
    private readonly write: Write,
    reached: readonly Reached[],
  ) {
    // If a new row's default is hidden, TypeORM does not get it back, and would put a null in its place.
    for (const item of reached.filter(({ row }) => row === undefined))
      for (const guard of this.guardsOn(item.metadata)) this.noteAbsent(item, guard, true);
  }

  async hide(metadata: EntityMetadata, items: readonly Loaded[]): Promise<void> {
    const { write } = this;
    if (write.call.scope.fields.hidesNothing) return;
    const guards = this.guardsOn(metadata);
    const rows = items.flatMap(({ row }) => row ?? []);
    // A cascade may reach a row that the caller may not update, and whose field rules have not been asked yet.
    const actions = guards.flatMap(({ field, via }) => (via ? [] : field.read));
    await write.rows.load(
      metadata,
      metadata.primaryColumns,
      rows.map(({ key }) => key),
      { actions, lock: 'none' },
    );
    for (const guard of guards) {
      await write.related.loadFieldHolders(
        guard,
        rows.map(({ values }) => values),
      );
      for (const item of items) if (item.row && !isShown(write, guard, item.row)) this.hideOn(item, guard);
    }
    for (const relation of metadata.relations.filter(({ isWithJoinColumn }) => !isWithJoinColumn))
      await this.hideFromList(
        relation,
        items.filter(({ entity }) => loadedOn(relation, entity) !== undefined),
      );
  }

  /** Runs after the save, and leaves the hidden fields of the application's objects as they came. */
  restore(): void {
    for (const restore of this.restores) restore();
  }

  private guardsOn({ tablePath }: EntityMetadata): readonly ReadGuard[] {
    return this.write.call.scope.fields.hidingIn(tablePath);
  }

  /** TypeORM sets a nullable column that an object came without to null, which a second save would write. */
  private noteAbsent({ metadata, entity }: Reached, guard: ReadGuard, isNew: boolean): void {
    for (const column of metadata.columns)
      if (
        covers(guard, column) &&
        valueOn(entity, column) === undefined &&
        !(isNew && isAbsent(column.default))
      )
        this.restores.push(() => {
          if (isAbsent(valueOn(entity, column))) removeProperty(entity, pathOf(column));
        });
  }

  private hideOn(item: Loaded, guard: ReadGuard): void {
    const { metadata, entity, row, loaded } = item;
    const relations = relationsUnder(guard, metadata);
    for (const relation of relations)
      if (relation.isLazy && isScopedList(relation, entity)) this.keepLazy(item, relation);
    this.noteAbsent(item, guard, false);
    for (const column of metadata.columns) {
      if (!covers(guard, column) || column.isPrimary || valueOn(entity, column) === undefined) continue;
      removeProperty(loaded, pathOf(column));
      if (column.relationMetadata) setLoaded(column.relationMetadata, loaded, undefined);
    }
    for (const relation of relations)
      if (!relation.isWithJoinColumn && loadedOn(relation, entity) !== undefined)
        requireWrite(this.write, guard, row);
  }

  /** A hidden lazy relation gives null or `[]` when it is awaited. Saving that removes nothing. */
  private keepLazy({ entity, loaded }: Loaded, relation: RelationMetadata): void {
    const given = loadedOn(relation, entity);
    const listed = [given ?? []].flat() as ObjectLiteral[];
    if (listed.length === 0) {
      setLoaded(relation, entity, undefined);
      this.restores.push(() => setLoaded(relation, entity, given));
    } else if (Array.isArray(given)) {
      const labels = new Set(listed.map((it) => labelOn(it, relation.inverseEntityMetadata)));
      const stored = (loadedOn(relation, loaded) ?? []) as ObjectLiteral[];
      setLoaded(
        relation,
        loaded,
        stored.filter((id) => labels.has(labelOn(id, relation.inverseEntityMetadata))),
      );
    }
  }

  /**
   * A mentor's `mentees` leaves out those whose `mentor` is hidden, and a person's `memberships` those of a team whose
   * `members` are. They are taken out of what TypeORM has loaded too, so that saving the list does not orphan them.
   */
  private async hideFromList(relation: RelationMetadata, items: readonly Loaded[]): Promise<void> {
    const { rows } = this.write;
    const idsOn = ({ loaded }: Loaded): ObjectLiteral[] => [loadedOn(relation, loaded) ?? []].flat();
    const labelOf = (row: unknown): unknown => labelOn(row as ObjectLiteral, relation.inverseEntityMetadata);
    for (const guard of this.guardsOn(relation.junctionEntityMetadata ?? relation.inverseEntityMetadata)) {
      const holder = holderOfListed(relation, guard);
      if (holder === undefined) continue;
      const { entity, columns, keyOf } = holder;
      const keys = items.flatMap(idsOn).map(keyOf);
      const { read, write } = guard.field;
      await rows.load(entity, columns, keys, { actions: [read, write], lock: 'none' });
      for (const item of items) {
        const given = new Set([loadedOn(relation, item.entity) ?? []].flat().map(labelOf));
        const isWhole = isWholeList(this.write, relation, item.entity);
        const shown = idsOn(item).filter((id) => {
          const row = rows.get(entity, columns, keyOf(id));
          if (row?.allows(read)) return true;
          // TypeORM would insert a link that it does not see, and fail on the stored one.
          return given.has(labelOf(id)) ? relation.isManyToMany && row?.allows(write) : isWhole;
        });
        setLoaded(relation, item.loaded, relation.isOneToOne ? shown[0] : shown);
      }
    }
  }
}
