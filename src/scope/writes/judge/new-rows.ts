// A new row is judged once it is stored. New rows must not grant for one another, though: a new membership must not
// be the one that lets the caller add memberships. So of the rows that the call wrote, a rule sees only earlier ones.
import type { Unseen } from '../../../policy/conditions/condition.js';
import { columnTypeOf, type RelationMetadata } from '../../../policy/schema/column-type.js';
import { tableName } from '../../../policy/schema/dialect.js';
import { referencedBy } from '../../foreign-keys.js';
import type { ScopedCall } from '../../scoped-call.js';
import { columnSql, hasOneOf, type Key, type Parameters, positionAmong } from '../../sql/key-conditions.js';
import { lockingSubqueries } from '../../sql/locks.js';
import type { Action } from '../../sql/placeholders.js';
import { denial } from '../denials.js';
import { byKeys, narrowed } from '../rows/row-queries.js';
import { keyIn } from '../rows/row-values.js';
import type { StoredRow } from '../rows/stored-row.js';
import type { StoredRows } from '../rows/stored-rows.js';
import { type CreateReads, createReads } from '../rules/create-reads.js';
import type { TableRules } from '../rules/write-rules.js';

/** Writes a condition that is true, under this alias, for the rows that a rule must not see. */
type Hiding = (alias: string, parameters: Parameters) => string;

const keysOf = (rows: readonly StoredRow[]): Key[] => rows.map(({ key }) => key);

/** Whether the rule for this action is true for all of these rows, as they are stored now. */
export async function allPass(
  call: ScopedCall,
  { queries, locking }: StoredRows,
  { metadata }: TableRules,
  action: Action,
  rows: readonly StoredRow[],
  unseen?: (parameters: Parameters) => Unseen,
): Promise<boolean> {
  if (rows.length === 0) return true;
  const condition = await call.binding.condition(metadata, action);
  if (condition.constant !== undefined) return condition.constant;
  const selection = byKeys(metadata, metadata.primaryColumns, keysOf(rows));
  const { parameters } = selection;
  const rule = condition.toSql({
    qualifier: tableName(metadata),
    parameter: parameters.add,
    withDeleted: queries.withDeleted,
    isForFewRows: true,
    judgedRows: () => `SELECT * FROM ${tableName(metadata)} WHERE ${selection.where}`,
    unseen: unseen?.(parameters),
  });
  const locked = lockingSubqueries(rule, call.scope.dialect, locking.dependency);
  return (await queries.count(metadata, narrowed(selection, locked))) === rows.length;
}

function hidingAll({ metadata }: TableRules, rows: readonly StoredRow[]): Hiding {
  return (alias, parameters) => hasOneOf(alias, metadata.primaryColumns, keysOf(rows), parameters);
}

/** Hides, from each of these rows, itself and those that come after it. */
function hidingLater(table: TableRules, rows: readonly StoredRow[]): Hiding {
  const { metadata } = table;
  const { primaryColumns } = metadata;
  const [keys, [column], isAmong] = [keysOf(rows), primaryColumns, hidingAll(table, rows)];
  if (column === undefined || keys.length < 2) return isAmong;
  const numberAt = (index: number): bigint => BigInt(String(keys[index]?.[0]));
  const isInKeyOrder =
    primaryColumns.length === 1 &&
    columnTypeOf(column).kind === 'integer' &&
    keys.every((_, index) => index === 0 || numberAt(index - 1) < numberAt(index));
  return (alias, parameters) => {
    const rank = (qualifier: string): string =>
      isInKeyOrder
        ? columnSql(qualifier, column)
        : positionAmong(qualifier, primaryColumns, keys, parameters);
    return `(${isAmong(alias, parameters)} AND ${rank(alias)} >= ${rank(tableName(metadata))})`;
  };
}

/** Checks the new rows of one table by one rule: `create`, or a field's `write`. */
export class NewRows {
  private readonly reads: CreateReads;
  private readonly own: StoredRow[];
  /** For each other table, hides the rows that were written after the first of this one and that the rule could read. */
  private readonly laterElsewhere = new Map<string, Hiding>();

  constructor(
    private readonly call: ScopedCall,
    private readonly rows: StoredRows,
    private readonly table: TableRules,
    private readonly action: Action,
    /** The call's new rows, of every table, in the order in which they were written. */
    created: readonly StoredRow[],
  ) {
    this.reads = createReads(table.policy, action);
    this.own = created.filter((row) => row.table === table);
    const later = created
      .slice(created.findIndex((row) => row.table === table))
      .filter((row) => row.table !== table && this.couldGrant(row));
    for (const other of new Set(later.map((row) => row.table))) {
      const { tablePath } = other.metadata;
      const ofTable = later.filter((row) => row.table.metadata.tablePath === tablePath);
      this.laterElsewhere.set(tablePath, hidingAll(other, ofTable));
    }
  }

  /** Throws unless the rule is true for each of these rows. */
  async check(asked: readonly StoredRow[] = this.own): Promise<void> {
    const { metadata } = this.table;
    // Ways by which the rule comes back to the row's own table, as `this.project.memberships` does for a membership.
    const waysBack = this.listsOf(metadata.tablePath).filter((chain) => chain.length > 1);
    // A new project's first memberships have no earlier ones to be judged by, so they may see one another. The project
    // is judged by its own rule.
    const isInNewParent = (row: StoredRow): boolean =>
      !this.reads.delegatedTo.has(metadata.tablePath) &&
      waysBack.every((chain) => this.staysInNewParent(chain, row));
    const [first, others] = [asked.filter(isInNewParent), asked.filter((row) => !isInNewParent(row))];
    const passes =
      (await this.passInOrder(others)) &&
      ((await this.pass(first)) || (waysBack.length > 0 && (await this.passInOrder(first))));
    if (passes) return;
    const reason = `the ${this.action.replace('@', '')} rule of ${metadata.name} is not true for the new row`;
    throw denial(this.call, metadata, this.action, reason);
  }

  private async passInOrder(rows: readonly StoredRow[]): Promise<boolean> {
    const { table, own, reads } = this;
    const { tablePath } = table.metadata;
    const readsOwnTable = reads.delegatedTo.has(tablePath) || this.listsOf(tablePath).length > 0;
    if (!reads.isRecursive || !readsOwnTable || this.call.scope.dialect !== 'mysql')
      return this.pass(rows, hidingLater(table, own));
    // On MySQL a recursive query cannot refer to the row that is judged, so each row takes a statement.
    for (const row of rows)
      if (!(await this.pass([row], hidingAll(table, own.slice(own.indexOf(row)))))) return false;
    return true;
  }

  private pass(rows: readonly StoredRow[], inOwnTable?: Hiding): Promise<boolean> {
    const { table } = this;
    const unseen =
      (parameters: Parameters): Unseen =>
      (tablePath, alias) => {
        const hidings = [
          this.laterElsewhere.get(tablePath),
          tablePath === table.metadata.tablePath ? inOwnTable : undefined,
        ];
        return hidings.flatMap((hiding) => hiding?.(alias, parameters) ?? []).join(' OR ') || undefined;
      };
    return allPass(this.call, this.rows, table, this.action, rows, unseen);
  }

  /** The chains of relations by which the rule lists rows of this table. */
  private listsOf(tablePath: string): RelationMetadata[][] {
    return this.reads.lists.filter((chain) => {
      const { inverseEntityMetadata, junctionEntityMetadata } = chain.at(-1) ?? {};
      return [inverseEntityMetadata, junctionEntityMetadata].some((it) => it?.tablePath === tablePath);
    });
  }

  /** A row that is only on the lists of new rows, as a new project's membership is, grants nothing that was stored. */
  private couldGrant({ table, values }: StoredRow): boolean {
    const { tablePath } = table.metadata;
    if (this.reads.delegatedTo.has(tablePath)) return true;
    const isOnStoredList = table.references.some(
      ({ isListed, target, targetColumns, columns }) =>
        isListed && !this.rows.get(target, targetColumns, keyIn(values, columns))?.isNew,
    );
    return isOnStoredList && this.listsOf(tablePath).length > 0;
  }

  private staysInNewParent([first, ...rest]: readonly RelationMetadata[], { values }: StoredRow): boolean {
    if (!first?.isWithJoinColumn || rest.length > 1) return false;
    const { inverseEntityMetadata: parent, joinColumns } = first;
    return this.rows.get(parent, referencedBy(joinColumns), keyIn(values, joinColumns))?.isNew === true;
  }
}
