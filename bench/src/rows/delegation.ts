import assert from 'node:assert/strict';
import { chosen } from '../harness/options.js';
import { type Comparison, type Row, timeRatio } from '../harness/row.js';
import { median, takeTurns } from '../harness/sampling.js';
import { startPair } from '../harness/worker.js';
import type { Page } from '../workers/pages.js';

export const delegation: Row = async (database) => {
  const [secured, plain] = await startPair('pages', await database.tracker());
  const comparisons: Comparison[] = [];
  for (const [subject, rule] of chosen({ tasks: 'a delegated rule', folders: 'a recursive rule' })) {
    for (const order of ['title', 'id'] as const) {
      const page: Page = { subject, order };
      const contenders = [
        { worker: secured, page },
        ...([0, 1] as const).map((way) => ({ worker: plain, page: { ...page, way } })),
      ];
      const ids = await secured.ask<number[][]>('ids', page);
      assert.deepEqual(
        ids.map(({ length }) => length),
        [20, 20, 0],
      );
      for (const it of contenders) assert.deepEqual(await it.worker.ask('ids', it.page), ids);

      const [ours, ...byHand] = await takeTurns(contenders, { warmUp: 12, seconds: 4 }, (it) =>
        it.worker.ask('turn', it.page),
      );
      const [best] = byHand.toSorted((first, second) => median(first) - median(second));
      comparisons.push({
        ...timeRatio(`A page by ${order} under ${rule}`, 'the best SQL by hand', [ours, best], 1.2),
        plan: subject === 'folders' && order === 'id' ? await secured.ask<string>('plan', page) : undefined,
      });
    }
  }
  return comparisons;
};
