import { Owned } from 'nestjs-ownership';
import { Column, CreateDateColumn, Entity, ManyToOne, PrimaryColumn } from 'typeorm';
import { ALICE, BOB, describeOn, outcomeOf, useApplication } from './use-application.js';
import { useTwins } from './use-twins.js';
import { insertBuilder, relationOf, waysToCreate, waysToUpdate } from './ways-to-write.js';

const ownerId = ALICE;

describe('references', () => {
  @Entity()
  @Owned({ owner: 'ownerId' })
  class Folder {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @ManyToOne(() => Folder) parent;
  }

  @Entity()
  @Owned({ owner: 'ownerId' })
  class Size {
    @PrimaryColumn('decimal', { precision: 5, scale: 2 }) id;
    @Column('int') ownerId;
  }

  @Entity()
  @Owned({ owner: 'ownerId' })
  class Currency {
    @PrimaryColumn('varchar', { length: 3 }) code;
    @Column('int') ownerId;
  }

  @Entity()
  @Owned({ owner: 'ownerId' })
  class Price {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @ManyToOne(() => Size) size;
    @ManyToOne(() => Currency) currency;
  }

  const { scoped, expectSame, expectRefused } = useTwins({
    owned: [Folder, Size, Currency, Price],
    async seed(manager) {
      await manager.insert(Folder, { id: 7, ownerId: BOB });
      await manager.insert(Size, [
        { id: '7.50', ownerId },
        { id: '8.50', ownerId: BOB },
      ]);
      await manager.insert(Currency, [
        { code: 'EUR', ownerId },
        { code: 'USD', ownerId: BOB },
      ]);
      await manager.insert(Price, { id: 1, ownerId });
    },
  });

  it.each(waysToCreate)("links rows of one %s to each other, but not to Bob's", async (_, create) => {
    const rows = (parentId) => [
      { id: 1, ownerId },
      { id: 2, ownerId, parent: { id: parentId } },
    ];
    await expectRefused(() => create(scoped(Folder), rows(7)));
    const { tables } = await expectSame((of) => create(of(Folder), rows(1)));
    expect(tables.folder[1]).toMatchObject({ id: 2, parentId: 1 });
  });

  it.each(waysToCreate)('links a row to itself with %s, if it is hers', async (_, create) => {
    await expectRefused(() => create(scoped(Folder), { id: 1, ownerId: BOB, parent: { id: 1 } }));
    const { tables } = await expectSame((of) => create(of(Folder), { id: 1, ownerId, parent: { id: 1 } }));
    expect(tables.folder[0]).toMatchObject({ id: 1, parentId: 1 });
  });

  const waysToRefer = [
    ...waysToCreate.map(([name, create]) => [
      `${name} of a new row`,
      (prices, values) => create(prices, { id: 9, ownerId, ...values }),
    ]),
    ...waysToUpdate.map(([name, update]) => [
      name,
      (prices, values) => update(prices, 1, { ownerId, ...values }),
    ]),
    [
      'relation().set',
      (prices, values) => relationOf(prices, Object.keys(values)[0], 1).set(Object.values(values)[0]),
    ],
  ] as [string, any][];

  it.each(waysToRefer)(
    "takes 7.5 for her decimal key 7.50 in %s, but not 8.5 for Bob's",
    async (_, refer) => {
      await expectRefused(() => refer(scoped(Price), { size: { id: 8.5 } }));
      await expectSame((of) => refer(of(Price), { size: { id: 7.5 } }));
    },
  );

  describeOn('mariadb')('under a collation that ignores case', () => {
    it.each(waysToRefer)("takes 'eur' for her key 'EUR' in %s, but not 'usd' for Bob's", async (_, refer) => {
      await expectRefused(() => refer(scoped(Price), { currency: { code: 'usd' } }));
      await expectSame((of) => refer(of(Price), { currency: { code: 'eur' } }));
    });

    it.each([
      [
        'orUpdate',
        (currencies, code) =>
          insertBuilder(currencies, { code, ownerId }).orUpdate(['ownerId'], ['code']).execute(),
      ],
      ['update', (currencies, code) => currencies.update({ code }, { ownerId })],
    ])("finds her key in another case with %s, and does not take Bob's so", async (_, write) => {
      await expectRefused(() => write(scoped(Currency), 'usd'));
      await expectSame((of) => write(of(Currency), 'eur'));
    });
  });
});

describeOn('postgres', 'mariadb')('a key of which the database gives a part', () => {
  @Entity()
  @Owned({ owner: 'ownerId' })
  class Reading {
    @PrimaryColumn('int') id;
    @CreateDateColumn({ primary: true }) createdAt: Date;
    @Column('int') ownerId;
  }

  const { scoped, expectSame, expectRefused } = useTwins({ owned: [Reading] });

  it.each(waysToCreate)('is stored by %s for her, but not for Bob', async (_, create) => {
    await expectRefused(() =>
      create(scoped(Reading), [
        { id: 1, ownerId },
        { id: 2, ownerId: BOB },
      ]),
    );
    const { tables } = await expectSame((of) => create(of(Reading), { id: 1, ownerId }));
    expect(tables.reading).toHaveLength(1);
  });
});

describe('a key that cannot be of its column', () => {
  @Entity()
  @Owned({ owner: 'ownerId' })
  class Project {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
  }

  @Entity()
  @Owned({ owner: 'ownerId' })
  class Label {
    @PrimaryColumn('uuid') id;
    @Column('int') ownerId;
  }

  @Entity()
  @Owned({ owner: 'project.ownerId' })
  class Task {
    @PrimaryColumn('int') id;
    @ManyToOne(() => Project) project;
    @ManyToOne(() => Label) label;
  }

  const labelId = '7b0c4e0e-3f0a-4c56-9d55-0c1f6a1d2b3c';
  const { scoped, plain, tables, asAlice } = useApplication({
    owned: [Project, Label, Task],
    async seed(manager) {
      await manager.insert(Project, { id: 1, ownerId });
      await manager.insert(Label, { id: labelId, ownerId });
      await manager.insert(Task, { id: 1, project: { id: 1 } });
    },
  });

  it.each([
    ...waysToCreate.map(([name, create]) => [
      `${name} of a new row`,
      (values) => create(scoped(Task), { id: 9, ...values }),
    ]),
    ...waysToUpdate.map(([name, update]) => [name, (values) => update(scoped(Task), 1, values)]),
  ] as [string, any][])('is a 4xx refusal in %s, where a good one is stored', async (_, write) => {
    const good = { project: { id: 1 }, label: { id: labelId } };
    const before = await tables();
    for (const bad of [
      { project: { id: 'abc' } },
      { project: { id: '1abc' } },
      { project: { id: 2 ** 40 } },
      { label: { id: 'abc' } },
    ]) {
      const { value, error } = await outcomeOf(() => asAlice(() => write({ ...good, ...bad })));
      expect(await tables()).toEqual(before);
      if (value?.affected !== 0) expect(String(error?.status ?? error)).toMatch(/^4\d\d$/);
    }
    await asAlice(() => write(good));
    expect(await plain(Task).countBy({ label: { id: labelId } })).toBe(1);
  });
});
