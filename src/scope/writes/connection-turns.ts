import { AsyncLocalStorage } from 'node:async_hooks';
import type { DataSource, QueryRunner } from 'typeorm';
import { processWide } from '../../support/process-wide.js';
import { realRunner } from '../typeorm/internals.js';

export function hasOneConnection({ options }: DataSource): boolean {
  return options.type.includes('sqlite') || options.type === 'sqljs';
}

/** Runs pieces of work one after another. */
export class Queue {
  private last: Promise<unknown> = Promise.resolve();

  run<T>(work: () => Promise<T>): Promise<T> {
    const result = this.last.then(work);
    this.last = result.catch(() => {});
    return result;
  }
}

/** One call's sole use of a connection. */
interface Turn {
  readonly runner: QueryRunner;
  /** Calls made during the turn, by a subscriber or a rule, queue here. Behind the turn they would wait for ever. */
  readonly inner: Queue;
  readonly outer: Turn | undefined;
  isOver: boolean;
}

const queues = processWide('connection-queues', () => new WeakMap<QueryRunner, Queue>());
const turns = processWide('connection-turns', () => new AsyncLocalStorage<Turn>());

function queueFor(runner: QueryRunner): Queue {
  for (let turn = turns.getStore(); turn; turn = turn.outer) {
    if (turn.runner === runner && !turn.isOver) return turn.inner;
  }
  let queue = queues.get(runner);
  if (queue === undefined) queues.set(runner, (queue = new Queue()));
  return queue;
}

/**
 * Gives `work` a shared connection to itself: SQLite's only one, or that of a caller's transaction. One call's
 * rollback would otherwise undo another's write.
 */
export function inTurn<T>(runner: QueryRunner, work: () => Promise<T>): Promise<T> {
  const queue = queueFor(runner);
  const inner = new Queue();
  const result = queue.run(async () => {
    let outer = turns.getStore();
    while (outer?.isOver) outer = outer.outer;
    const turn: Turn = { runner, inner, outer, isOver: false };
    try {
      return await turns.run(turn, work);
    } finally {
      turn.isOver = true;
    }
  });
  // A subscriber may have started a call that nobody awaits, and the next turn must not overlap it.
  void queue.run(() => inner.run(() => Promise.resolve()));
  return result;
}

/** Runs `work` on the given runner or on a new one, in its turn if others may be using that connection. */
export async function onRunner<T>(
  dataSource: DataSource,
  given: QueryRunner | undefined,
  work: (runner: QueryRunner) => Promise<T>,
): Promise<T> {
  const runner = given ? realRunner(given) : dataSource.createQueryRunner('master');
  try {
    return await (given || hasOneConnection(dataSource) ? inTurn(runner, () => work(runner)) : work(runner));
  } finally {
    if (!given) await runner.release();
  }
}
