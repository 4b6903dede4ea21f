import type { Key } from '../../sql/key-conditions.js';
import type { Lock } from '../../sql/locks.js';
import type { Action } from '../../sql/placeholders.js';
import { isAbsent, keyIn, rowName, type RowValues } from './row-values.js';
import type { TableRules } from '../rules/write-rules.js';

/** The rows that come and go in one write, each by its `rowName`. */
export interface NewAndRemoved {
  /** The rows that the write has inserted, and that have not passed the final checks yet. */
  readonly inserted: Set<string>;
  /** The rows that `remove` was given or cascades to, and that the caller may delete. */
  readonly removing: Set<string>;
}

const NO_VALUES: RowValues = new Map();

/** A row that a write has looked at, with the caller's rights to it as they were before the write. */
export class StoredRow {
  readonly name: string;
  /** The watched columns, as the write's statements so far have left them. */
  values: RowValues = NO_VALUES;
  /** What the row's own policy says of each action. A verdict is final if it was read under a lock. */
  readonly verdicts = new Map<Action, { readonly allowed: boolean; readonly isFinal: boolean }>();
  /** The rows that it belongs to, if it is a link or has no policy. */
  holders: readonly StoredRow[] = [];
  /** `values` as they were when the write first changed the row. */
  valuesBefore: RowValues | undefined;
  lock: Lock = 'none';
  /** Every column that TypeORM would select, as the driver gave it, by its escaped name. Only read if asked for. */
  record: ReadonlyMap<string, unknown> | undefined;
  /** The row was soft-deleted when the write first read it. In `recover` and `restore` that does not count. */
  wasSoftDeleted: boolean | undefined;

  constructor(
    readonly table: TableRules,
    readonly key: Key,
    /** The key as text. */
    readonly label: string,
    private readonly newAndRemoved: NewAndRemoved,
  ) {
    this.name = rowName(table.metadata, key, label);
  }

  get isNew(): boolean {
    const { inserted } = this.newAndRemoved;
    return inserted.size > 0 && inserted.has(this.name);
  }

  get isDeleted(): boolean {
    const { deleteDateColumn } = this.table.metadata;
    return deleteDateColumn !== undefined && !isAbsent(this.values.get(deleteDateColumn.databaseName));
  }

  /** A link is removed with either of the rows that it joins. */
  get isBeingRemoved(): boolean {
    return this.newAndRemoved.removing.has(this.name) || this.losesAnEnd;
  }

  /** The row is a link, and the write removes one of the rows that it joins. */
  get losesAnEnd(): boolean {
    const { removing } = this.newAndRemoved;
    return this.table.references.some(
      ({ end, columns, target }) => end && removing.has(rowName(target, keyIn(this.values, columns))),
    );
  }

  /** Whether a policy has a say over this row: its own, or that of a row which holds it. */
  get isGoverned(): boolean {
    return [...this.withHolders()].some(({ table }) => table.policy !== undefined);
  }

  /** A row that this write has inserted allows everything: the final checks judge it by its `create` rule. */
  allows(action: Action): boolean {
    if (this.isNew) return true;
    if (this.verdicts.get(action)?.allowed !== true) return false;
    const isOwnPolicyEnough = action === 'read' || (this.table.policy !== undefined && action !== 'delete');
    return isOwnPolicyEnough || this.holdersAllow();
  }

  /** Whether the caller may update each protected row that holds this one. */
  holdersAllow(): boolean {
    if (this.table.isLink && this.isBeingRemoved) return true;
    return [...this.withHolders()].every(
      (row) =>
        row === this ||
        row.table.policy === undefined ||
        row.isBeingRemoved ||
        (!row.wasSoftDeleted && row.allows('update')),
    );
  }

  /** This row, its holders, and theirs, up to the nearest protected ones. The set keeps a cycle from looping. */
  private withHolders(): Set<StoredRow> {
    const rows = new Set<StoredRow>([this]);
    for (const row of rows)
      if (row === this || row.table.policy === undefined) for (const holder of row.holders) rows.add(holder);
    return rows;
  }
}
