import fc from 'fast-check';
import { judgeObject } from './judge-object.js';
import { openPolicies } from './open-policies.js';
import {
  randomCaller,
  randomEntities,
  randomRows,
  randomRule,
  randomSettings,
  storeRows,
} from './random-policies.js';

const firstSeed = Number(process.env.POLICY_SEED ?? 1);
const ruleCount = Number(process.env.POLICY_RULES ?? 120);

it.each([firstSeed, firstSeed + 1])(
  'permits the same rows by id, in a list and in memory, for random rules, rows and callers (seed %i)',
  async (seed) => {
    const rules = Object.fromEntries(
      fc.sample(randomRule, { seed, numRuns: ruleCount }).map((rule, index) => [`action${index}`, rule]),
    );
    const model = randomEntities(rules);
    const db = await openPolicies(model.entities, randomSettings);
    try {
      await storeRows(db.dataSource, model, fc.sample(randomRows, { seed, numRuns: 1, unbiased: true })[0]);
      expect(db.problems()).toEqual([]);
      const rows = await db.dataSource.manager.find(model.Item, {
        relations: model.relations,
        withDeleted: true,
        order: { id: 'ASC' },
      });
      const ids = rows.map(({ id }) => id);
      const policy = db.policyOf(model.Item);
      let partlyPermitted = 0;

      for (const [index, [action, rule]] of Object.entries(rules).entries()) {
        expect({ rule, problem: policy.sqlProblem(action) }).toEqual({ rule, problem: undefined });
        for (const caller of fc.sample(randomCaller, {
          seed: seed * 100_000 + index,
          numRuns: 3,
          unbiased: true,
        })) {
          const judged = rows
            .filter((row) => judgeObject(policy, action, db.accessFor(caller), row) === true)
            .map(({ id }) => id);
          const verdicts = await db.verdicts(model.Item, caller, ids, { action });
          const listed = await db.listed(model.Item, caller, action);
          const byId = ids.filter((_, position) => verdicts[position] === 'granted');
          expect({ rule, caller, listed, byId }).toEqual({ rule, caller, listed: judged, byId: judged });
          if (judged.length > 0 && judged.length < ids.length) partlyPermitted++;
        }
      }
      // Three back ends that all deny everything would agree too.
      expect(partlyPermitted).toBeGreaterThan(ruleCount);
    } finally {
      await db.close();
    }
  },
);
