// TypeORM sends one statement for each changed row. What the judge will ask about them is loaded here beforehand,
// for all at once, and while every row is still as it was. Nothing is granted here: a wrong guess costs only a query.
import type { ObjectLiteral } from 'typeorm';
import type { ColumnMetadata, RelationMetadata } from '../../../policy/schema/column-type.js';
import { loadedOn } from '../../../policy/rule/scoped-lists.js';
import type { Key } from '../../sql/key-conditions.js';
import { RowChange } from '../rows/row-change.js';
import { keyOn, labelOf, type RowValues, valuesOn } from '../rows/row-values.js';
import { keysOf, referencedBy } from '../../foreign-keys.js';
import type { Write } from '../write.js';
import { type EntityWrite, type Reached } from './reached-objects.js';
import { groupedBy } from '../../../support/grouped-by.js';

const objectsIn = (value: unknown): ObjectLiteral[] =>
  [value].flat().filter((item): item is ObjectLiteral => typeof item === 'object' && item !== null);

function pointingAt(row: ObjectLiteral | undefined, columns: readonly ColumnMetadata[]): [string, unknown][] {
  const key = row ? keyOn(row, referencedBy(columns)) : [];
  return columns.map(({ databaseName }, index) => [databaseName, row ? key[index] : null]);
}

/** The changes to a list: new links, or rows that are adopted or orphaned. */
async function changesThrough(
  write: Write,
  relation: RelationMetadata,
  items: readonly Reached[],
): Promise<RowChange[]> {
  const { junctionEntityMetadata: junction, inverseEntityMetadata: related } = relation;
  const table = write.call.scope.writeRules.of(junction ?? related);
  if (!write.judges(table)) return [];
  const { back, onward } = keysOf(relation);
  const { primaryColumns } = related;
  const without = (rows: ObjectLiteral[], others: ObjectLiteral[]): ObjectLiteral[] => {
    const labels = new Set(others.map((row) => labelOf(primaryColumns, keyOn(row, primaryColumns))));
    return rows.filter((row) => !labels.has(labelOf(primaryColumns, keyOn(row, primaryColumns))));
  };
  const moves = items.flatMap(({ entity, loaded }) => {
    const [listed, stored] = [
      objectsIn(loadedOn(relation, entity)),
      objectsIn(loaded && loadedOn(relation, loaded)),
    ];
    const dropped = without(stored, listed).map((row) => ({ row, parent: undefined }));
    return [...without(listed, stored).map((row) => ({ row, parent: entity })), ...dropped];
  });
  if (junction) {
    const links = moves
      .filter(({ parent }) => parent)
      .map(({ row, parent }) => [...pointingAt(parent, back), ...pointingAt(row, onward)]);
    return links.map((values) => new RowChange(table, undefined, new Map(values)));
  }
  const keyOf = ({ row }: { row: ObjectLiteral }): Key => keyOn(row, primaryColumns);
  const orphans = moves.filter(({ parent }) => !parent);
  await write.rows.load(related, primaryColumns, orphans.map(keyOf), {
    actions: ['update', 'delete'],
    lock: 'write',
  });
  await write.rows.load(related, primaryColumns, moves.map(keyOf), { actions: ['update'], lock: 'write' });
  return moves.map(
    (move) =>
      new RowChange(
        table,
        write.rows.get(related, primaryColumns, keyOf(move)),
        new Map(pointingAt(move.parent, back)),
      ),
  );
}

function ownChange(write: Write, { metadata, entity, row }: Reached, method: EntityWrite): RowChange[] {
  const table = write.call.scope.writeRules.of(metadata);
  const columns = metadata.columns.filter(({ databaseName }) =>
    table.watched.some((it) => it.databaseName === databaseName),
  );
  if (!write.judges(table) || method === 'softRemove') return [];
  const restored: RowValues = new Map([[metadata.deleteDateColumn?.databaseName ?? '', null]]);
  const given = (): RowValues =>
    new Map([...valuesOn(entity, columns)].filter(([, value]) => value !== undefined));
  return [new RowChange(table, row, method === 'recover' ? restored : given())];
}

/** For one object that has no list and is in no tree, TypeORM sends one statement, and there is nothing to gather. */
export function takesOneStatement(reached: readonly Reached[]): boolean {
  return (
    reached.length === 1 &&
    reached.every(
      ({ metadata, entity }) =>
        !metadata.treeType &&
        metadata.relations.every((it) => it.isWithJoinColumn || loadedOn(it, entity) === undefined),
    )
  );
}

export async function lookAhead(
  write: Write,
  reached: readonly Reached[],
  method: EntityWrite,
): Promise<void> {
  let changes = reached.flatMap((item) => ownChange(write, item, method));
  for (const [{ relations }, items] of groupedBy(reached, (item) => item.metadata)) {
    for (const relation of relations.filter((it) => !it.isWithJoinColumn && it.persistenceEnabled)) {
      const given = items.filter(({ entity }) => loadedOn(relation, entity) !== undefined);
      if (given.length > 0) changes = changes.concat(await changesThrough(write, relation, given));
    }
  }
  const permitted = changes.filter(
    ({ before }) =>
      !before || [...before.verdicts.keys()].some((action) => action !== 'read' && before.allows(action)),
  );
  for (const [table, ofTable] of groupedBy(permitted, (change) => change.table))
    await write.related.load(table, ofTable, true);
}
