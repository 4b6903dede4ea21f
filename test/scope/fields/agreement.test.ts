import fc from 'fast-check';
import { getScopedRepositoryToken, OwnershipModule, SecurityContext } from 'nestjs-ownership';
import { Policies } from '../../../src/policy/policies.js';
import {
  randomCaller,
  randomEntities,
  randomRows,
  randomRule,
  randomSettings,
  storeRows,
} from '../../policy/random-policies.js';
import { startApplication } from '../../support/application.js';
import { seedsToRun } from '../writes/random.js';
import { judgeObject } from '../../policy/judge-object.js';
import { outcomeOf } from '../writes/use-application.js';

const FIELDS = [
  'title',
  'amount',
  'serial',
  'price',
  'score',
  'locked',
  'state',
  'token',
  'due',
  'opensAt',
  'code',
];
const CALLERS = 6;

it.each(seedsToRun(3))(
  'hides and protects the same fields by id, in a list and in memory, for random rules, rows and callers (seed %i)',
  async (seed) => {
    const texts = fc.sample(randomRule, { seed, numRuns: FIELDS.length });
    // Each field's rule is also an action of the same name, which can be judged in memory.
    const rules = Object.fromEntries(FIELDS.map((name, index) => [name, texts[index]]));
    const fields = Object.fromEntries(FIELDS.map((name) => [name, { read: rules[name] }]));
    const model = randomEntities({ ...rules, read: 'permitAll', update: 'permitAll' }, fields);
    const { app, dataSource, close } = await startApplication({
      entities: model.entities,
      options: randomSettings,
      imports: [OwnershipModule.forFeature([model.Item])],
    });
    try {
      await storeRows(dataSource, model, fc.sample(randomRows, { seed, numRuns: 1, unbiased: true })[0]);
      const order = { id: 'ASC' } as const;
      const stored = await dataSource.manager.find(model.Item, {
        relations: model.relations,
        withDeleted: true,
        order,
      });
      const items = app.get(getScopedRepositoryToken(model.Item));
      const policies = app.get(Policies);
      const policy = policies.require(dataSource.getMetadata(model.Item));
      const lookup = policy.lookup({ action: 'read', load: true });
      const keys = stored.map(({ id }) => [lookup.key[0].parse(id)]);
      const shownOn = (row, isShown = (name) => name in row) =>
        Object.fromEntries(['id', ...FIELDS.filter(isShown)].map((name) => [name, row[name]]));
      const counts = new Set();

      for (const caller of fc.sample(
        randomCaller.filter((it) => it?.tenantId === 'acme'),
        { seed, numRuns: CALLERS, unbiased: true },
      )) {
        await app.get(SecurityContext).runAs(caller, async () => {
          const access = policies.settings.appSecurity.peek();
          const may = (action, row) => judgeObject(policy, action, access, row) === true;
          const readable = stored.filter((row) => may('read', row));
          const judged = readable.map((row) => shownOn(row, (name) => may(name, row)));
          const listed = (await items.find({ order })).map((row) => shownOn(row));
          const byId = (await lookup.check(access, keys, [])).flatMap(({ row }) => (row ? shownOn(row) : []));
          expect({ rules, caller, listed, byId }).toEqual({ rules, caller, listed: judged, byId: judged });
          for (const row of judged) counts.add(Object.keys(row).length);

          // To send a stored value back needs the right exactly where the value is hidden.
          for (const [index, row] of readable.slice(0, 4).entries()) {
            const name = ['title', 'amount', 'state', 'locked'][index];
            const { error } = await outcomeOf(() => items.update(row.id, { [name]: row[name] }));
            expect([rules[name], error?.status ?? error]).toEqual([
              rules[name],
              may(name, row) ? undefined : 403,
            ]);
          }
        });
      }
      // Three ways that all hide everything would agree too.
      expect(counts.size).toBeGreaterThan(1);
    } finally {
      await close();
    }
  },
);
