import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { RelationMetadata } from '../../../policy/schema/column-type.js';
import { pathOf } from '../../../policy/schema/members.js';
import { holderIn, loadedName, loadedOn } from '../../../policy/rule/scoped-lists.js';
import { covers, type ReadGuard } from '../../fields/field-guards.js';
import { relationsUnder, removeProperty } from '../../fields/hidden-properties.js';
import { isShown, requireWrite } from '../judge/judge-fields.js';
import { isAbsent, keyOn, valueOn } from '../rows/row-values.js';
import type { Write } from '../write.js';
import type { Reached } from './reached-objects.js';

function setLoaded(relation: RelationMetadata, row: ObjectLiteral, value: unknown): void {
  Reflect.set(holderIn(row, relation) ?? {}, loadedName(relation), value);
}

/**
 * TypeORM writes only what differs from the stored row, so a save that succeeds would confirm a guess at a hidden
 * value. This hides such values from TypeORM too: whatever is given for them is then written, and so judged.
 */
export class HiddenFields {
  /** The hidden columns that an object came without, and that TypeORM will set to null on it. */
  private readonly absent: (readonly [ObjectLiteral, EntityMetadata['columns'][number]])[] = [];

  constructor(
    private readonly write: Write,
    private readonly reached: readonly Reached[],
  ) {
    // A new row's hidden default is not fetched, and is not null.
    for (const item of reached.filter(({ row }) => row === undefined))
      for (const guard of this.guardsOn(item.metadata)) this.noteAbsent(item, guard, true);
  }

  /** Runs once `loaded` is set on the objects of this table. */
  async hide(metadata: EntityMetadata): Promise<void> {
    const { write } = this;
    if (write.call.scope.fields.hidesNothing) return;
    const items = this.reached.filter((it) => it.loaded && it.metadata.tablePath === metadata.tablePath);
    for (const guard of this.guardsOn(metadata)) {
      await write.related.loadFieldHolders(
        guard,
        items.flatMap(({ row }) => row?.values ?? []),
      );
      for (const item of items) if (item.row && !isShown(write, guard, item.row)) this.hideOn(item, guard);
    }
    for (const relation of metadata.relations.filter(({ isWithJoinColumn }) => !isWithJoinColumn))
      await this.hideFromList(
        relation,
        items.filter(({ entity }) => loadedOn(relation, entity) !== undefined),
      );
  }

  restore(): void {
    for (const [entity, column] of this.absent)
      if (isAbsent(valueOn(entity, column))) removeProperty(entity, pathOf(column));
  }

  private guardsOn({ tablePath }: EntityMetadata): readonly ReadGuard[] {
    return this.write.call.scope.fields.hidingIn(tablePath);
  }

  private noteAbsent({ metadata, entity }: Reached, guard: ReadGuard, isNew: boolean): void {
    for (const column of metadata.columns)
      if (
        covers(guard, column) &&
        valueOn(entity, column) === undefined &&
        !(isNew && isAbsent(column.default))
      )
        this.absent.push([entity, column]);
  }

  private hideOn(item: Reached, guard: ReadGuard): void {
    const { metadata, entity, row, loaded = {} } = item;
    this.noteAbsent(item, guard, false);
    for (const column of metadata.columns) {
      if (!covers(guard, column) || column.isPrimary || valueOn(entity, column) === undefined) continue;
      removeProperty(loaded, pathOf(column));
      if (column.relationMetadata) setLoaded(column.relationMetadata, loaded, undefined);
    }
    for (const relation of relationsUnder(guard, metadata))
      if (!relation.isWithJoinColumn && loadedOn(relation, entity) !== undefined)
        requireWrite(this.write, guard, row);
  }

  /** A list leaves out the rows whose own side of the relation is hidden. They stay on it. */
  private async hideFromList(relation: RelationMetadata, items: readonly Reached[]): Promise<void> {
    const { inverseEntityMetadata: related, inverseRelation } = relation;
    const { primaryColumns } = related;
    const { rows } = this.write;
    const idsOn = ({ loaded = {} }: Reached): ObjectLiteral[] =>
      [loadedOn(relation, loaded) ?? []].flat() as ObjectLiteral[];
    for (const guard of this.guardsOn(related)) {
      const isOtherSide = relationsUnder(guard, related).some(
        (it) => it.propertyPath === inverseRelation?.propertyPath,
      );
      if (guard.via || !isOtherSide) continue;
      const keys = items.flatMap(idsOn).map((id) => keyOn(id, primaryColumns));
      await rows.load(related, primaryColumns, keys, { actions: [guard.field.read], lock: 'none' });
      for (const item of items) {
        const shown = idsOn(item).filter((id) =>
          rows.get(related, primaryColumns, keyOn(id, primaryColumns))?.allows(guard.field.read),
        );
        setLoaded(relation, item.loaded ?? {}, relation.isOneToOne ? shown[0] : shown);
      }
    }
  }
}
