import { inspect } from 'node:util';
import { Owned } from 'nestjs-ownership';
import {
  Column,
  Entity,
  Generated,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  Unique,
} from 'typeorm';
import { dialect } from '../../support/database.js';
import { ALICE, BOB, describeOn, outcomeOf, useApplication } from '../writes/use-application.js';
import { HR } from './company.js';

const anyone = 'isAuthenticated()';
const open = { owner: 'ownerId', rules: { read: anyone, create: anyone, update: anyone, delete: anyone } };
const own = { read: 'isOwner()' };
const byHr = { write: "hasRole('HR')" };
const nullable = true;

describe('fields of unusual columns', () => {
  @Entity({ orderBy: { code: 'ASC' } })
  @Owned({
    ...open,
    fields: { code: own, note: { ...own, write: anyone }, label: byHr, token: byHr },
  })
  class Locker {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @Column('varchar', { default: '' }) name;
    @Column('varchar', { nullable }) note;
    @Column('varchar', { nullable }) label;
    @Column(dialect === 'postgres' ? 'uuid' : 'varchar', { nullable }) @Generated('uuid') token;
    #code = 0;
    @Column('int', { nullable })
    get code() {
      return this.#code;
    }
    set code(value) {
      this.#code = value;
    }
  }
  const { scoped, plain, stored, as, asAlice, asBob, expectRefused } = useApplication({
    owned: [Locker],
    seed: (manager) => manager.insert(Locker, { id: 1, ownerId: BOB, code: 77, note: 'private' }),
  });

  it('refuse a right guess like a wrong one where the column is an accessor', async () => {
    for (const code of [77, 78]) await expectRefused(() => scoped(Locker).save({ id: 1, code }));
    await asBob(() => scoped(Locker).save({ id: 1, code: 78 }));
    expect((await stored(Locker, 1)).code).toBe(78);
  });

  it('keep the stored value of a hidden accessor, which can still be set', async () => {
    const locker = await asAlice(() => scoped(Locker).findOneBy({ id: 1 }));
    expect(locker.code).toBeUndefined();
    for (const name of ['a', 'b']) await asAlice(() => scoped(Locker).save(Object.assign(locker, { name })));
    expect(await stored(Locker, 1)).toMatchObject({ name: 'b', code: 77 });
    locker.code = 5;
    expect([locker.code, Object.hasOwn(locker, 'code')]).toEqual([5, false]);
  });

  it('do not stop an update of an entity that is ordered by a hidden one', async () => {
    expect((await asAlice(() => scoped(Locker).update(1, { name: 'a' }))).affected).toBe(1);
  });

  it("refuse an increment of a hidden text, which MySQL's error would quote", () =>
    expectRefused(() => scoped(Locker).increment({ id: 1 }, 'note', 1)));

  it.each([
    ['true', true],
    ['100', new Date(100)],
    ['["a"]', ['a']],
  ])('need the right to replace the text %s with a value of another type', async (label, value) => {
    await plain(Locker).update(1, { label });
    await expectRefused(() => scoped(Locker).update(1, { label: value }));
    expect((await asAlice(() => scoped(Locker).update(1, { label }))).affected).toBe(1);
  });

  it('need the right for a null in place of a generated value', async () => {
    await expectRefused(() => scoped(Locker).insert({ id: 2, token: null }));
    await asAlice(() => scoped(Locker).insert({ id: 2 }));
    await as(HR, () => scoped(Locker).insert({ id: 3, token: null }));
  });
});

describe('a hidden list whose links are entities', () => {
  @Entity()
  @Owned({ ...open, fields: { members: { ...own, write: "isOwner() or hasRole('HR')" } } })
  class Team {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @OneToMany(() => Member, 'team', { cascade: true }) members;
  }
  @Entity()
  @Owned(open)
  class Person {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @OneToMany(() => Member, 'person', { cascade: true }) memberships;
    @OneToMany(() => Member, 'person') places;
    @ManyToMany(() => Team) @JoinTable({ name: 'member', synchronize: false }) teams;
  }
  @Entity('member')
  @Owned({ ...open, owner: 'person.ownerId' })
  class Member {
    @PrimaryColumn('int') teamId;
    @PrimaryColumn('int') personId;
    @Column('int', { default: 0 }) level;
    @ManyToOne(() => Team, 'members') team;
    @ManyToOne(() => Person, 'memberships', { orphanedRowAction: 'delete' }) person;
  }
  const { scoped, plain, as, asAlice, asBob, expectRefused } = useApplication({
    owned: [Team, Person, Member],
    async seed(manager) {
      await manager.insert(
        Team,
        [BOB, BOB, ALICE].map((ownerId, index) => ({ id: index + 1, ownerId })),
      );
      await manager.insert(Person, { id: 1, ownerId: ALICE });
      await manager.insert(
        Member,
        [1, 3].map((teamId) => ({ teamId, personId: 1 })),
      );
    },
  });
  const teamIds = async () => (await plain(Member).find()).map(({ teamId }) => teamId).sort();

  it.each(
    Object.entries({
      save: (link) => scoped(Member).save(link),
      'save with a change': (link) => scoped(Member).save({ ...link, level: 4 }),
      'save by relations': ({ teamId }) => scoped(Member).save({ team: { id: teamId }, person: { id: 1 } }),
      remove: (link) => scoped(Member).remove(link),
      upsert: (link) => scoped(Member).upsert({ ...link, level: 0 }, ['teamId', 'personId']),
      orIgnore: (link) => scoped(Member).createQueryBuilder().insert().values(link).orIgnore().execute(),
      cascade: (link) => scoped(Person).save({ id: 1, memberships: [link] }),
      'many-to-many': ({ teamId }) => scoped(Person).save({ id: 1, teams: [{ id: teamId }] }),
    }),
  )('refuses a right guess like a wrong one, by %s', async (_, guess) => {
    for (const teamId of [1, 2]) await expectRefused(() => guess({ teamId, personId: 1 }));
    await asAlice(() => guess({ teamId: 3, personId: 1 }));
  });

  it('refuses a right guess like a wrong one, by a list that does not cascade', async () => {
    await plain(Person).insert({ id: 2, ownerId: ALICE });
    for (const teamId of [1, 2])
      await expectRefused(() => scoped(Person).save({ id: 2, places: [{ teamId, personId: 1 }] }));
  });

  it.each(['memberships', 'teams'])('keeps its links when %s is saved at the other end', async (list) => {
    const people = scoped(Person);
    await asAlice(async () =>
      people.save(await people.findOne({ where: { id: 1 }, relations: { [list]: true } })),
    );
    expect(await teamIds()).toEqual([1, 3]);
    await asAlice(() => people.save({ id: 1, [list]: [] }));
    expect(await teamIds()).toEqual([1]);
  });

  it('is changed by those who may write it, whether or not they may read it', async () => {
    await asBob(() => scoped(Member).save({ teamId: 2, personId: 1 }));
    await as(HR, () => scoped(Member).remove({ teamId: 1, personId: 1 }));
    await asAlice(() => scoped(Team).save({ id: 4, members: [{ teamId: 4, personId: 1 }] }));
    expect(await teamIds()).toEqual([2, 3, 4]);
  });
});

describeOn('postgres')('an error that comes from another table, or at the commit', () => {
  const deferrable = 'INITIALLY DEFERRED';
  @Entity()
  @Owned({ ...open, fields: { code: own } })
  class Room {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @Column('int', { unique: true }) code;
  }
  @Entity()
  @Owned(open)
  class Floor {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
  }
  @Entity()
  @Unique(['place', 'pin'], { deferrable })
  @Owned({ ...open, fields: { pin: own, room: own } })
  class Desk {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @Column('int') place;
    @Column('int') pin;
    @ManyToOne(() => Floor, { nullable: false, onDelete: 'SET NULL' }) floor;
    @ManyToOne(() => Room, { deferrable }) @JoinColumn({ referencedColumnName: 'code' }) room;
  }
  const { scoped, asAlice } = useApplication({
    owned: [Room, Floor, Desk],
    async seed(manager) {
      const [floor, room] = [
        { id: 1, ownerId: ALICE },
        { id: 1, ownerId: BOB, code: 4343434 },
      ];
      await manager.insert(Floor, floor);
      await manager.insert(Room, room);
      await manager.insert(
        Desk,
        [1, 2].map((id) => ({ id, ownerId: BOB, place: id, pin: 4343434, floor, room })),
      );
    },
  });

  it.each(
    Object.entries({
      save: () => scoped(Desk).save({ id: 1, place: 2 }),
      transaction: () => scoped(Desk).manager.transaction((manager) => manager.update(Desk, 1, { place: 2 })),
      'a deferred foreign key': () => scoped(Room).remove({ id: 1 }),
      onDelete: () => scoped(Floor).delete(1),
    }),
  )('has no hidden value, for %s', async (_, write) => {
    const { error } = await outcomeOf(() => asAlice(write));
    expect(error.detail).toContain('(hidden)');
    expect(inspect(error, { depth: 9 })).not.toContain('4343434');
  });
});
