import type { EntityMetadata } from 'typeorm';
import type { ColumnMetadata } from '../../../policy/schema/column-type.js';
import type { ScopedCall } from '../../scoped-call.js';
import type { Key } from '../../sql/key-conditions.js';
import type { TableRules } from '../rules/write-rules.js';
import { labelOf, type RowValues } from './row-values.js';
import { type NewAndRemoved, StoredRow } from './stored-row.js';

/** The rows that one write has met so far, with one object for each. It sends no statement. */
export class KnownRows {
  readonly newAndRemoved: NewAndRemoved = { inserted: new Set(), removing: new Set() };
  /** For each table and set of columns, its rows by the label of their values there. */
  private readonly indexes = new Map<TableRules, Map<string, Map<string, StoredRow>>>();

  constructor(protected readonly call: ScopedCall) {}

  /** A row that was loaded by these columns, or that the write has inserted. */
  get(metadata: EntityMetadata, columns: readonly ColumnMetadata[], key: Key): StoredRow | undefined {
    return this.finder(metadata, columns)(key);
  }

  /** `get`, for many keys. */
  finder(metadata: EntityMetadata, columns: readonly ColumnMetadata[]): (key: Key) => StoredRow | undefined {
    const index = this.index(this.rulesOf(metadata), columns);
    return (key) => index.get(labelOf(columns, key));
  }

  /** Notes a row that the write has inserted, with the values that it was given where those are known. */
  inserted(table: TableRules, key: Key, given?: RowValues): StoredRow {
    const { primaryColumns } = table.metadata;
    const row = this.rowAt(table, key);
    const values = new Map(given);
    primaryColumns.forEach(({ databaseName }, at) => values.set(databaseName, key[at]));
    row.values = values;
    this.index(table, primaryColumns).set(row.label, row);
    this.newAndRemoved.inserted.add(row.name);
    return row;
  }

  protected rulesOf(metadata: EntityMetadata): TableRules {
    return this.call.scope.writeRules.of(metadata);
  }

  protected rowAt(table: TableRules, key: Key): StoredRow {
    const rows = this.index(table, []);
    const label = labelOf(table.metadata.primaryColumns, key);
    let row = rows.get(label);
    if (row === undefined) rows.set(label, (row = new StoredRow(table, key, label, this.newAndRemoved)));
    return row;
  }

  /** The known rows by their values in these columns. The index for no columns holds every row, by its stored key. */
  protected index(table: TableRules, columns: readonly ColumnMetadata[]): Map<string, StoredRow> {
    let indexes = this.indexes.get(table);
    if (indexes === undefined) this.indexes.set(table, (indexes = new Map<string, never>()));
    let name = '';
    for (const { databaseName } of columns) name += `${databaseName}\0`;
    let index = indexes.get(name);
    if (index === undefined) indexes.set(name, (index = new Map<string, StoredRow>()));
    return index;
  }
}
