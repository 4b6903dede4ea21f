import type { EntityMetadata } from 'typeorm';
import { columnTypeOf, type RelationMetadata } from '../../../policy/schema/column-type.js';
import { some, type Unseen, writeCondition } from '../../../policy/conditions/condition.js';
import type { ExtraRule } from '../../../policy/declaration/declaration.js';
import { tableName } from '../../../policy/schema/dialect.js';
import { idParserFor } from '../../../policy/schema/id-parser.js';
import { pathCondition } from '../../../policy/conditions/policy-path.js';
import { rootTable } from '../../../policy/conditions/tables.js';
import type { ScopedCall } from '../../scoped-call.js';
import { valuesOf } from '../../sql/expression-values.js';
import { columnSql, hasOneOf, type Key, type Parameters, positionAmong } from '../../sql/key-conditions.js';
import { lockingSubqueries } from '../../sql/locks.js';
import type { Action } from '../../sql/placeholders.js';
import { checkAfterUpdate } from './after-update.js';
import { denial } from '../denials.js';
import { byKeys, narrowed } from '../rows/row-queries.js';
import { keyIn } from '../rows/row-values.js';
import { createReads } from '../rules/create-reads.js';
import { columnsId, referencedBy } from '../../foreign-keys.js';
import type { CallerPath } from '../rules/policy-graph.js';
import type { TableRules } from '../rules/write-rules.js';
import type { StoredRow } from '../rows/stored-row.js';
import type { StoredRows } from '../rows/stored-rows.js';

function addTo<K, V>(groups: Map<K, V[]>, key: K, value: V): void {
  if (groups.get(key)?.push(value) === undefined) groups.set(key, [value]);
}

/** True for the rows among `rows` that do not come before the row that is being judged. */
function isNotEarlier(
  alias: string,
  { metadata }: TableRules,
  rows: readonly StoredRow[],
  parameters: Parameters,
): string {
  const { primaryColumns } = metadata;
  const keys = rows.map(({ key }) => key);
  const isAmong = hasOneOf(alias, primaryColumns, keys, parameters);
  const [column] = primaryColumns;
  if (column === undefined || keys.length === 1) return isAmong;
  const numberAt = (index: number): bigint => BigInt(String(keys[index]?.[0]));
  const isInKeyOrder =
    primaryColumns.length === 1 &&
    columnTypeOf(column).kind === 'integer' &&
    keys.every((_, index) => index === 0 || numberAt(index - 1) < numberAt(index));
  const rank = (qualifier: string): string =>
    isInKeyOrder ? columnSql(qualifier, column) : positionAmong(qualifier, primaryColumns, keys, parameters);
  return `${isAmong} AND ${rank(alias)} >= ${rank(tableName(metadata))}`;
}

/** What must hold once everything is written: a new row is judged as stored, with its defaults, links and parents. */
export class FinalChecks {
  /** In the order in which they were written. */
  private created = new Set<StoredRow>();
  private ofNew = new Map<TableRules, (readonly [StoredRow, ExtraRule])[]>();
  private updated = new Map<TableRules, StoredRow[]>();
  private still = new Map<TableRules, (readonly [StoredRow, Action])[]>();
  private notCaller = new Map<CallerPath, (readonly [TableRules, Key])[]>();

  constructor(
    private readonly call: ScopedCall,
    private readonly rows: StoredRows,
  ) {}

  requireCreate(row: StoredRow): void {
    if (row.table.policy) this.created.add(row);
  }

  /** A field's `write`, for a row that the call has inserted. */
  requireOfNew(row: StoredRow, rule: ExtraRule): void {
    addTo(this.ofNew, row.table, [row, rule]);
  }

  requireAfterUpdate(row: StoredRow): void {
    if (row.table.afterUpdate === undefined) return;
    row.valuesBefore ??= row.values;
    addTo(this.updated, row.table, row);
  }

  requireStill(row: StoredRow, action: Action): void {
    addTo(this.still, row.table, [row, action]);
  }

  requireNotCaller(table: TableRules, path: CallerPath, key: Key): void {
    addTo(this.notCaller, path, [table, key]);
  }

  /** Runs the checks that are waiting. Gives the tables whose `create` rule has granted. */
  async run(): Promise<TableRules[]> {
    const { still, notCaller, ofNew, updated } = this;
    [this.ofNew, this.updated] = [new Map<never, never>(), new Map<never, never>()];
    const created = [...this.created];
    [this.created, this.still, this.notCaller] = [
      new Set(),
      new Map<never, never>(),
      new Map<never, never>(),
    ];
    const tables = [...new Set(created.map(({ table }) => table))];
    for (const table of tables) await this.checkCreated(table, created, 'create');
    for (const [table, checks] of ofNew) {
      for (const rule of new Set(checks.map(([, it]) => it))) {
        const rows = new Set(checks.flatMap(([row, it]) => (it === rule ? [row] : [])));
        await this.checkCreated(table, [...new Set([...created, ...rows])], rule, rows);
      }
    }
    for (const [table, rows] of updated)
      await checkAfterUpdate(this.call, this.rows, table, [...new Set(rows)]);
    for (const [table, checks] of still) {
      for (const action of new Set(checks.map(([, it]) => it))) {
        const rows = new Set(checks.flatMap(([row, it]) => (it === action ? [row] : [])));
        if (await this.allPass(table, action, [...rows])) continue;
        const { name } = table.metadata;
        const reason =
          action === 'read'
            ? `returning would show a ${name} that the caller may not read`
            : `the change would give a ${name} to another owner`;
        throw denial(this.call, table.metadata, action, reason);
      }
    }
    for (const [path, rows] of notCaller) await this.checkNotCaller(path, rows);
    return tables;
  }

  /**
   * Rows that grant must not vouch for one another: a new membership must not be the one that lets the caller add
   * memberships. So a rule that lists rows sees, of those that the call wrote, only the earlier ones.
   */
  private async checkCreated(
    table: TableRules,
    created: readonly StoredRow[],
    action: Action,
    only?: ReadonlySet<StoredRow>,
  ): Promise<void> {
    const { metadata, policy } = table;
    const own = created.filter((row) => row.table === table);
    const { lists, vouching, isRecursive } = createReads(policy, action);
    const listing = (tablePath: string): RelationMetadata[][] =>
      lists.filter((chain) =>
        [chain.at(-1)?.inverseEntityMetadata, chain.at(-1)?.junctionEntityMetadata].some(
          (it) => it?.tablePath === tablePath,
        ),
      );
    const circles = listing(metadata.tablePath).filter((chain) => chain.length > 1);
    const later = new Map<string, StoredRow[]>();
    for (const row of created.slice(created.findIndex((it) => it.table === table))) {
      const { tablePath } = row.table.metadata;
      const mayVouch = vouching.has(tablePath) || (listing(tablePath).length > 0 && !this.isInNewLists(row));
      if (row.table !== table && mayVouch) addTo(later, tablePath, row);
    }
    const unseen =
      (hidden: readonly StoredRow[], isRanked = true) =>
      (parameters: Parameters): Unseen =>
      (tablePath, alias) => {
        const others = later.get(tablePath) ?? [];
        const tests = others[0]
          ? [
              hasOneOf(
                alias,
                others[0].table.metadata.primaryColumns,
                others.map(({ key }) => key),
                parameters,
              ),
            ]
          : [];
        if (hidden.length > 0 && tablePath === metadata.tablePath)
          tests.push(
            `(${
              isRanked
                ? isNotEarlier(alias, table, hidden, parameters)
                : hasOneOf(
                    alias,
                    metadata.primaryColumns,
                    hidden.map(({ key }) => key),
                    parameters,
                  )
            })`,
          );
        return tests.join(' OR ') || undefined;
      };

    const passInOrder = async (rows: readonly StoredRow[]): Promise<boolean> => {
      const readsOwn = vouching.has(metadata.tablePath) || listing(metadata.tablePath).length > 0;
      if (!isRecursive || !readsOwn || this.call.scope.dialect !== 'mysql')
        return this.allPass(table, action, rows, unseen(own));
      // On MySQL a recursive query cannot refer to the row that is judged, so each row takes a statement.
      for (const row of rows)
        if (!(await this.allPass(table, action, [row], unseen(own.slice(own.indexOf(row)), false))))
          return false;
      return true;
    };

    // A parent that comes with its first rows has no others to judge them by, and is judged by its own rule.
    const isInNewParent = (row: StoredRow): boolean =>
      !vouching.has(metadata.tablePath) && circles.every((chain) => this.staysInNewParent(chain, row));
    const asked = own.filter((row) => only?.has(row) ?? true);
    const [first, others] = [asked.filter(isInNewParent), asked.filter((row) => !isInNewParent(row))];
    const passes =
      (await passInOrder(others)) &&
      ((await this.allPass(table, action, first, unseen([]))) ||
        (circles.length > 0 && (await passInOrder(first))));
    if (!passes)
      throw denial(
        this.call,
        metadata,
        action,
        `the ${action.replace('@', '')} rule of ${metadata.name} is not true for the new row`,
      );
  }

  private isInNewLists({ table, values }: StoredRow): boolean {
    return table.references
      .filter(({ isListed }) => isListed)
      .every(
        ({ target, targetColumns, columns }) =>
          this.rows.get(target, targetColumns, keyIn(values, columns))?.isNew,
      );
  }

  private staysInNewParent([first, ...rest]: readonly RelationMetadata[], { values }: StoredRow): boolean {
    if (!first?.isWithJoinColumn || rest.length > 1) return false;
    const { inverseEntityMetadata: parent, joinColumns } = first;
    return this.rows.get(parent, referencedBy(joinColumns), keyIn(values, joinColumns))?.isNew === true;
  }

  private async allPass(
    { metadata }: TableRules,
    action: Action,
    rows: readonly StoredRow[],
    unseen?: (parameters: Parameters) => Unseen,
  ): Promise<boolean> {
    if (rows.length === 0) return true;
    const condition = await this.call.binding.condition(metadata, action);
    if (condition.constant !== undefined) return condition.constant;
    const { queries, locking } = this.rows;
    const selection = byKeys(
      metadata,
      metadata.primaryColumns,
      rows.map(({ key }) => key),
    );
    const { parameters } = selection;
    const target = {
      qualifier: tableName(metadata),
      parameter: parameters.add,
      withDeleted: queries.withDeleted,
      isForFewRows: true,
    };
    const rule = condition.toSql({ ...target, unseen: unseen?.(parameters) });
    const locked = lockingSubqueries(rule, this.call.scope.dialect, locking.dependency);
    return (await queries.count(metadata, narrowed(selection, locked))) === rows.length;
  }

  private async checkNotCaller(
    path: CallerPath,
    rows: readonly (readonly [TableRules, Key])[],
  ): Promise<void> {
    const { scope, binding } = this.call;
    const table = rows[0]?.[0] as TableRules;
    const link = table.references.find(({ columns }) => columnsId(columns) === columnsId(path.linkedBy));
    const metadata: EntityMetadata = link?.target ?? table.metadata;
    const ids = (await valuesOf(path.sought, scope.policies.settings, binding.access())).map(
      idParserFor(path.column),
    );
    const isCaller = some(ids, (id) => id.kind === 'valid' && pathCondition(path, rootTable(), id));
    if (isCaller === false) return;
    const selection = byKeys(
      metadata,
      link?.targetColumns ?? metadata.primaryColumns,
      rows.map(([, key]) => key),
    );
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
