import type { MaybePromise } from '../../../support/maybe-promise.js';
import type { FieldGuard } from '../../fields/field-guards.js';
import type { ScopedCall } from '../../scoped-call.js';
import type { Key } from '../../sql/key-conditions.js';
import type { Action } from '../../sql/placeholders.js';
import type { RowChange } from './row-change.js';
import { byKeys } from './row-queries.js';
import { isSame, keyIn, labelOf, type RowValues, storedId } from './row-values.js';
import { referencedBy } from '../../foreign-keys.js';
import type { PathRest } from '../rules/policy-graph.js';
import type { Reference, TableRules } from '../rules/write-rules.js';
import type { StoredRow } from './stored-row.js';
import type { StoredRows } from './stored-rows.js';

/** The rows that some changes point at or away from. They are loaded for all changes at once, and then judged. */
export class RelatedRows {
  private readonly tenants = new Map<PathRest, Map<string, string[]>>();
  private readonly counted = new Set<StoredRow>();

  constructor(
    private readonly call: ScopedCall,
    private readonly rows: StoredRows,
    /** The transaction may be one whose isolation level the application has chosen. */
    private readonly mayBeRepeatableRead: boolean,
  ) {}

  /** `isAhead`: the changes are only foreseen, so a row that they point at may be about to be inserted. */
  load(table: TableRules, changes: readonly RowChange[], isAhead = false): Promise<void> | undefined {
    // Most updates change no watched column, and then only a field's rule can depend on another row.
    const mayNeedRows =
      table.fields.length > 0 ||
      ((table.references.length > 0 || table.metadata.deleteDateColumn !== undefined) &&
        changes.some(({ after, changed }) => after === undefined || changed.length > 0));
    return mayNeedRows ? this.loadAll(table, changes, isAhead) : undefined;
  }

  private async loadAll(table: TableRules, changes: readonly RowChange[], isAhead: boolean): Promise<void> {
    const { metadata } = table;
    const needingDelete = changes.flatMap((change) =>
      (change.changesDeleteDate || change.moves()) && change.stored ? [change.stored.key] : [],
    );
    await this.rows.load(metadata, metadata.primaryColumns, needingDelete, {
      actions: ['delete'],
      lock: 'write',
    });
    for (const reference of table.references) await this.loadTargets(table, reference, changes, isAhead);
    for (const guard of table.fields) {
      const values = changes.flatMap((change) =>
        !change.after || change.changesDeleteDate || change.assigns(guard.columns)
          ? [change.stored?.values ?? [], change.after ?? []].flat()
          : [],
      );
      await this.loadFieldHolders(guard, values);
    }
    if (!isAhead && table.policy) await this.loadDescendants(table, changes);
  }

  /** Where a field rule guards a list, such as `project.members`, loads the rows whose list these rows are on. */
  async loadFieldHolders({ entity, field, via }: FieldGuard, rows: readonly RowValues[]): Promise<void> {
    if (via === undefined) return;
    const keys = rows.map((values) => keyIn(values, via));
    const actions = [field.read ?? [], field.write].flat();
    await this.rows.load(entity, referencedBy(via), keys, { actions, lock: this.rows.locking.dependency });
  }

  target({ target, targetColumns }: Reference, key: Key | undefined): StoredRow | undefined {
    return key && this.rows.get(target, targetColumns, key);
  }

  /** Whether the key is the caller's own id or tenant id, which needs no right to the row that it names. */
  isCallers({ holds, columns: [column] }: Pick<Reference, 'holds' | 'columns'>, key: Key): boolean {
    if (holds === undefined || column === undefined) return false;
    const { authentication } = this.call.scope.appSecurity.peek()?.caller ?? {};
    const id = storedId(column, holds === 'owner' ? authentication?.id : authentication?.tenantId);
    return id !== undefined && isSame(column, key[0], id);
  }

  /** The tenants that a row leads to, as text that is equal for equal sets. */
  tenantsOf(path: PathRest, row: StoredRow | undefined): string {
    const tenants = row
      ? this.tenants.get(path)?.get(labelOf(row.table.metadata.primaryColumns, row.key))
      : [];
    return JSON.stringify(tenants ?? null);
  }

  private async loadTargets(
    table: TableRules,
    reference: Reference,
    changes: readonly RowChange[],
    isAhead: boolean,
  ): Promise<void> {
    const { columns, target, targetColumns, needs, isCounted, isListed, inverse, toTenant = [] } = reference;
    const { dependency } = this.rows.locking;
    const load = (keys: Key[], actions: Action[], lock = dependency): MaybePromise<void> =>
      this.rows.load(target, targetColumns, keys, { actions, lock, areExpected: !isAhead });
    const keysOf = (pick: (change: RowChange) => Key | undefined | false): Key[] =>
      changes.flatMap((change) => [pick(change) || []].filter((key) => key.length > 0));
    const arriving = keysOf((change) => change.newTarget(columns));

    // A count holds only while nobody else can add to the list, so its parent is locked before anything is added.
    if (needs)
      await load(
        arriving.filter((key) => !this.isCallers(reference, key)),
        [needs],
        isCounted ? 'write' : dependency,
      );
    if (isCounted) await this.lockForCounting(reference, arriving);
    const isUnprotected = table.policy === undefined;
    // The judge will ask whether a policy governs the target. If it has none, `update` loads the rows that hold it.
    if (reference.isUnguardedList || (isUnprotected && (isListed || reference.leadsToOwner))) {
      const parents = keysOf(({ after, changed }) => after && changed.length > 0 && keyIn(after, columns));
      await load(parents, this.call.scope.protects(target) ? [] : ['update'], 'none');
    }
    const left = keysOf(
      (change) => (change.after !== undefined || reference.isUnguardedList) && change.oldTarget(columns),
    );
    if ((isUnprotected && inverse && needs) || reference.isUnguardedList) await load(left, ['update']);

    // A row must not change its tenant by way of a new parent, so the tenants of both parents are read.
    const moves = changes.filter((change) => change.after && change.oldTarget(columns));
    if (moves.length === 0 || toTenant.length === 0) return;
    const ends = moves.flatMap((change) => [
      change.oldTarget(columns) ?? [],
      keyIn(change.after ?? new Map(), columns),
    ]);
    await load(ends, [], 'none');
    for (const path of toTenant) {
      const known = this.tenants.get(path) ?? new Map<string, string[]>();
      const keys = ends
        .flatMap((key) => [this.target(reference, key)?.key ?? []])
        .filter((key) => key.length > 0 && !known.has(labelOf(target.primaryColumns, key)));
      if (keys.length > 0)
        for (const entry of await this.rows.queries.valuesAlong(target, keys, path)) known.set(...entry);
      this.tenants.set(path, known);
    }
  }

  private async lockForCounting(reference: Reference, keys: readonly Key[]): Promise<void> {
    const { target, targetColumns, needs } = reference;
    const permitted = keys.filter(
      (key) => !needs || this.isCallers(reference, key) || this.target(reference, key)?.allows(needs),
    );
    await this.rows.load(target, targetColumns, permitted, { actions: [], lock: 'write' });
    const rows = permitted
      .flatMap((key) => this.target(reference, key) ?? [])
      .filter((row) => !row.isNew && !this.counted.has(row));
    for (const row of rows) this.counted.add(row);
    if (rows.length > 0 && this.mayBeRepeatableRead && this.call.scope.dialect === 'postgres')
      await this.rows.queries.touchIfRepeatableRead(
        target,
        rows.map(({ key }) => key),
      );
  }

  /**
   * To move a tree's node moves all that lies below it. A materialized path needs no such query: TypeORM updates each
   * descendant's row, and that statement is judged.
   */
  private async loadDescendants(table: TableRules, changes: readonly RowChange[]): Promise<void> {
    const { metadata } = table;
    const { treeType, treeParentRelation } = metadata;
    if (!treeParentRelation || (treeType !== 'closure-table' && treeType !== 'nested-set')) return;
    const { joinColumns } = treeParentRelation;
    const moves = changes.filter((change) => change.after && change.oldTarget(joinColumns));
    const found = new Set(moves.flatMap(({ stored }) => stored ?? []));
    for (let level = [...found]; level.length > 0;) {
      const keys = level.map(({ values }) => keyIn(values, referencedBy(joinColumns)));
      const children = await this.rows.select(table, byKeys(metadata, joinColumns, keys), {
        actions: ['update'],
        lock: 'write',
      });
      level = children.filter((row) => !found.has(row));
      for (const row of level) found.add(row);
    }
    if (moves[0]) moves[0].descendants = [...found];
  }
}
