import type { EntityMetadata } from 'typeorm';
import type { Condition } from '../conditions/condition.js';
import { type Key, keyColumnsOf } from '../conditions/row-key.js';
import { RowStatement } from '../lookup/row-statement.js';

/** For each key, whether each condition holds for its row; `undefined` where there is no such row. */
export async function testRows(
  metadata: EntityMetadata,
  keys: readonly Key[],
  flags: readonly Condition[],
): Promise<(readonly boolean[] | undefined)[]> {
  const statement = new RowStatement(metadata, { columns: keyColumnsOf(metadata, undefined) }, []);
  return (await statement.read({ keys, flags })).map((row) => row?.flags);
}
