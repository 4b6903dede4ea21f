// Who may write what. Every write comes here as a set of row changes, whichever method it came through.
// The table under "Who may write what" in docs/writes.md says the same in words.
import { columnTypeOf } from '../../../policy/schema/column-type.js';
import { isPlainValue } from '../../../policy/schema/id-parser.js';
import { andThen, type MaybePromise } from '../../../support/maybe-promise.js';
import type { Key } from '../../sql/key-conditions.js';
import type { Action } from '../../sql/placeholders.js';
import { judgeFields } from './judge-fields.js';
import type { RowChange } from '../rows/row-change.js';
import { isAbsent, isPossible, isStoredAsGiven, keyIn, labelOf } from '../rows/row-values.js';
import { columnsId } from '../../foreign-keys.js';
import type { Reference, TableRules } from '../rules/write-rules.js';
import type { Write } from '../write.js';

/** Throws unless every change is permitted. What can be told only from the result is left to the final checks. */
export function judge(
  write: Write,
  table: TableRules,
  action: Action,
  changes: readonly RowChange[],
  /** The changes that hold the statement's new rows, which an upsert judges apart from its updates. */
  inserts = changes,
): MaybePromise<void> {
  // A stored row needs its own rule. A link, or a row with no policy, needs `update` on the rows that hold it.
  for (const { stored } of changes) if (stored) write.require(stored, action);
  for (const change of changes) {
    judgeColumns(write, change, action);
    if (change.after && !change.before)
      judgeKey(write, table, action, keyIn(change.after, table.metadata.primaryColumns));
  }
  return andThen(write.related.load(table, changes), () =>
    judgeRelated(write, table, action, changes, inserts),
  );
}

/** Judges what the changes mean for other rows, once those are loaded. */
function judgeRelated(
  write: Write,
  table: TableRules,
  action: Action,
  changes: readonly RowChange[],
  inserts: readonly RowChange[],
): void {
  const isInStatement = newKeysIn(table, inserts);
  for (const change of changes) {
    const { stored, descendants } = change;
    // To move a row needs `delete` where it was, and `create` where it goes.
    const moves = change.moves(write.options.transferred);
    if (stored && (change.changesDeleteDate || moves)) write.require(stored, 'delete');
    for (const row of descendants) write.require(row, 'update');
    for (const reference of table.references) {
      const [from, to] = [change.oldTarget(reference.columns), change.newTarget(reference.columns)];
      const isNewOwner = reference.columns.some(
        ({ databaseName }) => databaseName === write.options.transferred,
      );
      if (to && isInStatement(reference, to) && !write.related.target(reference, to))
        write.finalChecks.requireInserted(table, reference, to);
      else if (to && !isNewOwner) judgeNewTarget(write, table, reference, to);
      if (from && stored && !stored.isBeingRemoved) judgeOldTarget(write, change, reference, from);
    }
    judgeFields(write, change);
    if (stored && change.after && action !== 'delete') write.finalChecks.requireAfterUpdate(stored);
    // To repoint a granting row, or to bring it back, needs what creating it would.
    if (stored && (change.grantsAnew || moves)) write.finalChecks.requireCreate(stored);
  }
}

/** Keys, owners and tenants stay as they are, and whatever is judged must be a value and not SQL. */
function judgeColumns(write: Write, { table, stored, after, changed }: RowChange, action: Action): void {
  const { metadata, frozen, references } = table;
  for (const name of changed) {
    const value = after?.get(name);
    const isKey =
      frozen.has(name) || references.some(({ columns }) => columns.some((it) => it.databaseName === name));
    if (isKey && !isAbsent(value) && !isPlainValue(value))
      throw write.denial(metadata, action, `${metadata.name}.${name} must be a plain value, to be judged`);
    if (stored && frozen.has(name) && name !== write.options.transferred)
      throw write.denial(metadata, action, `${metadata.name}.${name} cannot be set: ${frozen.get(name)}`);
  }
}

/** A database takes '04' or 4.2 for the key 4, and TypeORM does not, so the two would mean different rows. */
export function judgeKey(write: Write, { metadata }: TableRules, action: Action, key: Key): void {
  for (const [index, column] of metadata.primaryColumns.entries()) {
    if (isAbsent(key[index]) || isPossible(column, key[index])) continue;
    const reason = `${metadata.name}.${column.propertyPath} must be a plain value of its column's type`;
    throw write.denial(metadata, action, reason);
  }
}

/** Tells whether a reference is to a row that the same statement inserts, as in a tree. */
function newKeysIn(
  table: TableRules,
  changes: readonly RowChange[],
): (reference: Reference, key: Key) => boolean {
  const labels = new Map<Reference, Set<string>>();
  for (const reference of table.references.filter(
    ({ target }) => target.tablePath === table.metadata.tablePath,
  )) {
    const { targetColumns } = reference;
    const keys = changes.flatMap(({ before, after }) =>
      after && !before ? [keyIn(after, targetColumns)] : [],
    );
    labels.set(reference, new Set(keys.map((key) => labelOf(targetColumns, key))));
  }
  return (reference, key) => labels.get(reference)?.has(labelOf(reference.targetColumns, key)) === true;
}

/** To point at a row needs `read` on it, or `update` where that changes it. A missing row is refused like a stranger's. */
function judgeNewTarget(write: Write, table: TableRules, reference: Reference, key: Key): void {
  const { name, target, needs } = reference;
  const row = write.related.target(reference, key);
  if (row?.isNew || write.related.isCallers(reference, key)) return;
  judgeList(write, table, reference, row?.isGoverned === true);
  const isThere = row !== undefined && (!row.isDeleted || write.options.withDeleted === true);
  if (needs && !(isThere && row.allows(needs)))
    throw write.denial(target, needs, `${name} refers to a ${target.name} that the caller may not ${needs}`);
}

/** A list on a tenant path never changes. One on an owner path does only if a policy governs the row that has it. */
function judgeList(write: Write, { metadata }: TableRules, reference: Reference, isGoverned: boolean): void {
  const { name, target, isUnguardedList, listedFor } = reference;
  if (!isUnguardedList) return;
  if (listedFor === 'tenant')
    throw write.denial(target, 'update', `${name} says the tenant, which never changes`);
  if (!isGoverned)
    throw write.denial(
      metadata,
      'update',
      `${name} says who owns rows, but ${target.name} has no policy to allow a change`,
    );
}

/** Judges a stored row that stops pointing at `key`, because it is deleted or its reference changes. */
function judgeOldTarget(write: Write, change: RowChange, reference: Reference, key: Key): void {
  const { table, stored, after } = change;
  const { metadata, policy, isLink } = table;
  const { related } = write;
  const left = related.target(reference, key);
  const refuse = (problem: string): never => {
    throw write.denial(metadata, 'update', `${metadata.name}.${reference.name} ${problem}`);
  };
  if (left && !left.isBeingRemoved && (isLink || !policy))
    judgeList(write, table, reference, left.isGoverned);
  if (!stored || !after) return;

  const next = related.target(reference, keyIn(after, reference.columns));
  // A row that is not there yet may come with any tenant.
  const isAwaited = next === undefined && change.newTarget(reference.columns) !== undefined;
  if (
    reference.toTenant?.some(
      (path) => isAwaited || related.tenantsOf(path, left) !== related.tenantsOf(path, next),
    )
  )
    refuse('would move the row out of its tenant');
  if (isLink && !stored.holdersAllow()) refuse('belongs to a row that the caller may not update');
  if (policy) {
    // The new parent is on an owner path but has no policy to ask, so the caller must at least keep their own row.
    const isUnjudged = reference.leadsToOwner && !reference.needs && change.newTarget(reference.columns);
    if (isUnjudged) write.finalChecks.requireAfterwards(stored, 'update');
    return;
  }
  if (reference.inverse && reference.needs && left && !left.isBeingRemoved && !left.allows('update'))
    refuse(`belongs to a ${reference.target.name} that the caller may not update`);
  // To move a section to another project hands over the tasks in it, so a policy must govern it before and after.
  const passesRightsOn = reference.leadsToOwner === true || (table.isParent && reference.isHolder);
  const isJudged = stored.isGoverned && (next === undefined || next.isNew || next.isGoverned);
  if (passesRightsOn && !isJudged) refuse('says who owns rows, but no policy can allow this change');
}

/** Callers may not add themselves to a team that a rule reads and no policy governs, unless the team is new. */
export function judgeCallerPaths(write: Write, change: RowChange, keys: readonly Key[]): void {
  const { table, stored, after } = change;
  if (after === undefined) return;
  for (const path of table.callerPaths) {
    // SQL cannot look for the caller in an array or in JSON, so there the warning at start-up is all.
    if (columnTypeOf(path.column).kind === 'other') continue;
    if (!change.changes(path.followed) && !change.undeletes && change.before) continue;
    const list = table.references.find(({ columns }) => columnsId(columns) === columnsId(path.listedBy));
    if (list) {
      const listKey = keyIn(after, list.columns);
      const parent = write.related.target(list, listKey);
      if (listKey.some(isAbsent) || parent?.isNew || parent?.isGoverned) continue;
    } else if (stored ? stored.isGoverned : !path.lacksConstraint) continue;

    const linked = keyIn(after, path.linkedBy);
    if (!path.linkedBy.every((column, index) => isStoredAsGiven(column, linked[index])))
      throw write.denial(table.metadata, 'update', 'a link must give its keys as their columns store them');
    write.finalChecks.requireNotCaller(table, path, linked.length > 0 ? [linked] : keys);
  }
}
