import fc from 'fast-check';
import {
  randomCaller,
  randomEntities,
  randomRows,
  randomRule,
  randomSettings,
  storeRows,
} from '../../policy/random-policies.js';
import { judgeObject } from '../../policy/judge-object.js';
import { ids, openRepositories } from '../open-repositories.js';

const firstSeed = Number(process.env.POLICY_SEED ?? 1);
const ruleCount = Number(process.env.POLICY_RULES ?? 30);

it('lists, joins and writes the rows that the by-id check and the evaluation in memory permit', async () => {
  const rules = fc.sample(randomRule, { seed: firstSeed, numRuns: ruleCount });
  const [data] = fc.sample(randomRows, { seed: firstSeed, numRuns: 1, unbiased: true });
  const first = randomEntities({});
  const holder = await openRepositories(first.entities);
  let partlyPermitted = 0;
  try {
    await storeRows(holder.dataSource, first, data);
    // A repository has one read rule, so each rule gets a data source of its own over the same rows.
    const { options, driver } = holder.dataSource as any;
    const sameRows = options.type === 'sqljs' ? { database: driver.export() } : { url: options.url };

    for (const [index, rule] of rules.entries()) {
      const { Item, Remark, entities, relations } = randomEntities({ read: rule, update: rule });
      const db = await openRepositories(entities, {
        ...randomSettings,
        database: { ...sameRows, synchronize: false },
      });
      try {
        const rows = await db.plain(Item).find({ relations, withDeleted: true });
        const all = ids(rows);
        const items = db.repository(Item);
        for (const caller of fc.sample(randomCaller, {
          seed: firstSeed * 100_000 + index,
          numRuns: 3,
          unbiased: true,
        })) {
          const judged = ids(
            rows.filter((row) => judgeObject(db.policyOf(Item), 'read', db.accessFor(caller), row) === true),
          );
          const verdicts = await db.verdicts(Item, caller, all);
          const found = await db.as(caller, async () => ({
            byId: all.filter((_, position) => verdicts[position] === 'granted'),
            listed: ids(await items.find()),
            paged: ids(await items.find({ relations: { remarks: true }, take: 100 })),
            joined: ids(
              await items
                .createQueryBuilder()
                .createQueryBuilder()
                .select('i.id', 'id')
                .distinct()
                .from(Remark, 'r')
                .innerJoin(Item, 'i', '1 = 1')
                .getRawMany(),
            ),
            updated: (await items.updateAll({ amount: () => 'amount' })).affected,
            // With a key among the values, the rows are first read under lock.
            locked: (await items.update(all[index % all.length], { id: all[index % all.length] })).affected,
          }));
          const locked = Number(judged.includes(all[index % all.length]));
          const expected = {
            byId: judged,
            listed: judged,
            paged: judged,
            joined: judged,
            updated: judged.length,
            locked,
          };
          expect({ rule, caller, ...found }).toEqual({ rule, caller, ...expected });
          if (judged.length > 0 && judged.length < all.length) partlyPermitted++;
        }
      } finally {
        await db.close();
      }
    }
  } finally {
    await holder.close();
  }
  // Back ends that all deny everything would agree too.
  expect(partlyPermitted).toBeGreaterThan(ruleCount / 2);
}, 180_000);
