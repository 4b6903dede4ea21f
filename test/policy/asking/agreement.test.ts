import { Controller, Get } from '@nestjs/common';
import fc from 'fast-check';
import {
  Authorizer,
  getScopedRepositoryToken,
  Owned,
  OwnershipModule,
  VerifyOwnership,
} from 'nestjs-ownership';
import { withMockUser } from 'nestjs-ownership/testing';
import { Column, Entity, ManyToOne, PrimaryColumn } from 'typeorm';
import { ClassPolicy } from '../../../src/policy/entity/class-policy.js';
import { judgeByClass } from '../judge-object.js';
import {
  ITEM_COUNT,
  randomCaller,
  randomEntities,
  randomRows,
  randomRule,
  randomSettings,
  storeRows,
} from '../random-policies.js';
import { as, startApplication } from '../../support/application.js';
import { withoutJit } from '../../support/database.js';

const firstSeed = Number(process.env.POLICY_SEED ?? 1);
const seedCount = Number(process.env.ASKING_SEEDS ?? 1);
const ruleCount = Number(process.env.ASKING_RULES ?? 3);
const CARD_COUNT = 12;

const draw = (arbitrary, seed, numRuns): any[] => fc.sample(arbitrary, { seed, numRuns, unbiased: true });
const upTo = (count) => Array.from({ length: count }, (_, index) => index + 1);
const named = (rules) => Object.fromEntries(rules.map((rule, index) => [`action${index}`, rule]));
const junction = (operand) =>
  fc
    .tuple(operand, fc.constantFrom('and', 'or'), operand)
    .map(([first, word, second]) => `(${first}) ${word} (${second})`);

const onCard = fc.oneof(
  fc.constantFrom('isOwner()', 'this.level > 0', '!(this.level == 1)', "hasPermission(this.parent, 'read')"),
  fc
    .tuple(fc.constantFrom('', '!'), fc.nat(ruleCount - 1))
    .map(([sign, index]) => `${sign}hasPermission(this.item, 'action${index}')`),
);
const reference = (count) => fc.option(fc.record({ id: fc.integer({ min: 1, max: count }) }));
const randomCard = fc.record({
  ownerId: fc.constantFrom(1, 2, 7),
  company: fc.constantFrom('acme', 'acme', 'acme', 'other', null),
  level: fc.constantFrom(0, 1, 2, null),
  item: reference(ITEM_COUNT),
  parent: reference(CARD_COUNT),
});

/** A rule and its operands, without the policies that they delegate to. */
const partsOf = (rule) => [
  rule,
  ...(/^hasPermission\([^()]*\)$/.test(rule.text) ? [] : rule.parts.flatMap(partsOf)),
];

it.each(upTo(seedCount).map((number) => firstSeed + number - 1))(
  'gives one answer from can, permitted, actions, explain and the guard, for random policies, rows and callers (seed %i)',
  async (seed) => {
    const itemRules = named(draw(fc.oneof(randomRule, junction(randomRule)), seed, ruleCount));
    const model = randomEntities({ read: 'isOwner() or this.amount != 1', ...itemRules });
    const cardRules = {
      read: "isOwner() or this.level == 2 or hasPermission(this.parent, 'read')",
      ...named(draw(junction(fc.oneof(onCard, junction(onCard))), seed, ruleCount)),
    };

    @Entity()
    @Owned({ tenant: 'company', shared: 'this.company == null and this.level != 0', rules: cardRules })
    class Card {
      @PrimaryColumn('int') id: number;
      @Column('int') ownerId: number;
      @Column('varchar', { nullable: true }) company: string;
      @Column('int', { nullable: true }) level: number;
      @ManyToOne(() => model.Item) item: any;
      @ManyToOne(() => Card) parent: any;
    }

    const actions = Object.keys(cardRules);
    const entities = [model.Item, Card];
    const controllers = entities.flatMap((entity) =>
      actions.map((action) => {
        @Controller(`${entity.name}/${action}`)
        class Routes {
          @Get(':id') @VerifyOwnership(entity, 'id', { action }) one() {}
        }
        return Routes;
      }),
    );
    let caller;
    const { app, http, dataSource, close } = await startApplication({
      entities: [...model.entities, Card],
      controllers,
      database: withoutJit,
      imports: [OwnershipModule.forFeature(entities)],
      // The callers' claims hold values that no token can carry.
      options: { ...randomSettings, identify: () => caller },
    });
    try {
      await storeRows(dataSource, model, draw(randomRows, seed, 1)[0]);
      const cards = draw(randomCard, seed, CARD_COUNT).map((card, index) => ({ ...card, id: index + 1 }));
      await dataSource.manager.insert(
        Card,
        cards.map((card) => ({ ...card, parent: null })),
      );
      for (const { id, parent } of cards) await dataSource.manager.update(Card, id, { parent });
      const authorizer: Authorizer = app.get(Authorizer);
      const seen = { partlyPermitted: 0, delegated: 0, verdicts: new Set() };

      const compare = async (entity, action, ids) => {
        const permitted = await authorizer.actions(entity, ids);
        const listed = await app.get(getScopedRepositoryToken(entity)).permitted(action).find();
        for (const [index, id] of ids.entries()) {
          const can = await authorizer.can(action, entity, id);
          const { granted, rule } = await authorizer.explain(action, entity, id);
          const answers = {
            actions: permitted[index].includes(action),
            explain: granted,
            verdict: rule.verdict === true,
            guard: (await http.get(`/${entity.name}/${action}/${id}`).set(as('anyone'))).status === 200,
            permitted: listed.some((row) => row.id === id),
          };
          const canRead = await authorizer.can('read', entity, id);
          expect({ rule, caller, ...answers }).toEqual({
            rule,
            caller,
            actions: can,
            explain: can,
            verdict: can,
            guard: can,
            permitted: can && canRead,
          });
          await checkParts(entity, id, rule);
        }
        const count = permitted.filter((granted) => granted.includes(action)).length;
        if (count > 0 && count < ids.length) seen.partlyPermitted++;
      };

      /** The witness is the expression engine, in memory and on the loaded row, with the part as its whole text. */
      const checkParts = async (entity, id, { parts: [boundary, rule] }) => {
        if (boundary.parts.length > 0)
          expect(boundary.verdict).toBe(boundary.parts.some(({ verdict }) => verdict === true));
        const relations = entity === Card ? { item: true, parent: true } : model.relations;
        const row = await dataSource.manager.findOne(entity, { where: { id }, relations, withDeleted: true });
        const { own } = (authorizer as any).policies.require(dataSource.getMetadata(entity)).hierarchy;
        const alone = async (text) => {
          const declaration = { ...own.declaration, tenant: undefined, rules: new Map([['alone', text]]) };
          const policy = new ClassPolicy(own.metadata, declaration, own.settings, own.findPolicy);
          return (
            (await judgeByClass(policy, 'alone', own.settings.appSecurity.current('test'), row)) === true
          );
        };
        for (const { text, verdict, parts } of partsOf(rule)) {
          const expected = (await alone(text)) || ((await alone(`!(${text})`)) ? false : 'unknown');
          expect({ text, id, caller, verdict }).toEqual({ text, id, caller, verdict: expected });
          seen.verdicts.add(verdict);
          if (parts.length > 0 && /^hasPermission\([^()]*\)$/.test(text)) {
            expect(parts[0].verdict === true).toBe(verdict);
            seen.delegated++;
          }
        }
      };

      const callers = draw(randomCaller.filter(Boolean), seed, 2 * actions.length);
      for (const [index, action] of actions.entries()) {
        for (const [position, entity] of entities.entries()) {
          caller = callers[2 * index + position];
          await withMockUser(caller, () => compare(entity, action, upTo(CARD_COUNT)));
        }
      }
      // Answers that all deny everything would agree too.
      expect(seen.partlyPermitted).toBeGreaterThan(2);
      expect(seen.delegated).toBeGreaterThan(10);
      expect(seen.verdicts).toEqual(new Set([true, false, 'unknown']));
    } finally {
      await close();
    }
  },
  180_000,
);
