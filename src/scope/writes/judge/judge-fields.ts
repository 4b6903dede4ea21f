// The judge's part for `fields`. A field's rules are those of the row that has it, as that row was before the call.
import type { ColumnMetadata } from '../../../policy/schema/column-type.js';
import type { ExtraRule } from '../../../policy/declaration/declaration.js';
import type { FieldGuard, ReadGuard } from '../../fields/field-guards.js';
import type { Key } from '../../sql/key-conditions.js';
import type { RowChange } from '../rows/row-change.js';
import { isAbsent, isSame, keyIn, type RowValues } from '../rows/row-values.js';
import { referencedBy } from '../../foreign-keys.js';
import type { StoredRow } from '../rows/stored-row.js';
import type { TableRules } from '../rules/write-rules.js';
import type { Write } from '../write.js';

function refusal(write: Write, { entity, field }: FieldGuard, kind: 'read' | 'write'): Error {
  const rule = field[kind] as ExtraRule;
  return write.denial(
    entity,
    rule,
    `the ${kind} rule of ${entity.name}.${field.path} is not true for the row`,
  );
}

function holderAt(write: Write, { entity, via = [] }: FieldGuard, key: Key): StoredRow | undefined {
  return write.rows.get(entity, referencedBy(via), key);
}

/** Whether the caller may see a guard's columns on this row. For a list's key, `loadFieldHolders` must have run. */
export function isShown(write: Write, guard: FieldGuard, row: StoredRow): boolean {
  const { field, via } = guard;
  const key = via && keyIn(row.values, via);
  if (field.read === undefined || key?.some(isAbsent)) return true;
  return (key ? holderAt(write, guard, key) : row)?.allows(field.read) === true;
}

/** Throws unless the caller may write the field of this row. A new row is judged last, as stored. */
export function requireWrite(write: Write, guard: FieldGuard, holder: StoredRow | undefined): void {
  if (holder?.isNew) write.finalChecks.requireOfNew(holder, guard.field.write);
  else if (!holder?.isBeingRemoved && !holder?.allows(guard.field.write))
    throw refusal(write, guard, 'write');
}

/** Throws unless the caller may read these fields on all the rows, as when an SQL value or an order names them. */
export async function requireShown(
  write: Write,
  guards: readonly ReadGuard[],
  rows: readonly StoredRow[],
): Promise<void> {
  for (const guard of guards) {
    await write.related.loadFieldHolders(
      guard,
      rows.map(({ values }) => values),
    );
    if (!rows.every((row) => isShown(write, guard, row))) throw refusal(write, guard, 'read');
  }
}

/**
 * Throws if one of these rows would be a link on a list that the caller may neither read nor write. It does not ask
 * whether the link is stored, since a write that found nothing to do would tell that.
 */
export async function refuseHiddenLinks(
  write: Write,
  { fields }: TableRules,
  rows: readonly RowValues[],
): Promise<void> {
  for (const guard of fields) {
    const { isLink, via, field } = guard;
    if (!isLink || !via || !field.read) continue;
    await write.related.loadFieldHolders(guard, rows);
    for (const values of rows) {
      const holder = holderAt(write, guard, keyIn(values, via));
      if (holder && !holder.allows(field.read)) requireWrite(write, guard, holder);
    }
  }
}

function isDefault(write: Write, { table }: RowChange, column: ColumnMetadata, values: RowValues): boolean {
  const value = values.get(column.databaseName);
  if (value === undefined) return true;
  // A default that is SQL or generated equals no value, and is had only by leaving the column out.
  if (!column.isGenerated && isSame(column, column.default ?? null, value)) return true;
  if (column.isVersion)
    return String(typeof value === 'function' ? (value as () => string)() : (value as number)) === '1';
  if (column.isArray && column.default === '{}') return Array.isArray(value) && value.length === 0;
  // Left unset, the first owner column and the tenant's would get the caller's ids. A second owner column would not.
  const { policy } = table;
  const stamped = [policy?.ownerPaths.find(({ storedColumn }) => storedColumn), policy?.tenantPath];
  return (
    stamped.some((path) => path?.storedColumn?.databaseName === column.databaseName) &&
    write.related.isCallers({ holds: table.holds.get(column.databaseName), columns: [column] }, [value])
  );
}

/** The `write` rules that a new row needs: those of the fields that it gives anything but their default. */
export function fieldsGivenTo(write: Write, change: RowChange): ExtraRule[] {
  if (change.table.fields.length === 0) return [];
  const { table, assigned = new Map<string, never>() } = change;
  return table.fields
    .filter(
      ({ via, columns }) => !via && !columns.every((column) => isDefault(write, change, column, assigned)),
    )
    .map(({ field }) => field.write);
}

/** Throws unless the caller may write each field that the change touches. */
export function judgeFields(write: Write, change: RowChange): void {
  const { table, before, stored, after, isSoftDelete } = change;
  if (before?.isNew)
    for (const rule of fieldsGivenTo(write, change)) write.finalChecks.requireOfNew(before, rule);
  for (const guard of table.fields) {
    const { columns, via } = guard;
    // A value for a hidden field needs the right even if it is unchanged, or a success would confirm a guess.
    const isGuess = stored !== undefined && change.assigns(columns) && !isShown(write, guard, stored);
    const isChanged = isGuess || (change.changes(columns) && change.assigns(columns));
    if (via === undefined) {
      const setsDate = isSoftDelete && columns.some(({ isDeleteDate }) => isDeleteDate);
      if (stored && (isChanged || setsDate)) requireWrite(write, guard, stored);
      continue;
    }
    // The row is on a guarded list. To move, delete or restore it changes the list that it leaves and the one that it
    // joins. A link that goes because one of its ends is removed needs no right of its own.
    if (stored?.losesAnEnd) continue;
    if (!isChanged && after && !change.changesDeleteDate) continue;
    for (const values of [stored?.values, after]) {
      const key = values && keyIn(values, via);
      if (key && !key.some(isAbsent)) requireWrite(write, guard, holderAt(write, guard, key));
    }
  }
}
