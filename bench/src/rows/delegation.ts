import assert from 'node:assert/strict';
import { only } from '../harness/options.js';
import { type Comparison, type Row, timeRatio } from '../harness/row.js';
import { median, takeTurns } from '../harness/sampling.js';
import { startPair } from '../harness/worker.js';
import type { Page } from '../workers/pages.js';

const PAGES: Record<string, Page> = {
  'A page by title under a delegated rule': { subject: 'tasks', order: 'title' },
  'A page by id under a delegated rule': { subject: 'tasks', order: 'id' },
  'The same, for the owner of half the rows': { subject: 'lines', order: 'id', user: 0 },
  'A page by title under a recursive rule': { subject: 'folders', order: 'title' },
  'A page by id under a recursive rule': { subject: 'folders', order: 'id' },
};

export const delegation: Row = async (database) => {
  const [secured, plain] = await startPair('pages', await database.tracker());
  const comparisons: Comparison[] = [];
  for (const [work, page] of Object.entries(PAGES).filter(([name]) => name.includes(only))) {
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

    const [ours, joined, collected] = await takeTurns(contenders, { warmUp: 18, seconds: 6 }, (it) =>
      it.worker.ask('turn', it.page),
    );
    const [best, way] = median(joined) < median(collected) ? [joined, '`IN`'] : [collected, '`ANY`'];
    comparisons.push({
      ...timeRatio(work, `the best SQL by hand, ${way}`, [ours, best], 1.2),
      plan:
        page.subject === 'folders' && page.order === 'id'
          ? await secured.ask<string>('plan', page)
          : undefined,
    });
    if (page.user !== undefined)
      comparisons.push(timeRatio('That page by hand, with `ANY`', 'ours', [collected, ours]));
  }
  return comparisons;
};
