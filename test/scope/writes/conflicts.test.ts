import { Owned } from 'nestjs-ownership';
import { Column, Entity, Index, ManyToOne, PrimaryColumn } from 'typeorm';
import { dialect } from '../../support/database.js';
import { ALICE, BOB, describeOn, outcomeOf, useApplication } from './use-application.js';
import { insertBuilder } from './ways-to-write.js';

// The driver `mysql` has no RETURNING, so it finds the new rows in another way.
const drivers = dialect === 'mariadb' ? ['mariadb', 'mysql'] : [dialect];

describe.each(drivers)('an insert with a conflict clause, with the driver %s', (type) => {
  @Entity()
  @Owned({ owner: 'ownerId' })
  class Folder {
    @PrimaryColumn('int', { primaryKeyConstraintName: 'folder_key' }) id;
    @Column('int') ownerId;
    @Column('varchar', { unique: true }) slug;
    @Column('int', { unique: true, nullable: true }) code;
    @Column('varchar', { default: '' }) title;
    @ManyToOne(() => Folder) parent;
  }

  const { scoped, plain, stored, asAlice, expectRefused } = useApplication({
    owned: [Folder],
    database: { type },
    seed: (manager) =>
      manager.insert(Folder, [
        { id: 1, ownerId: ALICE, slug: 'hers', code: 1, title: 'Hers' },
        { id: 2, ownerId: BOB, slug: 'his' },
      ]),
  });
  const inserting = (values) => insertBuilder(scoped(Folder), values);

  it.each([2, '02'])(
    "links its rows to each other, but not to Bob's row %j by listing it too",
    async (bobs) => {
      const withChild = (id) =>
        inserting([
          { id: 7, slug: 'a' },
          { id, slug: id === bobs ? 'a' : 'b' },
          { id: 9, slug: 'c', parent: { id } },
        ])
          .orUpdate([], ['slug'])
          .execute();
      await expectRefused(() => withChild(bobs));
      await asAlice(() => withChild(8));
      expect(await plain(Folder).countBy({ parent: { id: 8 } })).toBe(1);
    },
  );

  it('does not give her row to Bob by a second row that spells its unique value otherwise', async () => {
    const upsert = (code) =>
      inserting([
        { id: 1, slug: 'hers', code: 1, title: 'first' },
        { id: 9, slug: 'new', code, ownerId: code === 2 ? ALICE : BOB, title: 'second' },
      ])
        .orUpdate(['title', 'ownerId'], ['code'])
        .execute();
    await outcomeOf(() => asAlice(() => upsert('01')));
    expect(await stored(Folder, 1)).toMatchObject({ ownerId: ALICE, title: 'Hers' });
    await asAlice(() => upsert(2));
    expect(await stored(Folder, 1)).toMatchObject({ ownerId: ALICE, title: 'first' });
  });

  // In a comparison MySQL reads any text that is no number as 0, and so as false.
  it.each([
    ['orIgnore', (builder) => builder.orIgnore()],
    ['orUpdate', (builder) => builder.orUpdate(['title'], ['slug'])],
  ])("adds no row to Bob's folder by %s with false for its unique text", async (_, withClause) => {
    await plain(Folder).update(2, { slug: '2' });
    const insert = (id) => withClause(inserting({ id: 9, slug: false, parent: { id } })).execute();
    await expectRefused(() => insert(2));
    await asAlice(() => insert(1));
    expect(await plain(Folder).countBy({ parent: { id: 1 } })).toBe(1);
  });

  // Each database has its own text for such a value, so the second row need not clash where the first does.
  it.each([
    [false, 'false'],
    [1e21, '1e+21'],
    [Buffer.from('ab'), '6162'],
  ])("adds no row to Bob's folder by %j for a unique text, beside her own %j", async (slug, hers) => {
    await plain(Folder).update(1, { slug: hers });
    const rowsUnder = (id) => [
      { id: 1, slug: hers },
      { id: 9, slug, parent: { id } },
    ];
    await expectRefused(() => inserting(rowsUnder(2)).orIgnore().execute());
    await asAlice(() => inserting(rowsUnder(1)).orIgnore().execute());
  });

  it("moves a stored row under a new one of the same statement, but not under Bob's by listing it", async () => {
    const moveUnder = (id, slug) =>
      inserting([
        { id, slug },
        { id: 1, slug: 'hers', parent: { id } },
      ])
        .orUpdate(['parentId'], ['slug'])
        .execute();
    await expectRefused(() => moveUnder(2, 'hers'));
    await expectRefused(() => moveUnder(2, 'his'));
    await asAlice(() => moveUnder(9, 'new'));
    expect(await plain(Folder).findBy({ parent: { id: 9 } })).toMatchObject([{ id: 1 }]);
  });

  describe('with no conflict columns, where an earlier row changes a unique value', () => {
    // PostgreSQL needs a target, which may be the name of a constraint.
    const upsert = (rows, overwrite) =>
      inserting(rows)
        .orUpdate(overwrite, dialect === 'postgres' ? 'folder_key' : undefined)
        .execute();
    const renamed = () => ({ id: 1, slug: 'renamed' });

    it("adds no row to Bob's folder under the old value", async () => {
      const addUnder = (id) => upsert([renamed(), { id: 9, slug: 'hers', parent: { id } }], ['slug']);
      await expectRefused(() => addUnder(2));
      await asAlice(() => addUnder(1));
      expect(await plain(Folder).findBy({ parent: { id: 1 } })).toMatchObject([{ id: 9 }]);
    });

    it('does not give her row to Bob under the new value', async () => {
      const rows = [renamed(), { id: 9, slug: 'renamed', ownerId: BOB }];
      await outcomeOf(() => asAlice(() => upsert(rows, ['slug', 'ownerId'])));
      expect(await stored(Folder, 1)).toMatchObject({ ownerId: ALICE, slug: 'hers' });
    });

    it("adds no row to Bob's folder under the old value where the rows have no id", async () => {
      const rows = [
        { code: 1, slug: 'renamed' },
        { slug: 'hers', parent: { id: 2 } },
      ];
      await outcomeOf(() => asAlice(() => upsert(rows, ['slug'])));
      expect(await plain(Folder).countBy({ parent: { id: 2 } })).toBe(0);
    });
  });

  describeOn('mariadb')('on MySQL, which heeds no conflict columns', () => {
    it('creates no row for Bob by naming a column that is not unique', async () => {
      const upsert = (values) => inserting(values).orUpdate(['slug'], ['title']).execute();
      await expectRefused(() => upsert({ id: 9, ownerId: BOB, slug: 'new', title: 'Hers' }));
      await asAlice(() => upsert({ id: 1, slug: 'new', title: 'Hers' }));
      expect((await stored(Folder, 1)).slug).toBe('new');
    });

    it('does not give her row to Bob by a unique value that an earlier row has given it', async () => {
      const upsert = (second) =>
        inserting([{ id: 1, slug: 'renamed' }, second])
          .orUpdate(['slug', 'ownerId'], ['id'])
          .execute();
      await expectRefused(() => upsert({ id: 9, slug: 'renamed', ownerId: BOB }));
      await asAlice(() => upsert({ id: 9, slug: 'new' }));
      expect(await stored(Folder, 1)).toMatchObject({ ownerId: ALICE, slug: 'renamed' });
    });

    it('creates no row for Bob under a unique value that an earlier row has given up', async () => {
      const renamed = () => ({ id: 1, slug: 'renamed' });
      const upsert = (values) => inserting(values).orUpdate(['slug'], ['id']).execute();
      await expectRefused(() => upsert([renamed(), { id: 9, ownerId: BOB, slug: 'hers' }]));
      await asAlice(() => upsert([renamed(), { id: 9, slug: 'new' }]));
      expect(await plain(Folder).countBy({ ownerId: ALICE })).toBe(2);
    });
  });
});

describeOn('postgres')('an upsert on a partial index', () => {
  @Entity()
  @Owned({ owner: 'ownerId' })
  @Index(['slug'], { unique: true, where: 'live' })
  class Page {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @Column('varchar') slug;
    @Column('boolean') live;
    @Column('varchar', { default: '' }) title;
    @ManyToOne(() => Page) next;
  }

  const { scoped, plain, asAlice, expectRefused } = useApplication({
    owned: [Page],
    seed: (manager) =>
      manager.insert(Page, [
        { id: 1, ownerId: ALICE, slug: 'a', live: true },
        { id: 2, ownerId: BOB, slug: 'a', live: false },
      ]),
  });
  const upsert = (values) =>
    insertBuilder(scoped(Page), values).orUpdate(['title'], ['slug'], { indexPredicate: 'live' }).execute();

  it("updates and inserts rows in the index, but refers to Bob's by no row that is outside it", async () => {
    await expectRefused(() => upsert({ id: 9, slug: 'a', live: false, next: { id: 2 } }));
    await asAlice(() => upsert(['a', 'b'].map((slug, at) => ({ id: 8 + at, slug, live: true, title: 'x' }))));
    expect(await plain(Page).countBy({ title: 'x' })).toBe(2);
  });
});

describe('an upsert whose unique value the database computes', () => {
  @Entity()
  @Owned({ owner: 'ownerId' })
  class Slot {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @Column('int', { unique: true, default: () => 'abs(1)' }) code;
    @Column('varchar', { default: '' }) title;
  }

  const { scoped, stored, asAlice } = useApplication({
    owned: [Slot],
    seed: (manager) => manager.insert(Slot, { id: 1, ownerId: ALICE, code: 1 }),
  });

  it.each(dialect === 'mariadb' ? ['code', 'id'] : ['code'])(
    'on %s does not give her row to Bob by a second row that leaves the value out',
    async (target) => {
      const upsert = (second) =>
        insertBuilder(scoped(Slot), [{ id: 1, code: 1, title: 'first' }, second])
          .orUpdate(['title', 'ownerId'], [target])
          .execute();
      await outcomeOf(() => asAlice(() => upsert({ id: 9, ownerId: BOB })));
      expect(await stored(Slot, 1)).toMatchObject({ ownerId: ALICE, title: '' });
      await asAlice(() => upsert({ id: 9, code: 2 }));
      expect(await stored(Slot, 1)).toMatchObject({ ownerId: ALICE, title: 'first' });
    },
  );
});

describe('an upsert that puts a row on a tenant path under a new row', () => {
  @Entity()
  class Area {
    @PrimaryColumn('int') id;
    @Column('int', { nullable: true }) orgId;
    @ManyToOne(() => Area) parent;
  }

  @Entity()
  @Owned({ tenant: 'area.parent.orgId' })
  class Desk {
    @PrimaryColumn('int') id;
    @ManyToOne(() => Area) area;
  }

  const { scoped, plain, asAlice, expectRefused } = useApplication({
    owned: [Desk],
    open: [Area],
    tenantId: 7,
    async seed(manager) {
      await manager.insert(Area, { id: 1 });
      await manager.insert(Desk, { id: 1, area: { id: 1 } });
    },
  });

  it('gives a tenant to a new row, but not to a stored one', async () => {
    const upsert = (id) =>
      insertBuilder(scoped(Desk).manager.getRepository(Area), [
        { id: 8, orgId: 5 },
        { id, parent: { id: 8 } },
      ])
        .orUpdate(['parentId'], ['id'])
        .execute();
    await expectRefused(() => upsert(1));
    await asAlice(() => upsert(9));
    expect(await plain(Area).count()).toBe(3);
  });
});
