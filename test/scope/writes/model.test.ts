import { isDeepStrictEqual } from 'node:util';
import { dialect } from '../../support/database.js';
import { methods, randomCall, storeRandomRows } from './model/calls.js';
import { faultsOf } from './model/judge.js';
import { may } from './model/rights.js';
import { randomSchema } from './model/schemas.js';
import { randomFrom, seedsToRun } from './random.js';
import { outcomeOf, useApplication } from './use-application.js';

const ROUNDS = dialect === 'sqljs' ? 25 : 10;
const CALLS_IN_A_ROUND = 10;
const SEEDS = 6;

const seeds = seedsToRun(SEEDS);
const changedRowsBy = new Set();

describe.each(seeds)('random writes under the policies of seed %i', (seed) => {
  const schema = randomSchema(randomFrom(seed));
  const owned = schema.tables.filter(({ policy }) => policy);
  const application = useApplication({
    owned: owned.map(({ entity }) => entity),
    open: schema.tables.filter(({ policy }) => !policy).map(({ entity }) => entity),
  });
  const { scoped, asAlice, tables } = application;

  /** The model is worth something only while it reads the policies as the library does. */
  async function expectSameRowsVisible(state) {
    for (const table of owned) {
      const found = await asAlice(() => scoped(table.entity).find({ order: { id: 'ASC' } }));
      const readable = state[table.name].filter((row) => !row.deletedAt && may(state, 'read', table, row));
      expect([table.name, found.map(({ id }) => id)]).toEqual([table.name, readable.map(({ id }) => id)]);
    }
  }

  it('changes only what the model allows, and nothing when a call fails', async () => {
    const firstOfEachFault = new Map();
    const counts = { changed: 0, refused: 0 };
    for (let round = 1; round <= ROUNDS; round++) {
      const random = randomFrom(seed * 1000 + round);
      await application.reset();
      await storeRandomRows(application.dataSource.manager, schema, random);
      let before = await tables();
      if (round % 5 === 1) await expectSameRowsVisible(before);

      for (let step = 1; step <= CALLS_IN_A_ROUND; step++) {
        const { table, method, args } = randomCall(schema, before, random);
        const call = `${table.name}: ${method} ${JSON.stringify(args)}`;
        const { error } = await outcomeOf(() =>
          asAlice(() => methods[method](scoped(table.entity), ...args)),
        );
        const after = await tables();
        const changed = !isDeepStrictEqual(before, after);
        const faults = changed ? faultsOf(schema, before, after, { method }) : [];
        if (changed && error) faults.push({ fault: `a failed ${method} changes rows`, error: String(error) });
        for (const { fault, ...detail } of faults) {
          if (!firstOfEachFault.has(fault))
            firstOfEachFault.set(
              fault,
              `${fault} ${JSON.stringify(detail)}, round ${round} step ${step}, ${call}`,
            );
        }
        if (changed) changedRowsBy.add(method);
        if (changed) counts.changed++;
        if (error?.status === 403) counts.refused++;
        before = after;
      }
    }
    expect([...firstOfEachFault.values()]).toEqual([]);
    expect(counts.changed).toBeGreaterThan(ROUNDS * CALLS_IN_A_ROUND * 0.2);
    expect(counts.refused).toBeGreaterThan(ROUNDS * CALLS_IN_A_ROUND * 0.1);
  });
});

(seeds.length < SEEDS ? it.skip : it)('has changed rows by every method in those runs', () => {
  expect(Object.keys(methods).filter((method) => !changedRowsBy.has(method))).toEqual([]);
});
