import type { EntityMetadata } from 'typeorm';
import { type ColumnMetadata, columnTypeOf } from '../../../policy/schema/column-type.js';
import { tableName } from '../../../policy/schema/dialect.js';
import { andThen, type MaybePromise } from '../../../support/maybe-promise.js';
import type { ScopedCall } from '../../scoped-call.js';
import { type Key, positionAmong } from '../../sql/key-conditions.js';
import type { Lock } from '../../sql/locks.js';
import type { Action } from '../../sql/placeholders.js';
import { KnownRows } from './known-rows.js';
import { byKeys, narrowed, type RowQueries, type Selection } from './row-queries.js';
import { isPossible, keyIn, labelOf, merged } from './row-values.js';
import type { TableRules } from '../rules/write-rules.js';
import type { StoredRow } from './stored-row.js';

/** Which verdicts a write needs for some rows. Only the rows that permit one of the actions are locked. */
export interface Need {
  readonly actions: readonly Action[];
  readonly lock: Lock;
  /** The rows ought to be there, so one that an old snapshot lacks is looked for again. */
  readonly areExpected?: boolean;
  /** Each row's `record` is wanted too. */
  readonly withRecord?: boolean;
}

export interface Locking {
  /** The lock for rows that the write depends on, but does not change. */
  readonly dependency: Lock;
  /** Plain reads see a snapshot that may be older than the call, as in a caller's transaction on MySQL. */
  readonly hasOldSnapshot: boolean;
}

const STRENGTH = { none: 0, share: 1, write: 2 };
/** Each composite key adds parameters and an `OR` to a statement, and databases limit both. */
const COMPOSITE_KEYS_AT_ONCE = 1000;

function* chunksOf<T>(items: readonly T[], size: number): Iterable<T[]> {
  for (let start = 0; start < items.length; start += size) yield items.slice(start, start + size);
}

/** Whether the database calls two values of this column equal only if their labels are. */
function isExact(column: ColumnMetadata): boolean {
  const { kind, looseText, uuidAsText } = columnTypeOf(column);
  return (kind === 'integer' || kind === 'text' || kind === 'uuid') && !looseText && !uuidAsText;
}

function withFieldRules(actions: readonly Action[], { fields }: TableRules): Action[] {
  const rules = fields.flatMap(({ field, via }) => (via ? [] : [field.read ?? [], field.write].flat()));
  return [...new Set([...actions, ...rules])];
}

/** Reads and locks the rows that one write depends on, each once, and many at a time. */
export class StoredRows extends KnownRows {
  /** The rows whose holders are being loaded. Rows may hold one another in a cycle. */
  private readonly loadingHolders = new Set<StoredRow>();

  constructor(
    call: ScopedCall,
    readonly queries: RowQueries,
    readonly locking: Locking,
  ) {
    super(call);
  }

  /** Finds rows by some of their columns, as the database compares them. It asks only what is not known yet. */
  load(
    metadata: EntityMetadata,
    columns: readonly ColumnMetadata[],
    keys: readonly Key[],
    wanted: Need,
  ): MaybePromise<void> {
    const possible = keys.filter((key) => columns.every((column, at) => isPossible(column, key[at])));
    if (possible.length === 0) return undefined;
    const table = this.rulesOf(metadata);
    return andThen(this.withoutNeedlessLock(table, wanted), (need) => {
      const index = this.index(table, columns);
      const open = new Map<string, Key>();
      for (const key of possible) {
        const label = labelOf(columns, key);
        if (!this.satisfies(index.get(label), need)) open.set(label, key);
      }
      return open.size === 0 ? undefined : this.loadOpen(table, columns, [...open], need);
    });
  }

  private async loadOpen(
    table: TableRules,
    columns: readonly ColumnMetadata[],
    open: readonly (readonly [label: string, key: Key])[],
    need: Need,
  ): Promise<void> {
    const index = this.index(table, columns);
    const isPrimary = columns.every((column, position) => column === table.metadata.primaryColumns[position]);
    const selectionOf = (some: readonly Key[]): Selection => {
      const { where, parameters } = byKeys(table.metadata, columns, some);
      return { where, parameters, isByKey: isPrimary && some.length > 1 };
    };
    const labelOn = ({ values }: StoredRow): string => labelOf(columns, keyIn(values, columns));
    const size = columns.length > 1 ? COMPOSITE_KEYS_AT_ONCE : open.length;
    for (let start = 0; start < open.length; start += size) {
      const chunk = open.slice(start, start + size);
      const keysNotIn = (labels: { has(label: string): boolean }): Key[] =>
        chunk.filter(([label]) => !labels.has(label)).map(([, key]) => key);
      const unmatched = (): Key[] => keysNotIn(index);
      const note = (rows: readonly StoredRow[]): Promise<void> | undefined => {
        for (const row of rows) index.set(labelOn(row), row);
        return rows.length > 0 && !columns.every(isExact)
          ? this.matchLoosely(table, columns, unmatched)
          : undefined;
      };
      const others = (locked: readonly StoredRow[]): Selection | undefined =>
        locked.length < chunk.length ? selectionOf(keysNotIn(new Set(locked.map(labelOn)))) : undefined;
      const selection = selectionOf(chunk.map(([, key]) => key));
      const matching = note(await this.select(table, selection, need, columns, others));
      if (matching) await matching;
      if (need.areExpected && this.locking.hasOldSnapshot && unmatched().length > 0)
        await note(await this.read(table, selectionOf(unmatched()), { ...need, lock: 'write' }, columns));
    }
  }

  /**
   * All rows that match. No lock is waited for on a row that is not permitted. `besides` narrows the selection to where
   * other rows may be, once some are locked.
   */
  async select(
    table: TableRules,
    selection: Selection,
    need: Need,
    columns: readonly ColumnMetadata[] = [],
    besides = (_locked: readonly StoredRow[]): Selection | undefined => selection,
  ): Promise<StoredRow[]> {
    const { metadata, policy, holders } = table;
    const { dialect } = this.call.scope;
    const isFree = need.actions.length === 0 || (policy === undefined && holders.length === 0);
    if (need.lock === 'none' || dialect === 'sqlite' || (isFree && dialect === 'postgres'))
      return this.read(table, selection, need, columns);

    let locked: StoredRow[] = [];
    if (dialect === 'postgres' && policy && holders.length === 0) {
      // PostgreSQL locks only the rows that pass the condition, so one statement does where all are permitted.
      // IS TRUE keeps it from going through all of the caller's rows by the owner's index, in place of the keys'.
      const isPermitted = need.actions
        .map((action) => this.queries.rule(metadata, action, 'none', selection))
        .join(' OR ');
      locked = await this.read(table, narrowed(selection, `(${isPermitted}) IS TRUE`), need, columns);
    }
    const rest = locked.length === 0 ? selection : besides(locked);
    if (rest === undefined) return locked;

    // Permitted rows that are not locked yet are found here, on PostgreSQL those that have arrived meanwhile.
    const found = await this.read(table, rest, { ...need, lock: 'none' }, columns);
    const isLocked = new Set(locked);
    const others = found.filter((row) => !isLocked.has(row));
    const refused = others.filter((row) => !this.isPermitted(row, need));
    const keys = others.filter((row) => this.isPermitted(row, need)).map(({ key }) => key);
    if (keys.length === 0) return [...locked, ...refused];
    const lockedNow = await this.read(table, byKeys(metadata, metadata.primaryColumns, keys), need, columns);
    return [...locked, ...lockedNow, ...refused];
  }

  /** One statement, which locks every row that it gives, and the rows that their rules read. */
  async read(
    table: TableRules,
    selection: Selection,
    need: Need,
    more: readonly ColumnMetadata[] = [],
  ): Promise<StoredRow[]> {
    const { metadata, policy, watched } = table;
    const { lock } = need;
    // The field rules are asked in the same statement, since they too are about the row before it changes.
    const isWritten = need.actions.some((action) => action !== 'read' && !action.startsWith('@'));
    const actions = isWritten && table.fields.length > 0 ? withFieldRules(need.actions, table) : need.actions;
    const ruleLock = lock === 'none' ? lock : this.locking.dependency;
    const asked = policy
      ? actions.map(
          (action) =>
            `CASE WHEN ${this.queries.rule(metadata, action, ruleLock, selection)} THEN 1 ELSE 0 END`,
        )
      : [];
    const recorded = need.withRecord ? table.selected : [];
    const firstRecorded = asked.length;
    for (const name of recorded) asked.push(`${tableName(metadata)}.${name}`);
    const columns = more.every((it) => watched.includes(it)) ? watched : [...new Set([...watched, ...more])];
    const isFinal = lock !== 'none' || this.call.scope.dialect === 'sqlite';
    const rows = (await this.queries.select(metadata, selection, { columns, asked, lock })).map(
      ({ key, values, answers }) => {
        const row = this.rowAt(table, key);
        row.values = merged(row.values, values);
        row.wasSoftDeleted ??= row.isDeleted && !this.queries.withDeleted;
        if (STRENGTH[lock] > STRENGTH[row.lock]) row.lock = lock;
        if (need.withRecord && isFinal)
          row.record = new Map(recorded.map((name, at) => [name, answers[firstRecorded + at]]));
        actions.forEach((action, index) =>
          this.noteVerdict(row, action, !policy || Number(answers[index]) === 1, isFinal),
        );
        return row;
      },
    );
    if (isWritten && table.holders.length > 0) await this.loadHolders(table, rows, ruleLock);
    return rows;
  }

  /** A rule is about the row as it was before the call, so a final verdict holds through the call's statements. */
  private noteVerdict({ verdicts }: StoredRow, action: Action, allowed: boolean, isFinal: boolean): void {
    const earlier = verdicts.get(action);
    if (!earlier?.isFinal) verdicts.set(action, { allowed: allowed && earlier?.allowed !== false, isFinal });
  }

  private async loadHolders({ holders }: TableRules, found: readonly StoredRow[], lock: Lock): Promise<void> {
    const rows = found.filter((row) => !this.loadingHolders.has(row));
    if (rows.length === 0) return;
    for (const row of rows) this.loadingHolders.add(row);
    for (const { columns, target, targetColumns } of holders) {
      const keys = rows.map(({ values }) => keyIn(values, columns));
      await this.load(target, targetColumns, keys, { actions: ['update'], lock, areExpected: true });
    }
    for (const row of rows) {
      this.loadingHolders.delete(row);
      const now = holders.flatMap(
        ({ columns, target, targetColumns }) =>
          this.get(target, targetColumns, keyIn(row.values, columns)) ?? [],
      );
      // Earlier holders are kept, so that a row which this call has moved still needs `update` where it was.
      row.holders = [...new Set([...row.holders, ...now])];
    }
  }

  /** The database takes 'eur' for 'EUR' under some collations, and 7.5 for 7.50. Only it can tell which row is meant. */
  private async matchLoosely(
    table: TableRules,
    columns: readonly ColumnMetadata[],
    unmatched: () => Key[],
  ): Promise<void> {
    const { metadata } = table;
    for (let keys = unmatched(); keys.length > 0; keys = unmatched()) {
      if ((await this.queries.count(metadata, byKeys(metadata, columns, keys))) === 0) return;
      for (const chunk of chunksOf(keys, COMPOSITE_KEYS_AT_ONCE)) {
        const selection = byKeys(metadata, columns, chunk);
        const asked = [positionAmong(tableName(metadata), columns, chunk, selection.parameters)];
        for (const { key, answers } of await this.queries.select(metadata, selection, { asked }))
          this.index(table, columns).set(
            labelOf(columns, chunk[Number(answers[0])] ?? []),
            this.rowAt(table, key),
          );
      }
      if (unmatched().length === keys.length) return;
    }
  }

  /** Nothing can take away a right to read that holds for every row, so no lock is needed for it. */
  private withoutNeedlessLock({ metadata, policy }: TableRules, need: Need): MaybePromise<Need> {
    const isOnlyRead = need.actions.length === 1 && need.actions[0] === 'read';
    if (policy === undefined || need.lock === 'none' || !isOnlyRead) return need;
    return andThen(this.call.binding.condition(metadata, 'read'), ({ constant }) =>
      constant === undefined ? need : { ...need, lock: 'none' },
    );
  }

  private isPermitted(row: StoredRow, { actions }: Need): boolean {
    return actions.length === 0 || actions.some((action) => row.allows(action));
  }

  /** Whether the row has been read with these verdicts and this lock already. */
  private satisfies(row: StoredRow | undefined, need: Need): boolean {
    if (row === undefined) return false;
    if (row.isNew || this.loadingHolders.has(row)) return true;
    const verdicts = need.actions.map((action) => row.verdicts.get(action));
    if (verdicts.includes(undefined)) return false;
    if (need.lock === 'none' || this.call.scope.dialect === 'sqlite' || !this.isPermitted(row, need))
      return true;
    return (
      STRENGTH[row.lock] >= STRENGTH[need.lock] &&
      verdicts.every((verdict) => verdict?.isFinal === true || !verdict?.allowed)
    );
  }
}
