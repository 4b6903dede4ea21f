import type { EntityManager, QueryRunner } from 'typeorm';
import type { ColumnMetadata } from '../../../policy/schema/column-type.js';
import { andThen, type MaybePromise } from '../../../support/maybe-promise.js';
import { inCall, type ScopedCall } from '../../scoped-call.js';
import type { Action } from '../../sql/placeholders.js';
import { send } from '../../sql/send.js';
import { callMethod, methodsNamed, copyWith, proxyWithMembers } from '../../typeorm/hooks.js';
import { onRunner } from '../connection-turns.js';
import { isLifted } from '../denials.js';
import { isAbsent, valueOn } from '../rows/row-values.js';
import { Snapshot } from '../rows/stamps.js';
import { evaluateRulesEarly } from '../rules/early-evaluation.js';
import { Write } from '../write.js';
import { judgeGivenRows } from './given-rows.js';
import { HiddenFields } from './hidden-fields.js';
import { HiddenRelations } from './hidden-relations.js';
import { lookAhead, takesOneStatement } from './look-ahead.js';
import {
  type EntityWrite,
  hasRelationSet,
  noteLoaded,
  reach,
  type Reached,
  reachedSince,
} from './reached-objects.js';
import { groupedBy } from '../../../support/grouped-by.js';

export const AFTER_EVENTS = ['Insert', 'Update', 'Remove', 'SoftRemove', 'Recover'].map(
  (name) => `broadcastAfter${name}Event`,
);

interface BroadcastResult {
  count: number;
  promises: Promise<unknown>[];
}

type Broadcaster = QueryRunner['broadcaster'];

/** What a broadcaster needs to hold events back. */
interface Holding {
  readonly write: Write;
  readonly waiting: [name: string, args: unknown[]][];
}

async function release({ write, waiting }: Holding, checking: Promise<void>): Promise<void> {
  await checking;
  const result: BroadcastResult = { count: 0, promises: [] };
  for (const [name, args] of waiting.splice(0))
    callMethod(write.runner.broadcaster, name, [result, ...args.slice(1)]);
  await Promise.all(result.promises);
}

const HELD_BACK = methodsNamed<Holding>(AFTER_EVENTS, (holding, name, args) => {
  const { write, waiting } = holding;
  const checking = waiting.length === 0 ? write.runFinalChecks() : undefined;
  if (!checking && waiting.length === 0) return callMethod(write.runner.broadcaster, name, args);
  waiting.push([name, args]);
  return checking && (args[0] as BroadcastResult).promises.push(release(holding, checking));
});

/** Makes the "after" events wait for the final checks, in their usual place, so that a refused row sends no mail. */
function afterFinalChecks(write: Write): Broadcaster {
  return Object.assign(copyWith(write.runner.broadcaster, HELD_BACK), { write, waiting: [] });
}

/** The query runner that TypeORM's `save` gets. Where it starts or ends a transaction, it acts on the write's. */
function runnerFor(write: Write): QueryRunner {
  const { runner } = write;
  return proxyWithMembers(runner, {
    broadcaster: afterFinalChecks(write),
    isTransactionActive: !write.isOwnTransaction,
    startTransaction: () => write.announce(),
    commitTransaction: () => write.commit(),
    rollbackTransaction: () => write.rollback(),
    // Only closure tables and nested sets send SQL of their own, which keeps the tree's index in order.
    query: (sql: string, values?: unknown[], isStructured?: boolean) =>
      write.statement(async () => {
        const result = await send(runner, sql, values);
        return isStructured ? result : result.raw;
      }),
  });
}

function evaluateRulesFor(
  call: ScopedCall,
  reached: readonly Reached[],
  method: EntityWrite,
): MaybePromise<void> {
  let evaluating: MaybePromise<void> = undefined;
  for (const [metadata, items] of groupedBy(reached, (item) => item.metadata)) {
    const evaluate = (action: Action, isGiven?: (column: ColumnMetadata) => boolean): void => {
      const table = call.scope.writeRules.of(metadata);
      evaluating = andThen(evaluating, () => evaluateRulesEarly(call, table, action, isGiven));
    };
    const keyed = items.filter(
      ({ entity }) => !metadata.primaryColumns.some((it) => isAbsent(valueOn(entity, it))),
    );
    if (method !== 'save') evaluate('delete');
    if (method === 'save' && keyed.length > 0) evaluate('update');
    if (method === 'save' && keyed.length < items.length)
      evaluate('create', ({ databaseName }) => {
        const column = metadata.findColumnWithDatabaseName(databaseName);
        return column !== undefined && items.some(({ entity }) => !isAbsent(valueOn(entity, column)));
      });
  }
  return evaluating;
}

/** TypeORM's own `save` or `remove`, with every statement that it causes judged, in one transaction. */
export async function writeEntities(
  call: ScopedCall,
  manager: EntityManager,
  method: EntityWrite,
  given: readonly Reached[],
  persist: (manager: EntityManager) => unknown,
): Promise<unknown> {
  const { scope } = call;
  const persistOn = (queryRunner: QueryRunner): Promise<unknown> =>
    persist(copyWith(manager, { queryRunner })) as Promise<unknown>;
  // The system needs no rule. It takes this path only to fill in the owner and tenant of a caller that it has.
  const isPlain = isLifted(call)
    ? call.binding.access().caller.authentication === undefined
    : !given.some(({ metadata }) => scope.writeRules.reachesGuarded(metadata));
  if (isPlain)
    return onRunner(scope.dataSource, manager.queryRunner, (runner) => inCall(call, () => persistOn(runner)));

  const options = {
    judgesEveryTable: given.some(({ metadata }) => scope.writeRules.of(metadata).isGuarded),
    withDeleted: method === 'recover',
    isEntityWrite: true,
  };
  // A resolved promise gives a lazy relation its value a tick later. Waiting lets those objects' rules be evaluated early too.
  await Promise.resolve();
  let reached = reach(given, method);
  const evaluating = evaluateRulesFor(call, reached, method);
  if (evaluating) await evaluating;
  const snapshotOf = ({ metadata, entity }: Reached): Snapshot => new Snapshot(metadata, entity);
  const snapshots = reached.map(snapshotOf);
  const work = async (write: Write): Promise<unknown> => {
    // A slower promise may bring more objects while rows are being locked, and TypeORM would cascade to them too.
    for (let late = reached; late.length > 0; reached = [...reached, ...late]) {
      await judgeGivenRows(write, late, method);
      late = reachedSince(reached, given, method);
      snapshots.push(...late.map(snapshotOf));
    }
    const isJudged = !isLifted(call);
    const hidden = new HiddenRelations(write);
    const fields = new HiddenFields(write, isJudged && !scope.fields.hidesNothing ? reached : []);
    if (method !== 'remove' && isJudged) {
      write.afterLoad = (metadata, rows) => {
        if (scope.fields.hidesNothing && !reached.some(hasRelationSet)) return undefined;
        const items = noteLoaded(reached, metadata, rows);
        // Fields come first, so that nothing is decided by the stored value of a hidden one.
        return fields.hide(metadata, items).then(() => hidden.keep(metadata, items));
      };
      write.beforeFirstStatement = () =>
        takesOneStatement(reached) ? undefined : lookAhead(write, reached, method);
    }
    const result = await persistOn(runnerFor(write));
    hidden.restore();
    fields.restore();
    return result;
  };
  // The objects must not keep the keys and owners of rows that were rolled back.
  const undo = (): void => {
    for (const snapshot of snapshots) snapshot.restore();
    reached = reach(given, method);
  };
  return await onRunner(scope.dataSource, manager.queryRunner, (runner) =>
    Write.run(call, runner, options, work, undo),
  );
}
