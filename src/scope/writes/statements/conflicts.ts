import type { ColumnMetadata } from '../../../policy/schema/column-type.js';
import { isPlainValue } from '../../../policy/schema/id-parser.js';
import { columnsId } from '../../foreign-keys.js';
import type { Key } from '../../sql/key-conditions.js';
import { contained } from '../../sql/sql-text.js';
import { RowChange } from '../rows/row-change.js';
import { byKeys, narrowed } from '../rows/row-queries.js';
import {
  defaultOf,
  isAbsent,
  isPossible,
  isSame,
  isStoredAsGiven,
  keyIn,
  labelOf,
  type RowValues,
} from '../rows/row-values.js';
import type { StoredRow } from '../rows/stored-row.js';
import type { Write } from '../write.js';
import { type ConflictClause, uniqueKeysOf } from './conflict-clause.js';
import type { InsertStatement } from './inserts.js';

type Columns = readonly ColumnMetadata[];

/** What has been found out about one row of the statement. */
interface Incoming {
  readonly values: RowValues;
  /** The stored rows that have its values in a unique key or in the conflict columns. */
  readonly clashes: Set<StoredRow>;
  /** The database is certain to see a clash, and so cannot insert the row. */
  isSureToClash: boolean;
  /** The database may round or cut one of its keys, and then clash with a row that the lookup has missed. */
  mayClashUnseen: boolean;
}

/** The stored rows that an upsert clashes with. They are locked, so that they can be judged as updates. */
export class Conflicts {
  /**
   * Where any unique key may clash, a row may change a unique value, and with it what a later row of the statement
   * clashes with. And an index may take 'A' for 'a' though its column does not. With several rows, clashes are then
   * trusted on this key alone, as its columns compare, and the statement's guard keeps the key from changing.
   */
  readonly pinnedKey: Columns | undefined;

  /**
   * MySQL would overwrite a stranger's row that clashes on a key other than the one that was named. The statement is
   * then sent with no conflict clause, and fails as a duplicate, as it does on other databases.
   */
  isPlainInsert = false;

  /** The columns by which each stored row was first found. */
  readonly foundBy = new Map<StoredRow, Columns>();

  private readonly incoming: readonly Incoming[];
  private readonly clashesOnTarget = new Set<StoredRow>();
  private readonly byKey = new Map<string, StoredRow>();
  /** A row matches a stored one, but the lookup cannot tell which. */
  private hasMissedClash = false;

  private constructor(
    private readonly write: Write,
    private readonly statement: InsertStatement,
    readonly clause: ConflictClause,
  ) {
    this.incoming = statement.rows.map((values) => ({
      values,
      clashes: new Set(),
      isSureToClash: false,
      mayClashUnseen: false,
    }));
    this.pinnedKey = this.keyToPin();
  }

  static async find(write: Write, statement: InsertStatement, clause: ConflictClause): Promise<Conflicts> {
    const conflicts = new Conflicts(write, statement, clause);
    const { target, overwrite } = clause;
    if (target) await conflicts.findOn(target, true);
    const others = conflicts.mayClashOnAnyKey ? uniqueKeysOf(statement.table.metadata) : [];
    for (const columns of others)
      if (columnsId(columns) !== columnsId(target ?? [])) await conflicts.findOn(columns, !target);
    conflicts.isPlainInsert =
      overwrite.length > 0 &&
      conflicts.stored.some((row) => !conflicts.clashesOnTarget.has(row) && !row.allows('update'));
    return conflicts;
  }

  get stored(): StoredRow[] {
    return [...this.byKey.values()];
  }

  /** The stored rows that get only values which were judged for them. */
  get judged(): StoredRow[] {
    const mayClashUnseen =
      this.hasMissedClash ||
      this.incoming.some((it) => it.mayClashUnseen) ||
      this.isComputed(this.pinnedKey ?? this.clause.target ?? []);
    return this.incoming.length > 1 && mayClashUnseen ? [] : this.stored;
  }

  /**
   * The keys on one of which a row must match a judged one. The table may have a unique key that the entity does not
   * declare, and by it a second row could meet a stored one that was judged only for the first.
   */
  get trustedKeys(): readonly Columns[] | undefined {
    if (this.pinnedKey) return [this.pinnedKey];
    if (!this.mayClashOnAnyKey || this.incoming.length < 2) return undefined;
    const { target } = this.clause;
    return [...uniqueKeysOf(this.statement.table.metadata), ...(target ? [target] : [])];
  }

  /** PostgreSQL's sequences know nothing of keys that were given, so a row may be dealt the key of a judged one. */
  get mayGenerateJudgedKey(): boolean {
    const { statement, write, clause } = this;
    const isLeftToSequence = ({ isGenerated, generationStrategy, databaseName }: ColumnMetadata): boolean =>
      isGenerated && generationStrategy !== 'uuid' && statement.rows.some((it) => !it.has(databaseName));
    if (write.call.scope.dialect !== 'postgres' || clause.overwrite.length === 0) return false;
    return this.judged.length > 0 && (this.trustedKeys ?? []).flat().some(isLeftToSequence);
  }

  /** Whether the statement's row at this index has a stored counterpart. */
  isStored(index: number): boolean {
    return !this.isPlainInsert && (this.incoming[index]?.clashes.size ?? 0) > 0;
  }

  /** A row that may clash or may be inserted is judged both ways. */
  mayInsert(index: number): boolean {
    const row = this.incoming[index];
    return this.isPlainInsert || !row?.isSureToClash || row.mayClashUnseen;
  }

  storedAt(key: Key): StoredRow | undefined {
    return this.byKey.get(labelOf(this.statement.table.metadata.primaryColumns, key));
  }

  updates(): RowChange[] {
    const { overwrite } = this.clause;
    if (overwrite.length === 0 || this.isPlainInsert) return [];
    const columns = overwrite.filter((column) => !this.isKept(column));
    return this.incoming.flatMap(({ values, clashes }) =>
      [...clashes].map((row) => new RowChange(this.statement.table, row, asInserted(columns, values))),
    );
  }

  /** A key or an owner among the conflict columns keeps its spelling: `ALICE` may match `alice`, but is another owner. */
  isKept(column: ColumnMetadata): boolean {
    const { databaseName } = column;
    return (
      this.statement.table.frozen.has(databaseName) &&
      this.clause.target?.some((it) => it.databaseName === databaseName) === true
    );
  }

  /** `returning` needs the right to read. The values that TypeORM fetches unasked are left out instead. */
  async judgeReading(): Promise<void> {
    const { table, hasReturning, returnsValues } = this.statement;
    if (!returnsValues || !table.policy || this.clause.overwrite.length === 0 || this.isPlainInsert) return;
    const { metadata } = table;
    const keys = this.stored.map(({ key }) => key);
    await this.write.rows.load(metadata, metadata.primaryColumns, keys, { actions: ['read'], lock: 'none' });
    if (hasReturning) for (const row of this.stored) this.write.require(row, 'read');
  }

  /** MySQL heeds no conflict columns. Elsewhere there may be none, or a constraint's name that the entity lacks. */
  private get mayClashOnAnyKey(): boolean {
    return this.write.call.scope.dialect === 'mysql' || this.clause.target === undefined;
  }

  /** Whether a row leaves one of these columns to SQL, such as CURRENT_DATE, whose value a stored row may have. */
  private isComputed(columns: Columns): boolean {
    return columns.some(
      (column) =>
        !column.isGenerated &&
        (column.asExpression !== undefined || typeof unsetValue(column) === 'function') &&
        this.statement.rows.some((values) => !values.has(column.databaseName)),
    );
  }

  private keyToPin(): Columns | undefined {
    const { table, rows } = this.statement;
    const { target = [], overwrite } = this.clause;
    const keys = uniqueKeysOf(table.metadata);
    const overwrites = (columns: Columns): boolean =>
      columns.some((it) => overwrite.some((o) => o.databaseName === it.databaseName));
    if (rows.length < 2) return undefined;
    if (!this.mayClashOnAnyKey) return target;
    if (!overwrites(keys.flat()) && !this.isComputed(keys.flat()))
      return overwrites(target) ? target : undefined;
    return (
      keys.find((columns) => columnsId(columns) === columnsId(target)) ??
      keys.find((columns) => rows.every((values) => !keyIn(values, columns).some(isAbsent))) ??
      table.metadata.primaryColumns
    );
  }

  /** Whether equal values in these columns always make a clash. A row may lie outside a partial index. */
  private isSureKey(columns: Columns): boolean {
    if (this.clause.indexPredicate) return false;
    if (!this.mayClashOnAnyKey) return true;
    const isIt = (key: Columns): boolean => columnsId(key) === columnsId(columns);
    return isIt(this.pinnedKey ?? columns) && uniqueKeysOf(this.statement.table.metadata).some(isIt);
  }

  private async findOn(columns: Columns, isTarget: boolean): Promise<void> {
    const { table, rows } = this.statement;
    const { metadata } = table;
    if (rows.some((values) => keyIn(values, columns).some((it) => !isAbsent(it) && !isPlainValue(it))))
      throw this.write.denial(metadata, 'update', 'an upsert must match on plain values');
    const keys = rows.map((values) => columns.map((column) => insertedValue(column, values)));
    const rowAt = await this.lockRows(columns, keys);
    const isSureKey = this.isSureKey(columns);

    for (const [index, incoming] of this.incoming.entries()) {
      const key = keys[index] ?? [];
      if (key.some(isAbsent)) continue;
      const row = rowAt(key);
      const isExactMatch =
        row && columns.every((it, at) => isSame(it, key[at], row.values.get(it.databaseName)));
      incoming.mayClashUnseen ||=
        !isExactMatch && columns.some((it, at) => isPlainValue(key[at]) && !isStoredAsGiven(it, key[at]));
      if (row === undefined) continue;
      incoming.clashes.add(row);
      incoming.isSureToClash ||= isSureKey;
      this.byKey.set(row.label, row);
      if (!this.foundBy.has(row)) this.foundBy.set(row, columns);
      if (isTarget) this.clashesOnTarget.add(row);
    }
  }

  /** Loads the stored rows that have these keys, and gives a function that finds each. */
  private async lockRows(
    columns: Columns,
    keys: readonly Key[],
  ): Promise<(key: Key) => StoredRow | undefined> {
    const { rows, call } = this.write;
    const { table } = this.statement;
    const { overwrite, indexPredicate } = this.clause;
    // A row that is only skipped is locked too: were it deleted meanwhile, the new one would go in unjudged.
    const need =
      overwrite.length > 0
        ? ({ actions: ['update'], lock: 'write' } as const)
        : ({ actions: [], lock: 'share' } as const);
    const possibleKeys = (): Key[] =>
      keys.filter((key) => columns.every((it, at) => isPossible(it, key[at])));
    if (!indexPredicate) {
      await rows.load(table.metadata, columns, keys, need);
      const rowAt = rows.finder(table.metadata, columns);
      const isDeclared = uniqueKeysOf(table.metadata).some((it) => columnsId(it) === columnsId(columns));
      // MySQL takes conflict columns that are not unique, and the lookup gives only one of the rows that share a value.
      if (this.mayClashOnAnyKey && !isDeclared && keys.length > 1) {
        const possible = possibleKeys();
        const { size } = new Set(possible.flatMap((key) => rowAt(key) ?? []));
        const matching = byKeys(table.metadata, columns, possible);
        this.hasMissedClash ||= size > 0 && (await rows.queries.count(table.metadata, matching)) > size;
      }
      return rowAt;
    }
    const possible = possibleKeys();
    const inIndex = `(${contained(indexPredicate, call.scope.dialect)})`;
    const selection = narrowed(byKeys(table.metadata, columns, possible), inIndex);
    const found = await rows.select(table, selection, need, columns);
    const byLabel = new Map(found.map((row) => [labelOf(columns, keyIn(row.values, columns)), row]));
    // The index may take 'A' for the stored 'a', which a label does not.
    const missed = possible.filter((key) => !byLabel.has(labelOf(columns, key)));
    if (found.length > 0 && missed.length > 0) {
      const respelt = narrowed(byKeys(table.metadata, columns, missed), inIndex);
      this.hasMissedClash ||= (await rows.queries.count(table.metadata, respelt)) > 0;
    }
    return (key) => byLabel.get(labelOf(columns, key));
  }
}

function unsetValue(column: ColumnMetadata): unknown {
  const isAutomatic = column.isGenerated || column.isCreateDate || column.isUpdateDate;
  return isAutomatic ? (): string => 'DEFAULT' : defaultOf(column);
}

/** The value that an insert gives a column, which is also what an upsert overwrites it with. */
function insertedValue(column: ColumnMetadata, values: RowValues): unknown {
  return values.has(column.databaseName) ? values.get(column.databaseName) : unsetValue(column);
}

function asInserted(columns: Columns, values: RowValues): RowValues {
  const inserted = new Map<string, unknown>();
  for (const column of columns) inserted.set(column.databaseName, insertedValue(column, values));
  return inserted;
}
