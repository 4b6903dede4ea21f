import { getScopedRepositoryToken, Owned, OwnershipModule, SecurityContext } from 'nestjs-ownership';
import {
  ChildEntity,
  Column,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryColumn,
  RelationId,
  TableInheritance,
  Tree,
  TreeChildren,
  TreeParent,
  ViewColumn,
  ViewEntity,
} from 'typeorm';
import { startApplication } from '../../support/application.js';
import { ALICE, BOB, describeOn, outcomeOf, useApplication } from '../writes/use-application.js';
import { HR, quoted } from './company.js';

const anyone = 'isAuthenticated()';
const open = { owner: 'ownerId', rules: { read: anyone, create: anyone, update: anyone, delete: anyone } };
const own = { read: 'isOwner()' };
const byId = { order: { id: 'ASC' } } as const;
const ids = (rows) => rows.map(({ id }) => id).sort();

describe('fields in a single-table hierarchy', () => {
  @Entity()
  @TableInheritance({ column: { type: 'varchar', name: 'kind' } })
  @Owned(open)
  class Worker {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @Column('int', { nullable: true }) pay;
  }
  @ChildEntity()
  @Owned({ fields: { pay: own, bonus: own }, afterUpdate: 'this.pay >= before.pay' })
  class Boss extends Worker {
    @Column('int', { nullable: true }) bonus;
  }
  @ChildEntity()
  class Clerk extends Worker {}

  const { scoped, asAlice, asBob, expectRefused } = useApplication({
    owned: [Worker, Boss, Clerk],
    async seed(manager) {
      await manager.save(manager.create(Boss, { id: 1, ownerId: BOB, pay: 9, bonus: 5 }));
      await manager.save(manager.create(Clerk, { id: 2, ownerId: BOB, pay: 3 }));
    },
  });

  it("are hidden on the child's rows alone, through the parent too", async () => {
    expect(await asAlice(() => scoped(Worker).find(byId))).toEqual([
      { id: 1, ownerId: BOB },
      { id: 2, ownerId: BOB, pay: 3 },
    ]);
    expect(await asAlice(() => scoped(Boss).find())).toEqual([{ id: 1, ownerId: BOB }]);
    expect(await asBob(() => scoped(Boss).find())).toMatchObject([{ pay: 9, bonus: 5 }]);
  });

  it("are protected through the parent and through a sibling's repository", async () => {
    for (const entity of [Worker, Boss, Clerk]) {
      await expectRefused(() => scoped(entity).update(1, { pay: 10 }));
      await expectRefused(() => scoped(entity).upsert({ id: 1, pay: 10 }, ['id']));
      await expectRefused(() => scoped(entity).update(1, { pay: 8 }), { id: BOB });
    }
    await expectRefused(() => scoped(Worker).save({ id: 1, pay: 9 }));
    await asAlice(() => scoped(Clerk).save({ id: 3, pay: 4 }));
    expect((await asAlice(() => scoped(Worker).update(2, { pay: 1 }))).affected).toBe(1);
    expect((await asBob(() => scoped(Worker).update(1, { pay: 10 }))).affected).toBe(1);
  });
});

describe.each(['closure-table', 'materialized-path', 'nested-set'] as const)(
  'fields in a %s tree',
  (type) => {
    @Entity()
    @Tree(type)
    @Owned({
      ...open,
      fields: { budget: own, parent: { write: "hasRole('HR')" } },
      afterUpdate: 'this.budget <= before.budget',
    })
    class Unit {
      @PrimaryColumn('int') id;
      @Column('int') ownerId;
      @Column('int', { default: 0 }) budget;
      @TreeParent() parent;
      @TreeChildren() children;
    }
    const { scoped, as, asAlice, expectRefused, linked } = useApplication({
      owned: [Unit],
      async seed(manager) {
        const parent = await manager.save(Unit, { id: 1, ownerId: ALICE, budget: 10 });
        await manager.save(Unit, { id: 2, ownerId: BOB, budget: 20, parent });
        await manager.save(Unit, { id: 3, ownerId: ALICE, budget: 30, parent });
      },
    });

    it("are hidden from the tree's finders", async () => {
      const budgets = (rows) => Object.fromEntries(rows.map(({ id, budget }) => [id, budget]));
      await asAlice(async () => {
        const [root] = await scoped(Unit).findTrees();
        expect(budgets([root, ...root.children])).toEqual({ 1: 10, 3: 30 });
        expect(ids(root.children)).toEqual([2, 3]);
        expect(budgets(await scoped(Unit).findAncestors({ id: 2 }))).toEqual({ 1: 10 });
      });
    });

    it('guard a move', async () => {
      const move = () => scoped(Unit).save({ id: 2, parent: { id: 3 } });
      await expectRefused(move);
      await as(HR, move);
      expect(await linked(Unit, 3, 'children')).toEqual([2]);
    });
  },
);

describe('fields on relations of every kind', () => {
  @Entity()
  @Owned({ ...open, rules: { ...open.rules, read: 'this.id != 9' } })
  class Doctor {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @OneToMany(() => Patient, 'doctor') patients;
    @RelationId('patients') patientIds;
    @OneToOne(() => Patient, 'donor') recipient;
  }
  @Entity()
  class Drug {
    @PrimaryColumn('int') id;
    @ManyToMany(() => Patient, 'drugs') patients;
    @RelationId('patients') patientIds;
  }
  const writeOnly = { ...own, write: "isOwner() or hasRole('HR')" };
  @Entity()
  @Owned({ ...open, fields: { doctor: writeOnly, drugs: writeOnly, donor: own, code: own } })
  class Patient {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @Column('varchar', { default: '' }) name;
    @Column('varchar', { default: 'none' }) code = 'none';
    @ManyToOne(() => Doctor, 'patients', { lazy: true }) doctor;
    @OneToOne(() => Doctor, 'recipient', { eager: true }) @JoinColumn() donor;
    @ManyToMany(() => Drug, 'patients', { lazy: true }) @JoinTable({ name: 'dose' }) drugs;
  }
  @Entity('dose', { synchronize: false })
  class Dose {
    @PrimaryColumn('int') patientId;
    @PrimaryColumn('int') drugId;
  }

  const { scoped, as, asAlice, expectRefused, plain } = useApplication({
    owned: [Doctor, Patient],
    open: [Drug, Dose],
    async seed(manager) {
      await manager.insert(Drug, [{ id: 1 }, { id: 2 }]);
      await manager.insert(
        Doctor,
        [1, 2, 9].map((id) => ({ id, ownerId: 3 })),
      );
      await manager.insert(Patient, [
        { id: 1, ownerId: ALICE, code: 'a', doctor: { id: 1 }, donor: { id: 1 } },
        { id: 2, ownerId: BOB, code: 'b', doctor: { id: 1 }, donor: { id: 2 } },
        { id: 3, ownerId: BOB, code: 'c', doctor: { id: 9 }, donor: { id: 9 } },
      ]);
      await manager.insert(
        Dose,
        [1, 2].map((patientId) => ({ patientId, drugId: 1 })),
      );
    },
  });
  const manager = () => scoped(Patient).manager;

  it('are hidden from relation ids, on either side', () =>
    asAlice(async () => {
      expect((await scoped(Doctor).findOneBy({ id: 1 })).patientIds).toEqual([1]);
      expect((await manager().findOneBy(Drug, { id: 1 })).patientIds).toEqual([1]);
      const [hers, his] = await scoped(Patient).find({ ...byId, loadRelationIds: true });
      expect([hers.donor, await hers.doctor, await hers.drugs]).toEqual([1, 1, [1]]);
      expect(Object.keys(his).filter((key) => /^_*(donor|doctor|drugs)/.test(key))).toEqual([]);
      const mapped = await scoped(Patient)
        .createQueryBuilder('p')
        .loadRelationIdAndMap('p.one', 'p.doctor')
        .loadRelationIdAndMap('p.many', 'p.drugs')
        .orderBy('p.id')
        .getMany();
      expect(mapped.map(({ one, many }) => [one ?? null, many])).toEqual([
        [1, [1]],
        [null, []],
        [null, []],
      ]);
    }));

  it.each(['join', 'query'])('are hidden from the inverse side, loaded by %s', (relationLoadStrategy) =>
    asAlice(async () => {
      const relations = { recipient: true, patients: true };
      const doctors = await scoped(Doctor).find({ ...byId, relations, relationLoadStrategy });
      expect(doctors.map(({ recipient }) => recipient?.id)).toEqual([1, undefined]);
      expect(ids(doctors[0].patients)).toEqual([1]);
      const patients = await scoped(Patient).find({ ...byId, relationLoadStrategy });
      expect(patients.map((row) => 'donor' in row)).toEqual([true, false, false]);
    }),
  );

  it('are hidden from a join table that is also an entity', async () => {
    expect(await asAlice(() => manager().find(Dose))).toEqual([{ patientId: 1, drugId: 1 }]);
    await expectRefused(() => manager().insert(Dose, { patientId: 2, drugId: 2 }));
    await expectRefused(() => manager().delete(Dose, { patientId: 2 }));
    await asAlice(() => manager().insert(Dose, { patientId: 1, drugId: 2 }));
  });

  it.each([{ id: ALICE }, HR])('are kept when a lazy relation was awaited, for %j', async (caller) => {
    await as(caller, async () => {
      const his = await scoped(Patient).findOneBy({ id: 2 });
      expect([await his.doctor, await his.drugs]).toEqual([null, []]);
      await scoped(Patient).save(Object.assign(his, { name: 'b' }));
    });
    const stored = await plain(Patient).findOneBy({ id: 2 });
    expect([stored.name, (await stored.doctor)?.id, ids(await stored.drugs)]).toEqual(['b', 1, [1]]);
  });

  it('are hidden from a lazy relation that is awaited after a save', () =>
    asAlice(async () => {
      const his = await scoped(Patient).save(await scoped(Patient).findOneBy({ id: 2 }));
      expect([await his.doctor, await his.drugs]).toEqual([null, []]);
    }));

  it('can be added to through a lazy list, by those who may write it', async () => {
    const add = async () => {
      const his = await scoped(Patient).findOneBy({ id: 2 });
      (await his.drugs).push({ id: 2 });
      await scoped(Patient).save(his);
    };
    await expectRefused(add);
    await as(HR, add);
    expect(await plain(Dose).countBy({ patientId: 2 })).toBe(2);
  });

  it('refuse a null alike, whether or not the caller could read the row that it replaces', async () => {
    for (const id of [2, 3]) await expectRefused(() => scoped(Patient).save({ id, donor: null }));
    await asAlice(() => scoped(Patient).save({ id: 1, donor: null }));
  });

  it("have only the constructor's default where the key is not selected", async () => {
    const rows = await asAlice(() =>
      scoped(Patient).createQueryBuilder('p').select(['p.ownerId', 'p.code']).orderBy('p.id').getMany(),
    );
    expect(rows).toEqual([{ ownerId: ALICE, code: 'a' }, ...Array(2).fill({ ownerId: BOB, code: 'none' })]);
  });
});

describe('fields beside other rights', () => {
  @Entity()
  @Owned({
    owner: ['authorId', 'approverId'],
    rules: { read: anyone },
    fields: {
      authorId: { write: 'denyAll' },
      approverId: { write: "hasRole('HR')" },
      cost: { read: 'this.id == 1' },
    },
  })
  class Claim {
    @PrimaryColumn('int') id;
    @Column('int') authorId;
    @Column('int', { nullable: true }) approverId;
    @Column('int', { default: 0 }) cost;
    @Column('varchar', { default: '' }) note;
  }
  @Entity()
  @Owned(open)
  class Receipt {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @ManyToOne(() => Claim, { cascade: true }) claim;
  }
  const { scoped, as, asAlice, expectRefused, stored } = useApplication({
    owned: [Claim, Receipt],
    seed: (manager) =>
      manager.insert(
        Claim,
        [1, 2].map((id) => ({ id, authorId: BOB, cost: 5 })),
      ),
  });

  it('let a new row have the caller as its first owner, but not as a second one', async () => {
    await asAlice(() => scoped(Claim).insert({ id: 3, authorId: ALICE }));
    await expectRefused(() => scoped(Claim).insert({ id: 4, approverId: ALICE }));
    await as(HR, () => scoped(Claim).insert({ id: 4, approverId: HR.id }));
  });

  it('let a cascade pass an unchanged row that the caller may only read, but no guess', async () => {
    await asAlice(() => scoped(Receipt).save({ id: 1, claim: { id: 1, cost: 5 } }));
    await expectRefused(() => scoped(Receipt).save({ id: 2, claim: { id: 2, cost: 5 } }));
  });

  it('are not set by an object in place of a value, which a MySQL driver can write as assignments', async () => {
    await asAlice(() => scoped(Claim).insert({ id: 3 }));
    await outcomeOf(() => asAlice(() => scoped(Claim).update(3, { note: { id: 3, cost: 9 } })));
    expect((await stored(Claim, 3)).cost).toBe(0);
  });
});

describeOn('postgres')('a second entity that spells the table with its schema', () => {
  @Entity('account')
  @Owned({ ...open, fields: { pin: own } })
  class Account {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @Column('int') pin;
  }
  @Entity('account', { schema: 'public', synchronize: false })
  class Card {
    @PrimaryColumn('int') id;
    @Column('int', { name: 'pin' }) digits;
  }
  const { scoped, asAlice, asBob, expectRefused } = useApplication({
    owned: [Account],
    open: [Card],
    seed: (manager) => manager.insert(Account, { id: 1, ownerId: BOB, pin: 1234 }),
  });

  it('hides the same fields', async () => {
    const { manager } = scoped(Account);
    expect(await asAlice(() => manager.find(Card))).toEqual([{ id: 1 }]);
    expect(await asBob(() => manager.find(Card))).toEqual([{ id: 1, digits: 1234 }]);
    await expectRefused(() => manager.update(Card, { digits: 1234 }, { id: 1 }));
    await expectRefused(() => manager.save(Card, { id: 1, digits: 1234 }));
  });
});

it('hides a field row by row in a view that has no key', async () => {
  @ViewEntity({
    expression: `SELECT 1 AS ${quoted('ownerId')}, 10 AS total UNION ALL SELECT 2, 20`,
  })
  @Owned({ ...open, fields: { total: own } })
  class Score {
    @ViewColumn() ownerId;
    @ViewColumn() total;
  }
  const { app, close } = await startApplication({
    entities: [Score],
    imports: [OwnershipModule.forFeature([Score])],
  });
  try {
    const find = () => app.get(getScopedRepositoryToken(Score)).find({ order: { ownerId: 'ASC' } });
    const rows = await app.get(SecurityContext).runAs({ id: ALICE }, find);
    expect(rows).toEqual([{ ownerId: ALICE, total: 10 }, { ownerId: BOB }]);
  } finally {
    await close();
  }
});
