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
    @PrimaryColumn('int') id;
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
