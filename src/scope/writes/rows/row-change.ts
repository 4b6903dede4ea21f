import type { ColumnMetadata } from '../../../policy/schema/column-type.js';
import { escapeName } from '../../../policy/schema/dialect.js';
import { covers } from '../../fields/field-guards.js';
import type { Key } from '../../sql/key-conditions.js';
import { isAbsent, isSame, keyIn, merged, type RowValues } from './row-values.js';
import type { TableRules } from '../rules/write-rules.js';
import type { StoredRow } from './stored-row.js';

/** What a statement is about to do to one row. Every kind of write comes down to a set of these. */
export class RowChange {
  /** The watched columns as they will be. A function stands for SQL, and a new row's default is `undefined`. */
  readonly after: RowValues | undefined;
  /** The watched columns that get a new value. */
  readonly changed: readonly string[];
  /** The rows below a node that moves in a closure table or a nested set. */
  descendants: readonly StoredRow[] = [];

  constructor(
    readonly table: TableRules,
    /** Absent for an insert. */
    readonly before: StoredRow | undefined,
    /** Absent for a delete. */
    readonly assigned: RowValues | undefined,
    readonly isSoftDelete = false,
  ) {
    this.after = assigned && (before ? merged(before.values, assigned) : assigned);
    const changed: string[] = [];
    for (const column of table.watched) if (this.isChanged(column)) changed.push(column.databaseName);
    this.changed = changed;
  }

  /** A hidden field counts as changed whenever it is assigned, or success would confirm a guess at its value. */
  private isChanged(column: ColumnMetadata): boolean {
    const { table, before, assigned } = this;
    const name = column.databaseName;
    if (!assigned?.has(name)) return false;
    if (!isSame(column, assigned.get(name), before?.values.get(name))) return true;
    return table.fields.some(
      (guard) =>
        !guard.via && guard.field.read && covers(guard, column) && before?.allows(guard.field.read) === false,
    );
  }

  /** The row, if it was there before the call. */
  get stored(): StoredRow | undefined {
    return this.before?.isNew ? undefined : this.before;
  }

  /** A soft-deleted row comes back. An SQL value as its delete date counts, since that may give NULL. */
  get undeletes(): boolean {
    const value = this.after?.get(this.table.metadata.deleteDateColumn?.databaseName ?? '');
    return (
      this.changesDeleteDate &&
      this.before?.isDeleted === true &&
      (isAbsent(value) || typeof value === 'function')
    );
  }

  get changesDeleteDate(): boolean {
    return this.changed.includes(this.table.metadata.deleteDateColumn?.databaseName ?? '');
  }

  /**
   * A stored granting row comes back, or comes to grant something else or to someone else. A NULL takes the row off a
   * list or an owner path, and grants nothing new unless a rule reads that column.
   */
  get grantsAnew(): boolean {
    const { stored, after, table } = this;
    if (!stored || !after || !table.isGranting) return false;
    const repoints = (name: string): boolean =>
      isAbsent(after.get(name)) ? table.readByRule.has(name) : table.repointing.has(name);
    return this.undeletes || this.changed.some(repoints);
  }

  /** A stored row changes a reference that its rules delegate through. A transfer of that column has its own rule. */
  moves(transferred?: string): boolean {
    if (this.changed.length === 0 || this.stored === undefined) return false;
    const columns = this.table.references.flatMap((it) => (it.isDelegated ? it.columns : []));
    return this.changes(columns.filter((it) => it.databaseName !== transferred));
  }

  changes(columns: readonly ColumnMetadata[]): boolean {
    return columns.some(({ databaseName }) => this.changed.includes(databaseName));
  }

  /** Whether these columns are given a value, but for the version and the update date that TypeORM sets itself. */
  assigns(columns: readonly ColumnMetadata[]): boolean {
    return columns.some(({ databaseName, isVersion, isUpdateDate }) => {
      const value = this.assigned?.get(databaseName);
      const sql = typeof value === 'function' ? (value as () => string)().trim() : '';
      const isAutomatic = isVersion
        ? sql === `${escapeName(this.table.metadata, databaseName)} + 1`
        : isUpdateDate && /^(?:CURRENT_TIMESTAMP(?:\(\d\))?|DEFAULT)$/.test(sql);
      return this.assigned?.has(databaseName) === true && !isAutomatic;
    });
  }

  /** The key that the row comes to point at with these columns, if that needs a right. */
  newTarget(columns: readonly ColumnMetadata[]): Key | undefined {
    const key =
      this.after && (this.changes(columns) || this.grantsAnew) ? keyIn(this.after, columns) : undefined;
    return key?.some(isAbsent) ? undefined : key;
  }

  /** The key that a stored row stops pointing at with these columns. It may be NULL. */
  oldTarget(columns: readonly ColumnMetadata[]): Key | undefined {
    const { stored, after } = this;
    return stored && (after === undefined || this.changes(columns))
      ? keyIn(stored.values, columns)
      : undefined;
  }
}
