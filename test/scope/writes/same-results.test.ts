import { Owned } from 'nestjs-ownership';
import { Column, Entity, PrimaryGeneratedColumn, VersionColumn } from 'typeorm';
import { dialect } from '../../support/database.js';
import { ALICE, BOB, describeOn, useApplication } from './use-application.js';
import { useTwins } from './use-twins.js';
import { insertBuilder } from './ways-to-write.js';

describe('the results of inserts and upserts', () => {
  @Entity()
  @Owned({ owner: 'ownerId' })
  class Note {
    @PrimaryGeneratedColumn() id: number;
    @Column('int') ownerId;
    @Column('varchar', { unique: true }) slug;
    @Column('varchar', { default: 'untitled' }) title;
    @Column('int', { default: 3 }) stars;
    @VersionColumn() version: number;
  }

  const { scoped, plain, asAlice, expectSame, expectRefused, resetBoth } = useTwins({
    owned: [Note],
    seed: (manager) =>
      manager.insert(Note, [
        { ownerId: BOB, slug: 'b', title: 'old', stars: 5 },
        { ownerId: ALICE, slug: 'a', title: 'old', stars: 5 },
      ]),
  });
  const note = (slug, ownerId = ALICE) => ({ ownerId, slug, title: 'new' });
  const upsert = (options) => (notes, rows) => notes.upsert(rows, { conflictPaths: ['slug'], ...options });
  const built = (finish) => (notes, rows) => finish(insertBuilder(notes, rows)).execute();

  // On sql.js TypeORM gives every row of a list the last key that was generated, which need not be copied.
  const ofList = { onlyRows: dialect === 'sqljs' };

  function itUpserts(ways) {
    describe.each(Object.entries<any>(ways))('%s', (_, write) => {
      it.each([
        ['a stored row', () => note('a')],
        ['a stored row with the values that it has', () => ({ ...note('a'), title: 'old' })],
        ['a new row', () => note('c')],
        ['a stored and a new row', () => [note('a'), note('c')]],
        ['a new and a stored row', () => [note('c'), note('a')]],
      ])('gives what TypeORM gives for %s', async (_, rows) => {
        await expectSame(
          (of, { pass }) => write(of(Note), pass(rows())),
          Array.isArray(rows()) ? ofList : {},
        );
      });

      // After an upsert that inserted nothing, TypeORM on SQLite reloads the row that was inserted last.
      it('gives nothing of a row that Bob has just inserted', async () => {
        await plain(Note).insert({ ownerId: BOB, slug: 'z', title: 'his secret' });
        const row = note('a');
        const result = await asAlice(() => write(scoped(Note), row));
        expect(JSON.stringify([result, row])).not.toContain('his secret');
        expect(await plain(Note).findOneBy({ slug: 'a' })).toMatchObject({ title: 'new' });
      });

      it("refuses Bob's row, alone or in a list", async () => {
        await expectRefused(() => write(scoped(Note), note('b')));
        await expectRefused(() => write(scoped(Note), [note('c'), note('a'), note('b')]));
      });
    });
  }

  function itInserts(ways) {
    it.each(Object.entries<any>(ways))(
      'gives what TypeORM gives for %s, and still judges the row',
      async (_, write) => {
        await expectRefused(() => write(scoped(Note), note('c', BOB)));
        await expectRefused(() => write(scoped(Note), [note('c'), note('d', BOB)]));
        // A refused insert may have used up generated keys.
        await resetBoth();
        await expectSame((of, { pass }) => write(of(Note), pass(note('c'))));
        await expectSame((of, { pass }) => write(of(Note), pass([note('d'), note('e')])), ofList);
      },
    );
  }

  itUpserts({
    upsert: upsert({}),
    orUpdate: built((builder) => builder.orUpdate(['title'], ['slug'])),
    'orUpdate of a column that the values leave out': built((builder) =>
      builder.orUpdate(['title', 'stars'], ['slug']),
    ),
    'orUpdate with updateEntity(false)': built((builder) =>
      builder.orUpdate(['title'], ['slug']).updateEntity(false),
    ),
  });

  itInserts({
    insert: (notes, rows) => notes.insert(rows),
    save: (notes, rows) => notes.save(rows),
    'save with reload: false': (notes, rows) => notes.save(rows, { reload: false }),
    'updateEntity(false)': built((builder) => builder.updateEntity(false)),
    orIgnore: built((builder) => builder.orIgnore()),
  });

  describeOn('postgres')('with the options of PostgreSQL', () => {
    itUpserts({
      'upsert with returning': upsert({ returning: ['title'] }),
      'upsert with skipUpdateIfNoValuesChanged': upsert({ skipUpdateIfNoValuesChanged: true }),
    });
  });

  describeOn('postgres', 'mariadb')('with returning', () => {
    itUpserts({ orUpdate: built((builder) => builder.orUpdate(['title'], ['slug']).returning('title')) });
    itInserts({
      "returning('title')": built((builder) => builder.returning('title')),
      "returning(['title'])": built((builder) => builder.returning(['title'])),
      "returning('*')": built((builder) => builder.returning('*')),
    });
  });

  it.each([
    ["a builder's insert with no values", (notes) => notes.createQueryBuilder().insert().execute()],
    ['insert(undefined)', (notes) => notes.insert(undefined)],
    [
      "a builder's update with no values",
      (notes) => notes.createQueryBuilder().update().where({ id: 2 }).execute(),
    ],
    ['an update of an unknown property', (notes) => notes.update({ id: 2 }, { unknown: 1 })],
    ['a soft delete with no delete date', (notes) => notes.softDelete({ id: 2 })],
    ['an insert of a taken unique value', (notes) => notes.insert(note('a'))],
  ])("throws TypeORM's error for %s", async (_, write) => {
    await expectSame((of) => write(of(Note)), { fails: true });
  });

  it.each(['insert', 'save', 'remove'])(
    'gives what TypeORM gives for %s of an empty list',
    async (method) => {
      await expectSame((of) => of(Note)[method]([]));
    },
  );
});

describeOn('postgres', 'mariadb')(
  "an insert that the stamped owner takes past PostgreSQL's 65,535 parameters",
  () => {
    @Entity()
    @Owned({ owner: 'ownerId' })
    class Line {
      @PrimaryGeneratedColumn() id: number;
      @Column('varchar', { nullable: true }) ownerId;
      @Column('text') a;
      @Column('text') b;
      @Column('text') c;
      @Column('text') d;
      @Column('text') e;
      @Column('text') f;
    }

    const { scoped, plain, asAlice, expectRefused } = useApplication({ owned: [Line] });
    const lines = () =>
      Array.from({ length: 10_000 }, () => ({ a: 'a', b: 'b', c: 'c', d: 'd', e: 'e', f: 'f' }));

    it("stores every row as hers, or none if the last is Bob's", async () => {
      const { identifiers } = await asAlice(() => scoped(Line).insert(lines()));
      expect(new Set(identifiers.map(({ id }) => id)).size).toBe(10_000);
      expect(await plain(Line).countBy({ ownerId: String(ALICE) })).toBe(10_000);
      await plain(Line).clear();
      await expectRefused(() => scoped(Line).insert([...lines(), { ...lines()[0], ownerId: String(BOB) }]));
    });
  },
);
