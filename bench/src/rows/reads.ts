import { chosen } from '../harness/options.js';
import { type Comparison, type Row, timeRatio } from '../harness/row.js';
import { takeTurns } from '../harness/sampling.js';
import { startPair, startWorker } from '../harness/worker.js';

export const reads: Row = async (database) => {
  const workers = await startPair('reads', await database.books());
  const comparisons: Comparison[] = [];
  for (const [read, work] of chosen({
    one: '`findOneBy` under `@Scoped()`',
    page: 'A page of 20 under `@Scoped()`',
  })) {
    const [ours, plain] = await takeTurns(workers, { warmUp: 20, seconds: 10 }, (worker) =>
      worker.ask('turn', read),
    );
    comparisons.push(timeRatio(work, 'the owner condition by hand', [ours, plain], 1.1));
  }
  return comparisons;
};

export const outside: Row = async (database) => {
  const worker = await startWorker(
    'reads',
    { ...(await database.books()), isSecured: true },
    { label: 'outside' },
  );
  const comparisons: Comparison[] = [];
  for (const [call, work] of chosen({
    one: '`findOneBy` outside any scope',
    save: '`save` outside any scope',
  })) {
    const [known, unknown] = await takeTurns(['known', 'unknown'], { warmUp: 5, seconds: 15 }, (source) =>
      worker.ask('unscopedTurn', call, source),
    );
    comparisons.push(timeRatio(work, 'an unknown data source', [known, unknown], 1.03));
  }
  return comparisons;
};
