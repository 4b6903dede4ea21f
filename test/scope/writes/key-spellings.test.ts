import { Owned } from 'nestjs-ownership';
import {
  Column,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  Tree,
  TreeChildren,
  TreeParent,
} from 'typeorm';
import { ALICE, BOB, CAROL, describeOn, outcomeOf, useApplication } from './use-application.js';
import { insertBuilder, relationOf, waysToUpdate } from './ways-to-write.js';

/** What one database or another takes for this integer. */
const spellingsOf = (id: number) => [`0${id}`, `${id}.0`, ` ${id}`, `+${id}`, `${id}e0`, id + 0.4];

/** The database may refuse a spelling before the policy does. */
async function expectNoChange({ tables, asAlice }, call) {
  const before = await tables();
  await outcomeOf(() => asAlice(call));
  expect(await tables()).toEqual(before);
}

describe('a row that its holder points at', () => {
  @Entity()
  class Profile {
    @PrimaryColumn('int') id;
    @Column('varchar', { unique: true, length: 5 }) handle;
    @Column('varchar', { default: '' }) bio;
  }

  @Entity()
  class Badge {
    @PrimaryGeneratedColumn('uuid') id;
    @Column('varchar', { default: '' }) text;
  }

  @Entity()
  @Owned({ owner: 'id' })
  class Person {
    @PrimaryColumn('int') id;
    @OneToOne(() => Profile, { cascade: true }) @JoinColumn() profile;
    @OneToOne(() => Badge, { cascade: true }) @JoinColumn() badge;
  }

  const badgeId = 'aaaaaaaa-aaaa-4aaa-8aaa-aaaaaaaaaaaa';
  const application = useApplication({
    owned: [Person],
    open: [Profile, Badge],
    async seed(manager) {
      await manager.insert(Profile, [
        { id: ALICE, handle: 'alice' },
        { id: BOB, handle: 'bobby' },
      ]);
      await manager.insert(Badge, { id: badgeId });
      await manager.insert(Person, [
        { id: ALICE, profile: { id: ALICE } },
        { id: BOB, profile: { id: BOB }, badge: { id: badgeId } },
      ]);
    },
  });
  const { scoped, stored, asAlice, expectRefused } = application;
  const upsert = (entity, values, target) => scoped(Person).manager.upsert(entity, values, [target]);

  it('is overwritten by an upsert of its holder, with the id as a number or as digits', async () => {
    for (const id of [ALICE, `${ALICE}`]) {
      await asAlice(() => upsert(Profile, { id, handle: 'alice', bio: typeof id }, 'id'));
      expect((await stored(Profile, ALICE)).bio).toBe(typeof id);
    }
  });

  it.each(spellingsOf(BOB))("is not overwritten by a stranger's upsert of id %j", (id) =>
    expectRefused(() => upsert(Profile, { id, handle: 'other', bio: 'x' }, 'id')),
  );

  it.each(['BOBBY', 'bobby ', 'bobbyx'])(
    "is not overwritten by a stranger's upsert of handle %j",
    async (handle) => {
      await outcomeOf(() =>
        asAlice(() =>
          insertBuilder(scoped(Person).manager.getRepository(Profile), { id: 9, handle, bio: 'x' })
            .orUpdate(['bio'], ['handle'])
            .execute(),
        ),
      );
      expect((await stored(Profile, BOB)).bio).toBe('');
    },
  );

  it.each([badgeId.toUpperCase(), badgeId.replaceAll('-', ''), `{${badgeId}}`])(
    "is not overwritten by a stranger's upsert of UUID %s",
    async (id) => {
      await outcomeOf(() => asAlice(() => upsert(Badge, { id, text: 'x' }, 'id')));
      expect((await stored(Badge, badgeId)).text).toBe('');
    },
  );
});

describe.each(['closure-table', 'nested-set', 'materialized-path'] as const)(
  'a node of a %s tree',
  (type) => {
    @Entity()
    @Tree(type)
    @Owned({ owner: 'ownerId' })
    class Folder {
      @PrimaryGeneratedColumn() id;
      @Column('int') ownerId;
      @TreeParent() parent;
      @TreeChildren() children;
    }

    // Bob's folder 1 holds Alice's 2 and 3, and his 4, which holds his 5.
    const application = useApplication({
      owned: [Folder],
      async seed(manager) {
        await manager.save(Folder, { ownerId: BOB });
        for (const [ownerId, id] of [
          [ALICE, 1],
          [ALICE, 1],
          [BOB, 1],
          [BOB, 4],
        ])
          await manager.save(Folder, { ownerId, parent: { id } });
      },
    });
    const { scoped, linked, asAlice, expectRefused } = application;

    it('is adopted by its owner', async () => {
      await asAlice(() => scoped(Folder).save({ id: 2, children: [{ id: 3 }] }));
      expect(await linked(Folder, 2, 'children')).toEqual([3]);
    });

    it.each([4, '4', '04'])('is neither adopted nor removed by a stranger who names it %j', async (id) => {
      await expectRefused(() => scoped(Folder).save({ id: 2, children: [{ id }] }));
      // TypeORM itself fails where a new node of a closure table adopts a stored one.
      await expectNoChange(application, () => scoped(Folder).save({ parent: { id: 2 }, children: [{ id }] }));
      await expectRefused(() => scoped(Folder).remove({ id }));
    });
  },
);

describe('a team with no policy, in which a rule looks for the caller', () => {
  @Entity()
  class Account {
    @PrimaryColumn('int') id;
  }

  @Entity()
  class Team {
    @PrimaryColumn('int') id;
    @ManyToMany(() => Account) @JoinTable() members;
    @OneToMany(() => Seat, (seat) => seat.team) seats;
  }

  @Entity()
  class Seat {
    @PrimaryColumn('decimal', { precision: 5, scale: 0 }) id;
    @Column('int') userId;
    @ManyToOne(() => Team, (team) => team.seats) team;
  }

  @Entity()
  @Owned({
    owner: 'ownerId',
    rules: {
      read: '!this.team.members.?[id == principal.id].empty or !this.team.seats.?[userId == principal.id].empty',
    },
  })
  class Report {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @ManyToOne(() => Team) team;
  }

  const application = useApplication({
    owned: [Report],
    open: [Account, Team, Seat],
    async seed(manager) {
      await manager.insert(Account, [{ id: ALICE }, { id: CAROL }]);
      await manager.insert(Team, { id: 1 });
      await manager.insert(Report, { id: 1, ownerId: BOB, team: { id: 1 } });
    },
  });
  const { scoped, linked, plain, asAlice, expectRefused } = application;
  const rowsOf = (entity) => scoped(Report).manager.getRepository(entity);

  it('takes someone else as a member and in a seat', async () => {
    await asAlice(() => relationOf(rowsOf(Team), 'members', 1).add(CAROL));
    await asAlice(() => rowsOf(Seat).insert({ id: 5, userId: CAROL, team: { id: 1 } }));
    expect(await linked(Team, 1, 'members')).toEqual([CAROL]);
    expect(await plain(Seat).count()).toBe(1);
  });

  it.each([...spellingsOf(ALICE), true])('does not take the caller as member %j', (id) =>
    expectNoChange(application, () => relationOf(rowsOf(Team), 'members', 1).add(id)),
  );

  it('does not take the caller in a seat whose key the database rounds', () =>
    expectRefused(() => rowsOf(Seat).insert({ id: 5.4, userId: ALICE, team: { id: 1 } })));
});

describeOn('postgres', 'mariadb')('a new row whose key the database rounds', () => {
  @Entity()
  @Owned({ owner: 'ownerId' })
  class Size {
    @PrimaryColumn('decimal', { precision: 5, scale: 2 }) id;
    @Column('int') ownerId;
  }

  const application = useApplication({ owned: [Size] });
  const { scoped, plain, asAlice } = application;

  it.each([
    ['upsert', (values) => scoped(Size).upsert(values, ['id'])],
    ['orIgnore', (values) => insertBuilder(scoped(Size), values).orIgnore().execute()],
  ])('does not escape its create rule in %s', async (_, create) => {
    await expectNoChange(application, () => create({ id: '7.501', ownerId: BOB }));
    await asAlice(() => create({ id: '7.5' }));
    expect(await plain(Size).find()).toEqual([{ id: '7.50', ownerId: ALICE }]);
  });
});

describe('an owner that is sent back as a value of another type', () => {
  @Entity()
  @Owned({ owner: 'ownerId' })
  class Note {
    @PrimaryColumn('int') id;
    @Column('varchar') ownerId;
    @Column('varchar', { default: '' }) title;
  }

  const { scoped, stored, asAlice, expectRefused } = useApplication({
    owned: [Note],
    seed: (manager) => manager.insert(Note, { id: 1, ownerId: `${ALICE}` }),
  });

  it.each(waysToUpdate)("stays '1' if %s sends 1, and does not become 'true'", async (_, update) => {
    await expectRefused(() => update(scoped(Note), 1, { ownerId: true }));
    await asAlice(() => update(scoped(Note), 1, { ownerId: ALICE, title: 'edited' }));
    expect(await stored(Note, 1)).toMatchObject({ ownerId: '1', title: 'edited' });
  });
});

describe('a reference to a text key that is sent as a boolean', () => {
  @Entity()
  @Owned({ owner: 'ownerId' })
  class Shelf {
    @PrimaryColumn('varchar') id;
    @Column('int') ownerId;
  }

  @Entity()
  @Owned({ owner: 'shelf.ownerId' })
  class Book {
    @PrimaryColumn('int') id;
    @Column('varchar') shelfId;
    @ManyToOne(() => Shelf) shelf;
  }

  const { scoped, plain, asAlice, expectRefused } = useApplication({
    owned: [Shelf, Book],
    async seed(manager) {
      await manager.insert(Shelf, [
        { id: 'true', ownerId: ALICE },
        { id: '1', ownerId: BOB },
      ]);
      await manager.insert(Book, { id: 1, shelfId: 'true' });
    },
  });

  it.each(waysToUpdate)("does not move her book from 'true' to Bob's '1' by %s", async (_, update) => {
    await expectRefused(() => update(scoped(Book), 1, { shelfId: true }));
    await asAlice(() => update(scoped(Book), 1, { shelfId: 'true' }));
  });

  it("does not borrow the right of another row that names 'true'", async () => {
    const insert = (shelfId) =>
      scoped(Book).insert([
        { id: 2, shelfId: 'true' },
        { id: 3, shelfId },
      ]);
    await expectRefused(() => insert(true));
    await asAlice(() => insert('true'));
    expect(await plain(Book).countBy({ shelfId: 'true' })).toBe(3);
  });
});
