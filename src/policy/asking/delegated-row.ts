import type { EntityMetadata } from 'typeorm';
import { isToMany, loadedValue } from '../schema/members.js';
import { type Key, keyColumnsOf, RowKey } from '../conditions/row-key.js';
import { RowShape } from '../lookup/row-shape.js';
import { RowStatement } from '../lookup/row-statement.js';
import type { Delegation } from '../rule/delegation.js';

/** The key of the one row that a rule of this row delegates to, if there is such a row. */
export async function delegatedRow(
  metadata: EntityMetadata,
  key: Key,
  { relations, target }: Delegation,
): Promise<Key | undefined> {
  if (relations.some(isToMany)) return undefined;
  const shape = new RowShape(metadata);
  relations.reduce((from, relation) => from.join(relation), shape);
  const columns = keyColumnsOf(metadata, undefined);
  const statement = new RowStatement(metadata, { columns }, [{ shape, withDeleted: false }]);
  const [found] = await statement.read({ keys: [key], flags: [] });
  const row = relations.reduce(
    (from, relation) => from && ((loadedValue(relation, from) as object | null) ?? undefined),
    found?.objects[0],
  );
  return row && new RowKey(keyColumnsOf(target.metadata, undefined), '').of(row);
}
