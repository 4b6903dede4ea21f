// The stages of a `save`, and where each is found:
//
// 1. Collect the given objects and those that they cascade to.                       entities/reached-objects.ts
// 2. Evaluate what the rules ask of the caller, before a connection is taken.        rules/early-evaluation.ts
// 3. Start a transaction, or a savepoint in the caller's.                            `Write.run`
// 4. Lock and judge the given rows, and fill in the owner and tenant of new ones.    entities/given-rows.ts
// 5. TypeORM reads the stored rows. Keep it from dropping what the caller can't see. `afterLoad`
// 6. Load, for all rows at once, what the judge is going to ask.                     `beforeFirstStatement`
// 7. Turn each of TypeORM's statements into row changes, judge them, and send it.    `statement`, judge/judge.ts
// 8. Check what only the result can show, such as `create` on the stored row.        `runFinalChecks`
// 9. Let the "after" events through, and commit. On any error, roll back.            `commit`, `rollback`
//
// entities/entity-writes.ts runs them. An insert, a criteria write and `relation()` have no stages 1 and 4 to 6.
import type { EntityMetadata, QueryRunner } from 'typeorm';
import { andThen, type MaybePromise } from '../../support/maybe-promise.js';
import { inCall, partOf, type ScopedCall } from '../scoped-call.js';
import { isDeadlock } from '../sql/locks.js';
import type { Action } from '../sql/placeholders.js';
import { Queue } from './connection-turns.js';
import { denial, isLifted, rowDenial } from './denials.js';
import { FinalChecks } from './judge/final-checks.js';
import { RelatedRows } from './rows/related-rows.js';
import { RowQueries } from './rows/row-queries.js';
import type { TableRules } from './rules/write-rules.js';
import type { StoredRow } from './rows/stored-row.js';
import { type Locking, StoredRows } from './rows/stored-rows.js';

const ATTEMPTS = 3;

export interface WriteOptions {
  /** The write began at a guarded entity, so the references of unguarded rows that it reaches are judged too. */
  readonly judgesEveryTable?: boolean;
  /** In `recover` and `restore`, a soft-deleted parent still leads to the owner. */
  readonly withDeleted?: boolean;
  /** The owner column that `transfer` sets. */
  readonly transferred?: string;
  /** The write is a `save`, `remove`, `softRemove` or `recover`, whose statements name their rows by primary key. */
  readonly isEntityWrite?: boolean;
  /** TypeORM sends "after" events for each statement, so the final checks must run after each. */
  readonly checksEachStatement?: boolean;
}

/** How a write on this runner locks the rows that its rules read. */
export function lockingFor({ scope }: ScopedCall, runner: QueryRunner): Locking {
  // Two transactions that share a lock on a parent deadlock if both go on to update it, as they would a counter.
  const mayUpdateLater =
    runner.isTransactionActive ||
    scope.dataSource.subscribers.some(
      (it) => 'afterInsert' in it || 'afterUpdate' in it || 'afterRemove' in it,
    );
  return {
    dependency: mayUpdateLater ? 'write' : 'share',
    hasOldSnapshot: runner.isTransactionActive && scope.dialect === 'mysql',
  };
}

/** One all-or-nothing write: its transaction, and what has been judged in it. Rows stay locked until it ends. */
export class Write {
  readonly call: ScopedCall;
  readonly rows: StoredRows;
  readonly related: RelatedRows;
  readonly finalChecks: FinalChecks;
  /** The transaction is this write's own, and not a savepoint in the caller's. */
  readonly isOwnTransaction: boolean;
  /** Sees the rows that TypeORM has read to compare them with what is saved. */
  afterLoad: ((metadata: EntityMetadata, rows: object[]) => MaybePromise<void>) | undefined;
  /** The row that TypeORM is about to read for that comparison, if the statement that locked it has fetched it too. */
  lockedRow: StoredRow | undefined;
  /** Runs once, before the first statement, while every row is still as it was. */
  beforeFirstStatement: (() => Promise<void> | undefined) | undefined;

  private readonly granted = new Map<TableRules, Set<Action>>();
  private readonly statements = new Queue();
  private failure: { readonly error: unknown } | undefined;
  /** Once the final checks have passed, listeners hear of the write, so it cannot be tried again. */
  private hasPassedChecks = false;
  private isAnnounced = false;
  private isOver = false;

  private constructor(
    outer: ScopedCall,
    readonly runner: QueryRunner,
    readonly options: WriteOptions,
  ) {
    this.call = partOf(outer, { write: this, seesAllRows: true });
    this.isOwnTransaction = !runner.isTransactionActive;
    this.rows = new StoredRows(
      outer,
      new RowQueries(outer, runner, options.withDeleted === true),
      lockingFor(outer, runner),
    );
    this.related = new RelatedRows(outer, this.rows, !this.isOwnTransaction || this.hasChosenIsolation);
    this.finalChecks = new FinalChecks(outer, this.rows);
  }

  /** Runs `work` in a transaction, or under a savepoint of the one that `runner` is in. `undo` follows a rollback. */
  static async run<T>(
    call: ScopedCall,
    runner: QueryRunner,
    options: WriteOptions,
    work: (write: Write) => Promise<T>,
    undo?: () => void,
  ): Promise<T> {
    for (let attempt = 1; ; attempt++) {
      const write = new Write(call, runner, options);
      try {
        return await write.transact(work);
      } catch (error) {
        undo?.();
        // The checks lock more rows than the write alone would, and should not make it fail more often.
        if (!write.isOwnTransaction || write.hasPassedChecks || attempt === ATTEMPTS || !isDeadlock(error))
          throw error;
      }
    }
  }

  private async transact<T>(work: (write: Write) => Promise<T>): Promise<T> {
    // MySQL's default level also locks the gaps between the rows that a rule reads, where other calls insert theirs.
    const setsIsolation =
      this.isOwnTransaction && !this.hasChosenIsolation && this.call.scope.dialect === 'mysql';
    await this.control(() => this.runner.startTransaction(setsIsolation ? 'READ COMMITTED' : undefined));
    try {
      const result = await inCall(this.call, () => work(this));
      if (!this.isOver) await this.commit();
      return result;
    } catch (error) {
      await this.rollback();
      throw error;
    }
  }

  /** Tells subscribers of the transaction, at the moment when TypeORM would have started its own. */
  async announce(): Promise<void> {
    this.isAnnounced = true;
    await this.runner.broadcaster.broadcast('BeforeTransactionStart');
    await this.runner.broadcaster.broadcast('AfterTransactionStart');
  }

  /** TypeORM starts several statements at once. None may run after a failure, as it would miss the rollback. */
  statement<T>(work: () => Promise<T>): Promise<T> {
    return this.statements.run(async () => {
      if (this.failure) throw this.failure.error;
      try {
        const { beforeFirstStatement } = this;
        this.afterLoad = this.lockedRow = this.beforeFirstStatement = undefined;
        const preparing = beforeFirstStatement?.();
        if (preparing) await preparing;
        this.finalChecks.beforeStatement();
        const result = await work();
        if (this.options.checksEachStatement) await this.runFinalChecks();
        return result;
      } catch (error) {
        this.failure = { error };
        throw error;
      }
    });
  }

  /** Whether this write's statements to a table are judged, or just sent. */
  judges(table: TableRules): boolean {
    return (
      (table.isGuarded || this.options.judgesEveryTable === true) &&
      !table.metadata.isClosureJunction &&
      !isLifted(this.call)
    );
  }

  /** Throws unless the caller may do this to the row. */
  require(row: StoredRow, action: Action): void {
    if (!row.allows(action)) throw rowDenial(this.call, row.table.metadata, action);
    if (!row.isNew) this.noteGrant(row.table, action);
  }

  denial(metadata: EntityMetadata, action: Action, reason: string): Error {
    return denial(this.call, metadata, action, reason);
  }

  /** Runs the final checks for what has been written so far. */
  runFinalChecks(): MaybePromise<void> {
    return andThen(this.finalChecks.run(), (tables) => {
      for (const table of tables) this.noteGrant(table, 'create');
      // A row that has passed is judged like any stored one by the later chunks of a `save`.
      this.rows.newAndRemoved.inserted.clear();
      this.hasPassedChecks = true;
    });
  }

  /** Commits once the final checks have passed, and reports the grants to `onDecision`. */
  async commit(): Promise<void> {
    if (this.isOver) return;
    const checking = this.runFinalChecks();
    if (checking) await checking;
    await this.control(() => this.runner.commitTransaction());
    this.isOver = true;
    const { scope, binding, where } = this.call;
    for (const [{ policy }, actions] of this.granted)
      if (policy)
        for (const action of actions)
          scope.appSecurity.grant(binding.access().caller, where, policy.ruleText(action));
  }

  async rollback(): Promise<void> {
    if (this.isOver) return;
    this.isOver = true;
    this.failure ??= { error: new Error('The write has been rolled back.') };
    await this.statements.run(() => this.control(() => this.runner.rollbackTransaction())).catch(() => {});
  }

  private get hasChosenIsolation(): boolean {
    return (this.call.scope.dataSource.options as { isolationLevel?: string }).isolationLevel !== undefined;
  }

  /** Starts or ends the transaction. Subscribers hear of that only if plain TypeORM would have had one. */
  private control(step: () => Promise<void>): Promise<void> {
    if (this.call.scope.dataSource.subscribers.length === 0) return step();
    return inCall(partOf(this.call, { write: this, seesAllRows: true, isSilent: !this.isAnnounced }), step);
  }

  private noteGrant(table: TableRules, action: Action): void {
    if (!this.call.scope.appSecurity.isObserved) return;
    this.granted.set(table, (this.granted.get(table) ?? new Set<Action>()).add(action));
  }
}
