import { Owned } from 'nestjs-ownership';
import {
  Column,
  DeleteDateColumn,
  Entity,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
} from 'typeorm';
import { ALICE, BOB } from './use-application.js';
import { useTwins } from './use-twins.js';
import { waysToCreate, waysToUpdate } from './ways-to-write.js';

describe('a lazy relation', () => {
  @Entity()
  @Owned({ owner: 'ownerId' })
  class Album {
    @PrimaryGeneratedColumn() id: number;
    @Column('int') ownerId = ALICE;
    @OneToMany(() => Photo, (photo) => photo.album, { cascade: ['insert'] }) photos;
  }

  @Entity()
  @Owned({ owner: 'ownerId' })
  class Photo {
    @PrimaryGeneratedColumn() id: number;
    @Column('int') ownerId = ALICE;
    @Column('varchar', { default: '' }) title;
    @ManyToOne(() => Album, (album) => album.photos, { lazy: true }) album;
  }

  const { scoped, expectSame, expectRefused } = useTwins({
    owned: [Album, Photo],
    seed: (manager) => manager.insert(Album, [{ ownerId: ALICE }, { ownerId: BOB }]),
  });
  const make = (entity, values = {}) => Object.assign(new entity(), values);

  it('gets the key of the new row that cascades to it', async () => {
    const { tables } = await expectSame((of) => of(Album).save(make(Album, { photos: [new Photo()] })));
    expect(tables.photo).toMatchObject([{ albumId: 3 }]);
    await expectRefused(() => scoped(Album).save(make(Album, { photos: [make(Photo, { ownerId: BOB })] })));
  });

  it('is not added to a saved object that lacks it', async () => {
    await expectSame((of, { pass }) => of(Photo).save(pass(new Photo())));
  });

  it('stays as other code has set it when the same object is saved again', async () => {
    const { tables } = await expectSame(async (of, { dataSource }) => {
      const photo = await of(Photo).save(new Photo());
      await dataSource.getRepository(Photo).update(photo.id, { album: { id: 1 } });
      photo.title = 'renamed';
      await of(Photo).save(photo);
    });
    expect(tables.photo).toMatchObject([{ albumId: 1, title: 'renamed' }]);
  });

  it("is stored when it is set to her album, but not to Bob's", async () => {
    await expectRefused(() => scoped(Photo).save(make(Photo, { album: { id: 2 } })));
    const { tables } = await expectSame((of) => of(Photo).save(make(Photo, { album: { id: 1 } })));
    expect(tables.photo).toMatchObject([{ albumId: 1 }]);
  });
});

describe('transformers and subscribers', () => {
  let salt = 0;
  const salted = {
    to: (value) => (typeof value === 'string' ? `${value}#${++salt}` : value),
    from: (value) => value?.split('#')[0],
  };

  @Entity()
  @Owned({ owner: 'ownerId' })
  class Note {
    @PrimaryColumn('int') id;
    @Column('int', { default: ALICE }) ownerId;
    @Column('varchar', { default: '' }) title;
    @Column('varchar', { nullable: true, transformer: salted }) secret;
    @DeleteDateColumn() deletedAt: Date;
  }

  const { scoped, observe, expectSame, expectRefused } = useTwins({
    owned: [Note],
    seed: (manager) =>
      manager.insert(
        Note,
        [ALICE, BOB].map((id) => ({ id, ownerId: id })),
      ),
  });
  const countingSalts = (write) => async (of) => {
    salt = 0;
    await write(of(Note));
    return salt;
  };

  it.each(waysToUpdate)(
    'runs a transformer as often as TypeORM for %s of a stored row',
    async (_, update) => {
      await expectRefused(() => update(scoped(Note), BOB, { secret: 'new' }));
      await expectSame(countingSalts((notes) => update(notes, ALICE, { ownerId: ALICE, secret: 'new' })));
    },
  );

  it.each(waysToCreate)('runs a transformer as often as TypeORM for %s of a new row', async (_, create) => {
    await expectRefused(() => create(scoped(Note), { id: 9, ownerId: BOB, secret: 'new' }));
    await expectSame(countingSalts((notes) => create(notes, { id: 9, ownerId: ALICE, secret: 'new' })));
  });

  it.each([
    ['save of a new row', 'save', 9],
    ['save of a stored row', 'save', ALICE],
    ['remove', 'remove', ALICE],
    ['softRemove', 'softRemove', ALICE],
  ])('shows the data of %s to the listeners before and after it', async (_, method, id) => {
    const write = (notes, values) =>
      notes[method](notes.create({ title: 'new', ...values }), { data: { by: 'import' } });
    await expectRefused(() => write(scoped(Note), { id: BOB }));
    const { events } = await expectSame((of) => write(of(Note), { id, ownerId: ALICE }));
    expect(events.map(({ by }) => by)).toEqual(['import', 'import']);
  });

  describe.each([
    ...waysToCreate.map(([name, create]) => [
      `${name} of a new row`,
      (notes) => create(notes, { id: 9, ownerId: ALICE }),
    ]),
    ...waysToUpdate.map(([name, update]) => [
      name,
      (notes) => update(notes, 1, { ownerId: ALICE, title: 'new' }),
    ]),
    ['remove', (notes) => notes.remove(notes.create({ id: 1 }))],
    ['delete', (notes) => notes.delete({ id: 1 })],
  ] as [string, any][])("%s in the caller's transaction", (_, write) => {
    const ends = ({ events }) =>
      events.map(({ event }) => event).filter((name) => /^afterTransaction[CR]/.test(name));

    it('lets a subscriber hear the commit once', async () => {
      const seen = await expectSame((_, { transaction }) => transaction((of) => write(of(Note))));
      expect(ends(seen)).toEqual(['afterTransactionCommit']);
    });

    it('lets a subscriber hear only the rollback when the caller throws', async () => {
      const giveUp = (of) => write(of(Note)).then(() => Promise.reject(new Error('The caller gives up.')));
      const seen = await expectSame((_, { transaction }) => transaction(giveUp), { fails: true });
      expect(ends(seen)).toEqual(['afterTransactionRollback']);
    });
  });

  it("undoes a refused call alone, and lets a subscriber hear only the end of the caller's transaction", async () => {
    const { scoped: seen } = await observe((_, { transaction }) =>
      transaction(async (of) => {
        await of(Note).save({ id: 9, ownerId: ALICE });
        const rows = [
          { id: 10, ownerId: ALICE },
          { id: 11, ownerId: BOB },
        ];
        return of(Note)
          .save(rows)
          .catch(({ status }) => status);
      }),
    );
    expect(seen.result).toBe(403);
    expect(seen.tables.note.map(({ id }) => id)).toEqual([1, 2, 9]);
    expect(seen.events.map(({ event }) => event).filter((name) => name.startsWith('after'))).toEqual([
      'afterTransactionStart',
      'afterInsert Note',
      'afterTransactionCommit',
    ]);
  });
});
