import { chosen, quick } from '../harness/options.js';
import { type Comparison, count, type Row, timeRatio } from '../harness/row.js';
import { takeTurns } from '../harness/sampling.js';
import { startPair, startWorker } from '../harness/worker.js';

export const writes: Row = async (database) => {
  const workers = await startPair('writes', await database.books());
  const comparisons: Comparison[] = [];
  for (const [write, work] of chosen({
    saveOne: '`save` of one new row',
    saveChanged: '`save` of one changed row',
    insert: '`insert` of 1,000 rows',
    upsert: '`upsert` of 1,000 rows',
  })) {
    const [length, goal] = write.startsWith('save') ? [1, 1.3] : [1_000, 2];
    await workers[0].ask('deny', write, length);
    const schedule = length === 1 ? { warmUp: 40, seconds: 10 } : { warmUp: 1, seconds: 5 };
    const [ours, plain] = await takeTurns(workers, schedule, (worker) => worker.ask('turn', write, length));
    comparisons.push(timeRatio(work, 'plain TypeORM', [ours, plain], goal));
    await workers[0].ask('vacuum');
  }
  return comparisons;
};

export const scaling: Row = async (database) => {
  const [many, few] = quick ? [200, 20] : [5_000, 500];
  const comparisons: Comparison[] = [];
  for (const [subject, tables] of [
    ['rows', await database.books()],
    ['memberships', await database.teams()],
  ] as const) {
    const worker = await startWorker('writes', { ...tables, isSecured: true }, { label: subject });
    const rows = `${count(many)} ${subject}`;
    for (const [write, work] of chosen({
      insert: `\`insert\` of ${rows}`,
      upsert: `\`upsert\` of ${rows}`,
      save: `\`save\` of ${rows}`,
      update: `\`update\` of ${rows}`,
      delete: `\`delete\` of ${rows}`,
    })) {
      await worker.ask('deny', write, few);
      const [large, small] = await takeTurns([many, few], { warmUp: 0.5, seconds: 2 }, (length) =>
        worker.ask('turn', write, length),
      );
      comparisons.push(timeRatio(work, `itself with ${count(few)}`, [large, small], 12));
      await worker.ask('vacuum');
    }
    await worker.stop();
  }
  return comparisons;
};
