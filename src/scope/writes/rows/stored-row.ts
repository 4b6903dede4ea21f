import type { Key } from '../../sql/key-conditions.js';
import type { Lock } from '../../sql/locks.js';
import type { Action } from '../../sql/placeholders.js';
import { isAbsent, keyIn, rowName, type RowValues } from './row-values.js';
import type { TableRules } from '../rules/write-rules.js';

/** What one write knows about the rows that it has met, beside their values. */
export interface Fates {
  /** The names of the rows that it has inserted. */
  readonly inserted: Set<string>;
  /** The names of the rows that it sets out to remove, and may. */
  readonly leaving: Set<string>;
}

/** A row that a write has looked at, with the caller's rights to it as they were before the write. */
export class StoredRow {
  readonly name: string;
  /** The watched columns, as the write's statements so far have left them. */
  values: RowValues = new Map();
  /** What the row's own policy says. A verdict is final once it was given under a lock. */
  readonly verdicts = new Map<Action, { readonly allowed: boolean; readonly isFinal: boolean }>();
  /** The rows that it belongs to, if it is a link or has no policy. */
  holders: readonly StoredRow[] = [];
  /** `values` as they were when the write first changed the row. */
  valuesBefore: RowValues | undefined;
  lock: Lock = 'none';
  /** It was soft-deleted when the write first saw it, and the write is no `recover` or `restore`. */
  wasGone: boolean | undefined;

  constructor(
    readonly table: TableRules,
    readonly key: Key,
    private readonly fates: Fates,
  ) {
    this.name = rowName(table.metadata, key);
  }

  get isNew(): boolean {
    return this.fates.inserted.has(this.name);
  }

  get isDeleted(): boolean {
    const { deleteDateColumn } = this.table.metadata;
    return deleteDateColumn !== undefined && !isAbsent(this.values.get(deleteDateColumn.databaseName));
  }

  /** A link goes with either of its ends. */
  get isLeaving(): boolean {
    const { leaving } = this.fates;
    if (leaving.has(this.name)) return true;
    return this.table.references.some(
      ({ end, columns, target }) => end && leaving.has(rowName(target, keyIn(this.values, columns))),
    );
  }

  /** Whether a policy has a say over this row: its own, or that of a row which holds it. */
  get isGoverned(): boolean {
    return [...this.withHolders()].some(({ table }) => table.policy !== undefined);
  }

  /** A new row is judged last, by its `create` rule, and until then the write may do with it as it likes. */
  allows(action: Action): boolean {
    if (this.isNew) return true;
    if (this.verdicts.get(action)?.allowed !== true) return false;
    const isOwnPolicyEnough = action === 'read' || (this.table.policy !== undefined && action !== 'delete');
    return isOwnPolicyEnough || this.holdersAllow();
  }

  holdersAllow(): boolean {
    if (this.table.isLink && this.isLeaving) return true;
    return [...this.withHolders()].every(
      (row) =>
        row === this ||
        row.table.policy === undefined ||
        row.isLeaving ||
        (!row.wasGone && row.allows('update')),
    );
  }

  /** This row and its holders, up to the first protected one on each way. Stored rows may form a circle. */
  private withHolders(): Set<StoredRow> {
    const rows = new Set<StoredRow>([this]);
    for (const row of rows)
      if (row === this || row.table.policy === undefined) for (const holder of row.holders) rows.add(holder);
    return rows;
  }
}
