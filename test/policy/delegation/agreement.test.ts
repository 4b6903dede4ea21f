import fc from 'fast-check';
import { Column, DeleteDateColumn, Entity, Index, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { Owned } from '../../../src/policy/declaration/owned.decorator.js';
import { dialect, withoutJit } from '../../support/database.js';
import { judgeObject } from '../judge-object.js';
import { openPolicies } from '../open-policies.js';

// The in-memory back end asks the database about a related row, so it is no independent witness of recursion. Each
// random rule therefore also has a meaning in plain JavaScript, whose least fixed point is found by iteration.

type Meaning = (row, caller, may: (action: string, other) => boolean) => boolean | undefined;
type Rule = { text: string; means: Meaning };

const live = (row) => (row && !row.deletedAt ? row : undefined);
const not = (value) => (value === undefined ? undefined : !value);
const any = (values) => values.includes(true) || (values.includes(undefined) ? undefined : false);
const rule = (text: string, means: Meaning): Rule => ({ text, means });
const negation = ({ text, means }: Rule) => rule(`!(${text})`, (...args) => not(means(...args)));
const either = ([first, second]: Rule[]) =>
  rule(`(${first.text} or ${second.text})`, (...args) => any([first.means(...args), second.means(...args)]));
const both = ([first, second]: Rule[]) =>
  rule(`(${first.text} and ${second.text})`, (...args) =>
    not(any([not(first.means(...args)), not(second.means(...args))])),
  );

const plain = fc.constantFrom(
  rule('isOwner()', (row, caller) => row.ownerId === caller.id),
  rule('this.level > 0', (row) => row.level > 0),
  rule('this.level != 1', (row) => row.level !== 1),
  rule("hasRole('EDITOR')", (_, caller) => caller.roles.includes('EDITOR')),
  rule('this.parent != null', (row) => live(row.parent) !== undefined),
);
const grant = fc.constantFrom(
  rule('isOwner()', (row, caller) => row.ownerId === caller.id),
  rule('(isOwner() and this.level == 2)', (row, caller) => row.ownerId === caller.id && row.level === 2),
);
const delegation = (action: string) => {
  const on = (other, may) => other && may(action, other);
  return fc.constantFrom(
    rule(`hasPermission(this.parent, '${action}')`, (row, _, may) => on(live(row.parent), may)),
    rule(`hasPermission(this.origin, '${action}')`, (row, _, may) => on(live(row.origin), may)),
    rule(`hasPermission(this.parent?.origin, '${action}')`, (row, _, may) =>
      on(live(live(row.parent)?.origin), may),
    ),
    rule(`!this.children.?[hasPermission(#this, '${action}')].empty`, (row, _, may) =>
      any(row.children.filter(live).map((child) => on(child, may))),
    ),
    rule(`this.children.?[hasPermission(origin, '${action}')].size() > 0`, (row, _, may) =>
      any(row.children.filter(live).map((child) => on(live(child.origin), may))),
    ),
  );
};
const step = (action: string) => fc.oneof(delegation(action), fc.tuple(plain, delegation(action)).map(both));
const granting = (steps: fc.Arbitrary<Rule>) => fc.tuple(grant, steps).map(either);
const twoSteps = (first: string, second: string) => fc.tuple(step(first), step(second)).map(either);

/** Each action delegates only to those before it, to itself, or to its partner in a circle. */
const randomRules = fc.record({
  flat: fc.tuple(plain, plain).map(either),
  once: granting(step('flat')),
  negated: fc.tuple(plain, step('once').map(negation)).map(both),
  read: granting(step('read')),
  forked: granting(twoSteps('forked', 'forked')),
  stacked: granting(twoSteps('stacked', 'read')),
  ping: granting(twoSteps('ping', 'pong')),
  pong: fc.oneof(step('ping'), granting(step('ping'))),
});
const randomShared = fc.constantFrom(
  rule('this.company == null', (row) => row.company === null),
  rule('this.origin == null', (row) => row.origin === null),
  rule('this.origin?.level != 1', (row) => !row.origin?.deletedAt && row.origin?.level !== 1),
);

const COUNT = 24;
const reference = fc.option(fc.integer({ min: 0, max: COUNT - 1 }), { freq: 5 });
const randomRows = fc.array(
  fc.record({
    ownerId: fc.constantFrom(1, 2, 3, 4),
    company: fc.constantFrom('acme', 'acme', 'acme', 'acme', 'acme', 'other', null),
    level: fc.constantFrom(0, 1, 2),
    deletedAt: fc.constantFrom(null, null, null, null, null, null, new Date(0)),
    parent: reference,
    origin: reference,
  }),
  { minLength: COUNT, maxLength: COUNT },
);
const callers = [
  { id: 1, tenantId: 'acme', roles: [] },
  { id: 2, tenantId: 'acme', roles: ['EDITOR'] },
  { id: 3, tenantId: undefined, roles: [] },
];

function permitted(rules: Record<string, Rule>, shared: Rule, rows, caller) {
  const granted = Object.fromEntries(Object.keys(rules).map((action) => [action, new Set<number>()]));
  const may = (action, row) => granted[action].has(row.id);
  // `negated` needs the final answers of `flat` and `once`, which the first round gives in this order.
  for (let round = 0; round < 2 * COUNT; round++)
    for (const [action, { means }] of Object.entries(rules))
      for (const row of rows) {
        const passes =
          row.company === caller.tenantId || (action === 'read' && shared.means(row, caller, may));
        if (passes && means(row, caller, may) === true) granted[action].add(row.id);
      }
  return granted;
}

const firstSeed = Number(process.env.POLICY_SEED ?? 1);
const seeds = Array.from({ length: Number(process.env.POLICY_TREES ?? 6) }, (_, index) => firstSeed + index);
// With this one, MariaDB's join buffer once let a recursive query step through a row of another tenant.
if (dialect === 'mariadb' && !seeds.includes(12)) seeds.push(12);

it.each(seeds)(
  'permits the same rows by id, in a list and in memory, for random delegations over trees with cycles (seed %i)',
  async (seed) => {
    const [[rules, shared, drawn]] = fc.sample(fc.tuple(randomRules, randomShared, randomRows), {
      seed,
      numRuns: 1,
      unbiased: true,
    });
    const texts = Object.fromEntries(Object.entries(rules).map(([action, { text }]) => [action, text]));

    @Entity()
    @Owned({ tenant: 'company', shared: shared.text, rules: texts })
    class Branch {
      @PrimaryColumn('int') id: number;
      @Column('int') ownerId: number;
      @Column('varchar', { nullable: true }) company: string;
      @Column('int') level: number;
      @Index() @ManyToOne(() => Branch, (branch) => branch.children) parent: any;
      @ManyToOne(() => Branch) origin: any;
      @OneToMany(() => Branch, (branch) => branch.parent) children: any;
      @DeleteDateColumn() deletedAt: Date;
    }

    const rows = drawn.map(
      (row, id) => Object.assign(new Branch(), row, { id, parent: null, origin: null }) as any,
    );
    const db = await openPolicies([Branch], { database: withoutJit });
    try {
      await db.dataSource.manager.insert(Branch, structuredClone(rows));
      for (const [id, { parent, origin }] of drawn.entries()) {
        const references = { parent: rows[parent] ?? null, origin: rows[origin] ?? null };
        const keys = {
          parent: references.parent && { id: parent },
          origin: references.origin && { id: origin },
        };
        await db.dataSource.manager.update(Branch, { id }, keys);
        Object.assign(rows[id], references, {
          children: rows.filter((_, index) => drawn[index].parent === id),
        });
      }
      expect(db.problems()).toEqual([]);
      const policy = db.policyOf(Branch);
      const ids = rows.filter(live).map(({ id }) => id);
      let partlyPermitted = 0;

      for (const caller of callers) {
        const granted = permitted(rules, shared, rows, caller);
        for (const [action, text] of Object.entries(texts)) {
          expect({ text, problem: policy.sqlProblem(action) }).toEqual({ text, problem: undefined });
          const access = db.accessFor(caller);
          const judged = await Promise.all(
            ids.map(async (id) => judgeObject(policy, action, access, rows[id])),
          );
          const verdicts = await db.verdicts(Branch, caller, ids, { action });
          const expected = ids.filter((id) => granted[action].has(id));
          expect({
            text,
            listed: await db.listed(Branch, caller, action),
            paged: await db.listed(Branch, caller, action, true),
            byId: ids.filter((_, index) => verdicts[index] === 'granted'),
            inMemory: ids.filter((_, index) => judged[index] === true),
          }).toEqual({ text, listed: expected, paged: expected, byId: expected, inMemory: expected });
          if (expected.length > 0 && expected.length < ids.length) partlyPermitted++;
        }
      }
      expect(partlyPermitted).toBeGreaterThan(8);
    } finally {
      await db.close();
    }
  },
);
