import { NotFoundException } from '@nestjs/common';
import type { ColumnMetadata } from '../../../policy/schema/column-type.js';
import { isPlainValue } from '../../../policy/schema/id-parser.js';
import { hidesExistence } from '../denials.js';
import { judgeKey } from '../judge/judge.js';
import { refuseHiddenLinks } from '../judge/judge-fields.js';
import { isAbsent, isSame, keyOn, toStored, valueOn, valuesOn } from '../rows/row-values.js';
import { stamp } from '../rows/stamps.js';
import type { StoredRow } from '../rows/stored-row.js';
import type { Need } from '../rows/stored-rows.js';
import type { Write } from '../write.js';
import { type EntityWrite, type Reached } from './reached-objects.js';
import { groupedBy } from '../../../support/grouped-by.js';

function stampNew({ call }: Write, { metadata, entity, via }: Reached, onlyKey: boolean): void {
  if (via && !via.isCascadeInsert) return;
  // The parent that cascades to a row sets the key that points back at it.
  const setByParent =
    via && !via.isOwning && !via.isManyToMany ? (via.inverseRelation?.joinColumns ?? []) : [];
  const isWanted = (column: ColumnMetadata): boolean =>
    (column.isPrimary || !onlyKey) &&
    !setByParent.some(({ databaseName }) => databaseName === column.databaseName);
  stamp(call, metadata, entity, isWanted);
}

/** TypeORM ignores a changed `ownerId` beside a loaded `owner`. A refusal shows that it was not stored. */
function refuseOverruled(write: Write, { metadata, entity }: Reached, { table, values }: StoredRow): void {
  for (const column of metadata.columns) {
    const { databaseName, relationMetadata, isVirtual, embeddedMetadata, propertyName } = column;
    const value: unknown =
      relationMetadata && !isVirtual && !embeddedMetadata ? entity[propertyName] : undefined;
    if (!table.frozen.has(databaseName) || isAbsent(value) || !isPlainValue(value)) continue;
    if (isSame(column, toStored(column, value), values.get(databaseName))) continue;
    throw write.denial(
      metadata,
      'update',
      `${metadata.name}.${propertyName} cannot be set: ${table.frozen.get(databaseName)}`,
    );
  }
}

/** TypeORM writes a cascaded row only if it differs, so success would confirm a guess about a hidden one. */
async function refuseGuesses(write: Write, items: readonly Reached[]): Promise<void> {
  const rows = items.flatMap(({ metadata, entity, via, row }) => {
    if (!via?.isCascadeUpdate || !row?.table.policy || row.allows('update')) return [];
    return metadata.columns.some((column) => !column.isPrimary && valueOn(entity, column) !== undefined)
      ? [row]
      : [];
  });
  const metadata = rows[0]?.table.metadata;
  if (metadata === undefined) return;
  await write.rows.load(
    metadata,
    metadata.primaryColumns,
    rows.map(({ key }) => key),
    { actions: ['read'], lock: 'none' },
  );
  for (const row of rows) if (!row.allows('read')) write.require(row, 'update');
}

/**
 * Locks the stored rows before anything changes, and gives the new ones their owner and tenant. A row that was passed
 * in must be permitted at once. One that a cascade reaches is judged later, if TypeORM sends a statement for it.
 */
export async function judgeGivenRows(
  write: Write,
  reached: readonly Reached[],
  method: EntityWrite,
): Promise<void> {
  const { call, rows } = write;
  const isSave = method === 'save';
  const action = isSave ? 'update' : 'delete';
  // An owner or a tenant that is part of the primary key is needed to find out whether the row is stored.
  if (isSave) for (const item of reached) stampNew(write, item, true);
  for (const [metadata, items] of groupedBy(reached, (item) => item.metadata)) {
    const table = call.scope.writeRules.of(metadata);
    const isJudged = write.judges(table);
    if (!isJudged && !table.policy) continue;
    const { primaryColumns } = metadata;
    const keys = items.map(({ entity }) => keyOn(entity, primaryColumns));
    if (isJudged) for (const key of keys) judgeKey(write, table, action, key);
    // For a single object, the statement that locks its row also fetches what TypeORM would read next. MySQL takes two
    // statements to lock, and may have an older row to show to TypeORM.
    const withRecord =
      reached.length === 1 &&
      metadata === table.metadata &&
      !metadata.discriminatorColumn &&
      call.scope.dialect !== 'mysql';
    const need: Need = isJudged
      ? { actions: [action], lock: 'write', withRecord }
      : { actions: [], lock: 'none' };
    const loading = rows.load(metadata, primaryColumns, keys, need);
    if (loading) await loading;
    if (isJudged && table.fields.length > 0) {
      // A link that goes because one of its ends is removed needs no right of its own.
      const named = items.filter(({ via }) => !via || method !== 'remove');
      await refuseHiddenLinks(
        write,
        table,
        named.map(({ entity }) => valuesOn(entity, primaryColumns)),
      );
    }

    for (const [index, item] of items.entries()) {
      const row = (item.row = rows.get(metadata, primaryColumns, keys[index] ?? []));
      if (row === undefined && isSave) stampNew(write, item, false);
      if (!isJudged) continue;
      if (row && method === 'remove' && table.policy && row.allows(action))
        rows.newAndRemoved.removing.add(row.name);
      if (item.via) continue;
      if (row) write.require(row, action);
      else if (!isSave && table.policy && hidesExistence(call)) throw new NotFoundException();
      if (row && isSave) refuseOverruled(write, item, row);
      if (row?.record) write.lockedRow = row;
    }
    if (isSave && isJudged && items.some(({ via }) => via)) await refuseGuesses(write, items);
  }
}
