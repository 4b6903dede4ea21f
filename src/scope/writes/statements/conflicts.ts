import type { EntityMetadata } from 'typeorm';
import { type ColumnMetadata, columnTypeOf } from '../../../policy/schema/column-type.js';
import { dialectOf, escapeName, exactText, tableName } from '../../../policy/schema/dialect.js';
import { isPlainValue } from '../../../policy/schema/id-parser.js';
import { columnSql, hasOneOf, type Key, type Parameters } from '../../sql/key-conditions.js';
import { type Action, rulePlaceholder } from '../../sql/placeholders.js';
import { contained, unscopable } from '../../sql/sql-text.js';
import { type Builder, upsertOptionsOf } from '../../typeorm/internals.js';
import { notOffered } from '../denials.js';
import { RowChange } from '../rows/row-change.js';
import { byKeys, narrowed } from '../rows/row-queries.js';
import { isAbsent, isPossible, keyIn, labelOf, type RowValues } from '../rows/row-values.js';
import type { StoredRow } from '../rows/stored-row.js';
import type { Write } from '../write.js';
import type { InsertStatement } from './inserts.js';

/** What `orUpdate` or `orIgnore` says. */
export interface ConflictClause {
  /** Columns by their names in the database, or the name of a constraint. */
  readonly target: string | readonly string[] | undefined;
  readonly indexPredicate: string | undefined;
  /** Empty where a stored row is left as it is. */
  readonly overwrite: readonly string[];
  /** What the statement calls the stored row. */
  readonly alias: string;
}

export function conflictClauseOf({ expressionMap: map, alias }: Builder): ConflictClause | undefined {
  const options = upsertOptionsOf(map);
  if (map.onIgnore && !options) return { target: undefined, indexPredicate: undefined, overwrite: [], alias };
  if (options?.columns || (options && map.onIgnore))
    notOffered('This form of upsert', 'Use orUpdate(columns) or orIgnore().');
  return (
    options && {
      target: options.conflict,
      indexPredicate: options.indexPredicate,
      overwrite: options.overwrite ?? [],
      alias,
    }
  );
}

/** What an INSERT's conflict clause and RETURNING call the table. TypeORM gives it the alias on PostgreSQL alone. */
export function storedRowName(metadata: EntityMetadata, alias: string): string {
  return dialectOf(metadata) === 'postgres' && alias !== metadata.tablePath
    ? escapeName(metadata, alias)
    : tableName(metadata);
}

function constraintsOf(metadata: EntityMetadata): { name?: string; columns: ColumnMetadata[] }[] {
  const own = [metadata, metadata.parentEntityMetadata as EntityMetadata | undefined].flatMap((entity) => [
    ...(entity?.uniques ?? []),
    ...(entity?.indices.filter(({ isUnique, where }) => isUnique && !where) ?? []),
  ]);
  return [{ columns: metadata.primaryColumns }, ...own];
}

export function uniqueKeysOf(metadata: EntityMetadata): ColumnMetadata[][] {
  return constraintsOf(metadata).map(({ columns }) => columns);
}

/** For each dialect, SQL that is true where `test` holds, and that fails the statement elsewhere, with this error. */
const TRAPS = {
  postgres: [(test: string) => `1 / (CASE WHEN ${test} THEN 1 ELSE 0 END) = 1`, /division by zero|^22012$/],
  mysql: [(test: string) => `~0 + (CASE WHEN ${test} THEN 0 ELSE 1 END) > 0`, /value is out of range in '~/],
  sqlite: [
    (test: string) => `ABS(-9223372036854775807 - (CASE WHEN ${test} THEN 0 ELSE 1 END)) > 0`,
    /integer overflow/,
  ],
} as const;

/** The stored rows that an upsert meets. They are locked and judged as updates, and the database does the rest. */
export class Conflicts {
  /** For each row of the statement, the stored rows that it meets. */
  private readonly met: Set<StoredRow>[];
  /** The stored rows that a row meets on the columns that were named. MySQL heeds no such names. */
  private readonly metOnTarget = new Set<StoredRow>();
  private byKey: Map<string, StoredRow> | undefined;
  private clashesElsewhere: boolean | undefined;

  private constructor(
    private readonly write: Write,
    private readonly statement: InsertStatement,
    private readonly clause: ConflictClause,
  ) {
    this.met = statement.rows.map(() => new Set());
  }

  static async find(write: Write, statement: InsertStatement, clause: ConflictClause): Promise<Conflicts> {
    const conflicts = new Conflicts(write, statement, clause);
    const { metadata } = statement.table;
    const { target } = clause;
    const named =
      typeof target === 'string'
        ? constraintsOf(metadata).find(({ name }) => name === target)?.columns
        : target?.length
          ? target.map((name) => conflicts.column(name))
          : undefined;
    if (named) await conflicts.meetOn(named, true);
    if (!named || write.call.scope.dialect === 'mysql')
      for (const columns of uniqueKeysOf(metadata)) await conflicts.meetOn(columns, !named);
    return conflicts;
  }

  isStored(index: number): boolean {
    return !this.isPlainInsert && (this.met[index]?.size ?? 0) > 0;
  }

  storedAt(key: Key): StoredRow | undefined {
    const { primaryColumns } = this.statement.table.metadata;
    this.byKey ??= new Map(this.stored().map((row) => [labelOf(primaryColumns, row.key), row]));
    return this.byKey.get(labelOf(primaryColumns, key));
  }

  updates(): RowChange[] {
    const { table, rows } = this.statement;
    if (this.clause.overwrite.length === 0 || this.isPlainInsert) return [];
    const columns = this.clause.overwrite
      .filter((name) => !this.isKept(name))
      .map((name) => this.column(name));
    return rows.flatMap((values, index) =>
      [...(this.met[index] ?? [])].map((row) => new RowChange(table, row, overwritten(columns, values))),
    );
  }

  /** `returning` needs the right to read. What TypeORM fetches of itself is only left out, by `isUnreadable`. */
  async judgeReading(): Promise<void> {
    const { table, hasReturning, returnsValues } = this.statement;
    if (!returnsValues || !table.policy || this.clause.overwrite.length === 0 || this.isPlainInsert) return;
    const { metadata } = table;
    await this.write.rows.load(
      metadata,
      metadata.primaryColumns,
      this.stored().map(({ key }) => key),
      { actions: ['read'], lock: 'none' },
    );
    if (hasReturning) for (const row of this.stored()) this.write.require(row, 'read');
  }

  isUnreadable(key: Key): boolean {
    return this.storedAt(key)?.verdicts.get('read')?.allowed === false;
  }

  /**
   * The statement, made to fail on a row that was not judged, such as one that another call has inserted since.
   * Such a row is let through only if its rule permits it and nothing that is watched changes.
   */
  guarded(parameters: Parameters): string {
    const { table, draft, returnsValues } = this.statement;
    const { metadata, policy, watched } = table;
    const { overwrite, alias } = this.clause;
    if (overwrite.length === 0) return draft.sql;
    const { dialect } = this.write.call.scope;
    const incoming = (name: string): string =>
      dialect === 'mysql'
        ? `VALUES(${escapeName(metadata, name)})`
        : `EXCLUDED.${escapeName(metadata, name)}`;
    const assignment = (name: string): string => `${escapeName(metadata, name)} = ${incoming(name)}`;
    const opening = dialect === 'mysql' ? ' ON DUPLICATE KEY UPDATE ' : ' DO UPDATE SET ';
    const clause = opening + overwrite.map(assignment).join(', ');
    const start = draft.sql.lastIndexOf(clause);
    if (start < 0) throw unscopable('its conflict clause has an unknown form.');
    const [head, tail] = [draft.sql.slice(0, start), draft.sql.slice(start + clause.length)];
    if (this.isPlainInsert) return head + tail;

    const qualifier = storedRowName(metadata, alias);
    const stays = (column: ColumnMetadata): string => {
      const [stored, given] = [columnSql(qualifier, column), incoming(column.databaseName)];
      const exact = (sql: string): string => (columnTypeOf(column).looseText ? exactText(dialect, sql) : sql);
      return `(${exact(stored)} = ${exact(given)} OR (${stored} IS NULL AND ${given} IS NULL))`;
    };
    const actions: Action[] = policy ? ['update', ...(returnsValues ? ['read' as const] : [])] : [];
    const hasMoreRules = table.afterUpdate !== undefined || table.fields.length > 0;
    const isHarmless = hasMoreRules
      ? [`${columnSql(qualifier, metadata.primaryColumns[0] as ColumnMetadata)} IS NULL`]
      : [
          `${columnSql(qualifier, metadata.primaryColumns[0] as ColumnMetadata)} IS NOT NULL`,
          ...actions.map((action) =>
            rulePlaceholder(metadata, action, { qualifier, lock: 'share', isChange: true }),
          ),
          ...watched
            .filter(
              ({ databaseName }) =>
                overwrite.includes(databaseName) ||
                table.holders.some(({ columns }) => columns.some((it) => it.databaseName === databaseName)),
            )
            .map(stays),
        ];
    const isJudged = hasOneOf(
      qualifier,
      metadata.primaryColumns,
      this.stored().map(({ key }) => key),
      parameters,
    );
    // CASE keeps the database from evaluating the rule for a judged row, and from failing before it meets any.
    const test = `CASE WHEN ${isJudged} THEN 1 ${isHarmless.map((it) => `WHEN (${it}) IS NOT TRUE THEN 0`).join(' ')} ELSE 1 END = 1`;
    const assignments = overwrite.map((name, index) => {
      const value = this.isKept(name) ? columnSql(qualifier, this.column(name)) : incoming(name);
      return `${escapeName(metadata, name)} = ${index > 0 ? value : `CASE WHEN ${TRAPS[dialect][0](test)} THEN ${value} END`}`;
    });
    return `${head}${opening}${assignments.join(', ')}${tail}`;
  }

  /** The denial, if this is the error of the trap that `guarded` has set. */
  explain(error: unknown): Error | undefined {
    const { metadata } = this.statement.table;
    const { code, message } =
      (error as { driverError?: { code?: unknown; message?: unknown } }).driverError ?? {};
    const [, pattern] = TRAPS[this.write.call.scope.dialect];
    if (![code, message].some((it) => pattern.test(String(it)))) return undefined;
    return this.write.denial(
      metadata,
      'update',
      `the upsert met a ${metadata.name} that the caller may not change in this way`,
    );
  }

  /** MySQL would overwrite a stranger's row that clashes on any unique key. As elsewhere, that is a duplicate. */
  private get isPlainInsert(): boolean {
    return (this.clashesElsewhere ??=
      this.clause.overwrite.length > 0 &&
      this.stored().some((row) => !this.metOnTarget.has(row) && !row.allows('update')));
  }

  /** A key or an owner that the row was met on stays as it is, also where the collation calls another spelling equal. */
  private isKept(name: string): boolean {
    const { target } = this.clause;
    return Array.isArray(target) && target.includes(name) && this.statement.table.frozen.has(name);
  }

  private stored(): StoredRow[] {
    return [...new Set(this.met.flatMap((rows) => [...rows]))];
  }

  private column(name: string): ColumnMetadata {
    const { metadata } = this.statement.table;
    return (
      metadata.findColumnWithDatabaseName(name) ??
      notOffered(`An upsert on ${name}`, `Name columns of ${metadata.name}.`)
    );
  }

  private async meetOn(columns: readonly ColumnMetadata[], isTarget: boolean): Promise<void> {
    const { table, rows } = this.statement;
    const { metadata } = table;
    const { overwrite, indexPredicate } = this.clause;
    const keys = rows.map((values) => keyIn(overwritten(columns, values), columns));
    if (
      keys.some((key, index) =>
        key.some(
          (value, position) =>
            !isAbsent(value) &&
            !isPlainValue(value) &&
            rows[index]?.has(columns[position]?.databaseName ?? ''),
        ),
      )
    )
      throw this.write.denial(metadata, 'update', 'an upsert must match on plain values');
    const need =
      overwrite.length > 0
        ? ({ actions: ['update'], lock: 'write' } as const)
        : ({ actions: [], lock: 'none' } as const);
    let rowAt = (key: Key): StoredRow | undefined => this.write.rows.get(metadata, columns, key);
    if (indexPredicate) {
      const possible = keys.filter((key) => columns.every((column, index) => isPossible(column, key[index])));
      const selection = narrowed(
        byKeys(metadata, columns, possible),
        `(${contained(indexPredicate, this.write.call.scope.dialect)})`,
      );
      const found = await this.write.rows.select(table, selection, need, columns);
      const byLabel = new Map(found.map((row) => [labelOf(columns, keyIn(row.values, columns)), row]));
      rowAt = (key) => byLabel.get(labelOf(columns, key));
    } else await this.write.rows.load(metadata, columns, keys, need);
    keys.forEach((key, index) => {
      const row = key.some(isAbsent) ? undefined : rowAt(key);
      if (row) this.met[index]?.add(row);
      if (row && isTarget) this.metOnTarget.add(row);
    });
  }
}

/** What an upsert gives a stored row: the value that the insert would have given it, which may be the default. */
function overwritten(columns: readonly ColumnMetadata[], values: RowValues): RowValues {
  const defaultOf = (column: ColumnMetadata): unknown =>
    column.isGenerated || column.isCreateDate || column.isUpdateDate
      ? (): string => 'DEFAULT'
      : (column.default ?? null);
  return new Map(
    columns.map((column) => [
      column.databaseName,
      values.has(column.databaseName) ? values.get(column.databaseName) : defaultOf(column),
    ]),
  );
}
