import type { EntityMetadata } from 'typeorm';
import { some, writeCondition } from '../../../policy/conditions/condition.js';
import { pathCondition } from '../../../policy/conditions/policy-path.js';
import { rootTable } from '../../../policy/conditions/tables.js';
import type { ExtraRule } from '../../../policy/declaration/declaration.js';
import { tableName } from '../../../policy/schema/dialect.js';
import { idParserFor } from '../../../policy/schema/id-parser.js';
import type { MaybePromise } from '../../../support/maybe-promise.js';
import { columnsId } from '../../foreign-keys.js';
import type { ScopedCall } from '../../scoped-call.js';
import { valuesOf } from '../../sql/expression-values.js';
import type { Key } from '../../sql/key-conditions.js';
import { lockingSubqueries } from '../../sql/locks.js';
import type { Action } from '../../sql/placeholders.js';
import { denial } from '../denials.js';
import { byKeys, narrowed } from '../rows/row-queries.js';
import type { StoredRow } from '../rows/stored-row.js';
import type { StoredRows } from '../rows/stored-rows.js';
import type { CallerPath } from '../rules/policy-graph.js';
import type { Reference, TableRules } from '../rules/write-rules.js';
import { checkAfterUpdate } from './after-update.js';
import { allPass, NewRows } from './new-rows.js';

const tablesOf = (rows: readonly StoredRow[]): TableRules[] => [...new Set(rows.map(({ table }) => table))];

/** Sets of values, each under a pair of keys. */
class Groups<A, B, V> {
  private readonly groups = new Map<A, Map<B, Set<V>>>();

  add(first: A, second: B, value: V): void {
    const inner = this.groups.get(first) ?? new Map<B, Set<V>>();
    this.groups.set(first, inner.set(second, (inner.get(second) ?? new Set<V>()).add(value)));
  }

  *[Symbol.iterator](): Iterator<[A, B, V[]]> {
    for (const [first, inner] of this.groups)
      for (const [second, values] of inner) yield [first, second, [...values]];
  }
}

/** The checks, other than `create`, that have been asked for since the last run. */
class Waiting {
  readonly fieldsOfNew = new Groups<TableRules, ExtraRule, StoredRow>();
  readonly updated = new Map<TableRules, Set<StoredRow>>();
  readonly afterwards = new Groups<TableRules, Action, StoredRow>();
  readonly inserted = new Groups<TableRules, Reference, Key>();
  readonly notCaller = new Groups<TableRules, CallerPath, readonly Key[]>();
}

/** What must hold once everything is written. The judge asks for these checks, and they run before the commit. */
export class FinalChecks {
  /** The rows that need their `create` rule, in the order in which they were written. */
  private readonly created = new Set<StoredRow>();
  /** Those of them for which the latest statement has itself found the rule true. */
  private readonly passed = new Set<StoredRow>();
  private others: Waiting | undefined;

  constructor(
    private readonly call: ScopedCall,
    private readonly rows: StoredRows,
  ) {}

  /**
   * The row must satisfy its `create` rule as it is stored, with its defaults, links and parents. `hasPassed`: the
   * INSERT has returned that it does.
   */
  requireCreate(row: StoredRow, hasPassed = false): void {
    if (row.table.policy) this.created.add(row);
    if (hasPassed) this.passed.add(row);
  }

  /** Another statement may change a row that has passed, so that row is judged again. */
  beforeStatement(): void {
    if (this.passed.size > 0) this.passed.clear();
  }

  /** A row that the call has inserted must satisfy this `write` rule of a field. */
  requireOfNew(row: StoredRow, rule: ExtraRule): void {
    this.waiting.fieldsOfNew.add(row.table, rule, row);
  }

  requireAfterUpdate(row: StoredRow): void {
    if (row.table.afterUpdate === undefined) return;
    row.valuesBefore ??= row.values;
    const { updated } = this.waiting;
    updated.set(row.table, (updated.get(row.table) ?? new Set<StoredRow>()).add(row));
  }

  /** The caller must have this right to the row as it is after the write. */
  requireAfterwards(row: StoredRow, action: Action): void {
    this.waiting.afterwards.add(row.table, action, row);
  }

  /** A reference to a row of the same statement needs no right, provided that a conflict clause did not skip that row. */
  requireInserted(table: TableRules, reference: Reference, key: Key): void {
    this.waiting.inserted.add(table, reference, key);
  }

  /** The path must not lead to the caller from these rows, or for a link from the rows that it leads to. */
  requireNotCaller(table: TableRules, path: CallerPath, keys: readonly Key[]): void {
    this.waiting.notCaller.add(table, path, keys);
  }

  /** Runs the checks that are waiting. Gives the tables whose `create` rule has granted. */
  run(): MaybePromise<TableRules[]> {
    const { others, passed } = this;
    if (others === undefined && this.created.size === 0) return [];
    const created = [...this.created];
    const open = created.filter((row) => !passed.has(row));
    const tables = tablesOf(created);
    this.created.clear();
    this.others = undefined;
    if (others === undefined && open.length === 0) return tables;
    return this.check(created, open, others ?? new Waiting()).then(() => tables);
  }

  private get waiting(): Waiting {
    return (this.others ??= new Waiting());
  }

  private async check(created: StoredRow[], open: StoredRow[], waiting: Waiting): Promise<void> {
    const { call, rows } = this;
    const { fieldsOfNew, updated, afterwards, inserted, notCaller } = waiting;
    for (const [, reference, keys] of inserted) await this.checkInserted(reference, keys);
    for (const table of tablesOf(open)) await new NewRows(call, rows, table, 'create', created).check();
    for (const [table, rule, asked] of fieldsOfNew)
      await new NewRows(call, rows, table, rule, [...new Set([...created, ...asked])]).check(asked);
    for (const [table, asked] of updated) await checkAfterUpdate(call, rows, table, [...asked]);
    for (const [table, action, asked] of afterwards) await this.checkAfterwards(table, action, asked);
    for (const [table, path, keys] of notCaller) await this.checkNotCaller(table, path, keys.flat());
  }

  private async checkInserted({ name, target, targetColumns }: Reference, keys: Key[]): Promise<void> {
    await this.rows.load(target, targetColumns, keys, { actions: [], lock: 'none' });
    if (keys.every((key) => this.rows.get(target, targetColumns, key)?.isNew)) return;
    throw denial(this.call, target, 'create', `${name} refers to a ${target.name} that was not inserted`);
  }

  private async checkAfterwards(table: TableRules, action: Action, rows: StoredRow[]): Promise<void> {
    if (await allPass(this.call, this.rows, table, action, rows)) return;
    const { name } = table.metadata;
    const reason =
      action === 'read'
        ? `returning would show a ${name} that the caller may not read`
        : `the change would give a ${name} to another owner`;
    throw denial(this.call, table.metadata, action, reason);
  }

  private async checkNotCaller(table: TableRules, path: CallerPath, keys: readonly Key[]): Promise<void> {
    const { scope, binding } = this.call;
    const link = table.references.find(({ columns }) => columnsId(columns) === columnsId(path.linkedBy));
    const metadata: EntityMetadata = link?.target ?? table.metadata;
    const ids = (await valuesOf(path.sought, scope.policies.settings, binding.access())).map(
      idParserFor(path.column),
    );
    const isCaller = some(ids, (id) => id.kind === 'valid' && pathCondition(path, rootTable(), id));
    if (isCaller === false) return;
    const selection = byKeys(metadata, link?.targetColumns ?? metadata.primaryColumns, keys);
    const sql = writeCondition(isCaller, {
      qualifier: tableName(metadata),
      parameter: selection.parameters.add,
      withDeleted: true,
    });
    // A locking read, since on MySQL a plain one would not see a row that is newer than the transaction.
    const lock = this.rows.locking.hasOldSnapshot ? 'share' : 'none';
    const found = await this.rows.queries.select(
      metadata,
      narrowed(selection, lockingSubqueries(sql, scope.dialect, lock)),
      { lock },
    );
    if (found.length === 0) return;
    const reason = `the policy of ${path.from.name} looks for the caller in ${table.metadata.name}, where no policy says who may be put`;
    throw denial(this.call, table.metadata, 'update', reason);
  }
}
