import assert from 'node:assert/strict';
import { withMockUser } from '../../../dist/esm/testing/index.js';
import { PostFilter } from '../built.js';
import { serve, turn, workerSettings } from '../harness/serve.js';

interface Item {
  readonly id: number;
  readonly ownerId: number;
}

class ItemsService {
  @PostFilter('filterObject.ownerId == principal.id')
  list(items: Item[]): Item[] {
    return items;
  }
}

const { length, total } = workerSettings<{ length: number; total: number }>();
const service = new ItemsService();
const asOwner = <T>(work: () => T) => withMockUser({ id: 1 }, work);

// Short lists take turns, or they alone would fit the CPU's cache.
const lists = Array.from({ length: total / length }, () =>
  Array.from({ length }, (_, id) => ({ id, ownerId: id % 2 })),
);
assert.deepEqual(
  asOwner(() => service.list(lists[0])),
  lists[0].filter(({ ownerId }) => ownerId === 1),
);

function pass(): number {
  const start = performance.now();
  for (const list of lists) assert.equal(service.list(list).length, length / 2);
  return performance.now() - start;
}

serve({ turn: async () => (await turn(() => asOwner(pass))) / lists.length });
