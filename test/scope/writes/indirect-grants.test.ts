import {
  ChildEntity,
  Column,
  Entity,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  TableInheritance,
} from 'typeorm';
import { Owned } from '../../../src/policy/declaration/owned.decorator.js';
import { ids, openRepositories, type Repositories } from '../open-repositories.js';

const alice = { id: 'alice', tenantId: 'acme' };
const bob = { id: 'bob', tenantId: 'acme' };

let db: Repositories;
afterEach(() => db.close());

describe('a create rule that reads rows of its own table', () => {
  @Entity()
  @Owned({ owner: 'ownerId', rules: { read: 'isAuthenticated()' } })
  class Board {
    @PrimaryGeneratedColumn() id: number;
    @Column('varchar') ownerId: string;
    @OneToMany(() => Seat, (seat) => seat.board, { cascade: true }) seats: any;
    @OneToMany(() => Pin, (pin) => pin.board) pins: any;
  }

  @Entity()
  @Owned({
    owner: 'userId',
    rules: { create: '!this.board.seats.?[userId == principal.id and admin].empty' },
  })
  class Seat {
    @PrimaryGeneratedColumn() id: number;
    @Column('varchar') userId: string;
    @Column('boolean', { default: false }) admin: boolean;
    @ManyToOne(() => Board, (board) => board.seats) board: any;
  }

  @Entity()
  @Owned({ owner: 'board.ownerId', rules: { create: 'isOwner() and this.board.pins.size() < 2' } })
  class Pin {
    @PrimaryGeneratedColumn() id: number;
    @ManyToOne(() => Board, (board) => board.pins) board: any;
  }

  const board = { id: 1 };
  beforeEach(async () => {
    db = await openRepositories([Board, Seat, Pin]);
    await db.empty();
    await db.put(Board, [{ id: 1, ownerId: 'alice' }]);
    await db.put(Seat, [{ id: 1, userId: 'alice', admin: true, board }]);
  });

  it('is not satisfied by the new row itself, nor by two that vouch for each other', async () => {
    const seats = db.repository(Seat);
    const seat = () => ({ userId: 'bob', admin: true, board });
    await db.refuses(bob, () => seats.save(seat()));
    await db.refuses(bob, () => seats.insert([seat(), seat()]));
    await db.refuses(bob, () => seats.upsert({ id: 5, ...seat() }, ['id']));
    expect(await db.as(bob, () => db.authorizer.can('create', seats.create(seat())))).toBe(false);

    await db.as(alice, () => seats.save(seat()));
    await db.as(bob, () => seats.save({ userId: 'carol', board }));
    expect(await db.plain(Seat).count()).toBe(3);
  });

  it('lets a new parent come with its first rows', async () => {
    const saved = await db.as(bob, () => db.repository(Board).save({ seats: [{ admin: true }] }));
    expect(saved.seats).toMatchObject([{ userId: 'bob' }]);
  });

  it('counts the rows that came before each new one, as Authorizer does', async () => {
    const pins = db.repository(Pin);
    const mayAdd = () => db.as(alice, () => db.authorizer.can('create', pins.create({ board })));
    await db.refuses(alice, () => pins.insert([{ board }, { board }, { board }]));
    await db.as(alice, () => pins.save({ board }));
    expect(await mayAdd()).toBe(true);
    await db.as(alice, () => pins.save({ board }));
    expect(await mayAdd()).toBe(false);
    await db.refuses(alice, () => pins.save({ board }));
  });
});

it("lets nobody become an owner of their tenant by a row that carries the tenant's id", async () => {
  @Entity()
  @Owned({ owner: 'admins.userId', tenant: 'id' })
  class Company {
    @PrimaryColumn('varchar') id: string;
    @OneToMany(() => Admin, (admin) => admin.company) admins: any;
  }
  @Entity()
  @Owned({ tenant: 'company' })
  class Admin {
    @PrimaryGeneratedColumn() id: number;
    @Column('varchar') userId: string;
    @ManyToOne(() => Company, (company) => company.admins) company: any;
  }
  db = await openRepositories([Company, Admin]);
  await db.save(Company, { id: 'acme' });
  await db.save(Admin, { userId: 'alice', company: { id: 'acme' } });

  await db.refuses(bob, () => db.repository(Admin).save({ userId: 'bob' }));
  await db.as(alice, () => db.repository(Admin).save({ userId: 'bob' }));
  expect(await db.as(bob, () => db.repository(Company).count())).toBe(1);
});

it('lets no cascade take over or remove a row with no policy in the middle of an owner path', async () => {
  @Entity()
  class Site {
    @PrimaryColumn('int') id: number;
    @Column('varchar') ownerId: string;
  }
  @Entity()
  class Room {
    @PrimaryColumn('int') id: number;
    @ManyToOne(() => Site) site: any;
  }
  @Entity()
  class Shelf {
    @PrimaryColumn('int') id: number;
    @ManyToOne(() => Room, { cascade: true, onDelete: 'CASCADE' }) room: any;
  }
  @Entity()
  @Owned({ owner: 'shelf.room.site.ownerId' })
  class Box {
    @PrimaryColumn('int') id: number;
    @ManyToOne(() => Shelf, { cascade: true, onDelete: 'CASCADE' }) shelf: any;
  }
  db = await openRepositories([Site, Room, Shelf, Box]);
  await db.save(
    Site,
    [1, 2, 10].map((id) => ({ id, ownerId: id < 10 ? 'alice' : 'bob' })),
  );
  for (const id of [1, 10, 20]) {
    await db.save(Box, { id, shelf: { id, room: { id, site: id === 20 ? null : { id } } } });
  }
  const boxes = db.repository(Box);
  const moveRoom = (id, siteId) => boxes.save({ id: 1, shelf: { id, room: { id, site: { id: siteId } } } });

  await db.refuses(alice, () => moveRoom(10, 1));
  await db.refuses(alice, () => moveRoom(20, 1));
  await db.refuses(alice, () => boxes.save({ id: 1, shelf: { id: 10, room: { id: 1 } } }));
  await db.as(alice, () => moveRoom(1, 2));
  await db.as(alice, () => boxes.save({ id: 2, shelf: { id: 2, room: { id: 1 } } }));
  expect(ids(await db.as(alice, () => boxes.find()))).toEqual([1, 2]);

  // This is refused on TypeORM 1.x. In 0.3 a removal does not cascade this way.
  await db.as(alice, () => boxes.remove({ id: 2, shelf: { id: 2, room: { id: 10 } } })).catch(() => {});
  expect(ids(await db.plain(Room).find())).toEqual([1, 10, 20]);
  expect(ids(await db.as(bob, () => boxes.find()))).toEqual([10]);
});

it("does not judge a row of a single table by a sibling class's policy", async () => {
  @Entity()
  class Album {
    @PrimaryColumn('int') id: number;
    @Column('varchar') ownerId: string;
    @OneToMany(() => Poster, (poster) => poster.album) posters: any;
  }
  @Entity()
  @TableInheritance({ column: { type: 'varchar', name: 'kind' } })
  class Item {
    @PrimaryColumn('int') id: number;
    @Column('varchar') ownerId: string;
    @ManyToOne(() => Album) album: any;
  }
  @ChildEntity()
  @Owned({ rules: { read: 'permitAll' } })
  class Poster extends Item {}
  @ChildEntity()
  class Letter extends Item {}
  db = await openRepositories([Album, Item, Poster, Letter]);
  const album = await db.save(Album, { id: 1, ownerId: 'alice' });
  await db.save(Poster, db.plain(Poster).create({ id: 1, ownerId: 'bob', album }));
  await db.save(Letter, db.plain(Letter).create({ id: 2, ownerId: 'bob', album }));

  const [listed] = await db.as(alice, () => db.repository(Album).find({ relations: { posters: true } }));
  const [{ row }] = await db.check(Album, alice, [1], { load: true, relations: ['posters'] });
  expect([ids(listed.posters), ids(row.posters)]).toEqual([[1], [1]]);
  const joined = db.repository(Album).createQueryBuilder('album').innerJoin(Poster, 'poster', '1 = 1');
  expect(ids(await db.as(alice, () => joined.select('poster.id', 'id').getRawMany()))).toEqual([1]);
});

it('does not tell by a cascade whether a guess about a hidden row is right', async () => {
  @Entity()
  class Folder {
    @PrimaryColumn('int') id: number;
    @Column('varchar') ownerId: string;
    @OneToMany(() => Memo, (memo) => memo.folder, { cascade: true }) memos: any;
  }
  @Entity()
  @Owned({ rules: { read: 'isOwner() or this.open' } })
  class Memo {
    @PrimaryColumn('int') id: number;
    @Column('varchar') ownerId: string;
    @Column('varchar') text: string;
    @Column('boolean') open: boolean;
    @ManyToOne(() => Folder, (folder) => folder.memos) folder: any;
  }
  db = await openRepositories([Folder, Memo]);
  const memos = [false, true].map((open, id) => ({ id: id + 1, ownerId: 'bob', text: 'yes', open }));
  await db.save(Folder, { id: 1, ownerId: 'alice', memos });
  const saveWith = (hidden) => db.repository(Folder).save({ id: 1, memos: [hidden, memos[1]] });

  const wrong = await db.refuses(alice, () => saveWith({ id: 1, text: 'no' }));
  const right = await db.refuses(alice, () => saveWith({ id: 1, text: 'yes' }));
  expect(right.reason).toBe(wrong.reason);
  await expect(db.as(alice, () => saveWith({ id: 1 }))).resolves.toMatchObject({ id: 1 });
});

it('writes beside an entity whose `owner` cannot be a policy, and fails only where that is reached', async () => {
  @Entity()
  class Note {
    @PrimaryGeneratedColumn() id: number;
    @Column('varchar') ownerId: string;
  }
  @Entity()
  class Import {
    @PrimaryGeneratedColumn() id: number;
    @Column('simple-json') owner: object;
  }
  db = await openRepositories([Note, Import]);

  expect(db.problems()).toEqual([]);
  expect(await db.as(alice, () => db.repository(Note).save({}))).toMatchObject({ ownerId: 'alice' });
  await db.refuses(alice, () => db.repository(Import).find(), 'cannot identify a row or a caller');
});

it('lets nobody join a parent that has no policy, unless the create rule of the membership says who may', async () => {
  @Entity()
  class Team {
    @PrimaryColumn('int') id: number;
    @OneToMany(() => Player, (player) => player.team) players: any;
    @OneToMany(() => Coach, (coach) => coach.team) coaches: any;
  }
  @Entity()
  @Owned({ owner: 'userId' })
  class Player {
    @PrimaryGeneratedColumn() id: number;
    @Column('varchar') userId: string;
    @ManyToOne(() => Team, (team) => team.players, { cascade: ['insert'] }) team: any;
  }
  @Entity()
  @Owned({ owner: 'userId', rules: { create: "hasRole('ADMIN')" } })
  class Coach {
    @PrimaryGeneratedColumn() id: number;
    @Column('varchar') userId: string;
    @ManyToOne(() => Team, (team) => team.coaches) team: any;
  }
  @Entity()
  @Owned({ owner: ['team.players.userId', 'team.coaches.userId'] })
  class Tactic {
    @PrimaryColumn('int') id: number;
    @ManyToOne(() => Team) team: any;
  }
  db = await openRepositories([Team, Player, Coach, Tactic]);
  await db.save(Team, [{ id: 1 }, { id: 10 }]);
  await db.save(
    Tactic,
    [1, 10].map((id) => ({ id, team: { id } })),
  );
  const [players, coaches] = [db.repository(Player), db.repository(Coach)];

  await db.refuses(alice, () => players.save({ team: { id: 10 } }));
  await db.as(alice, () => players.save({ team: { id: 2 } }));
  const { id } = await db.as({ ...bob, roles: ['ADMIN'] }, () =>
    coaches.save({ userId: 'alice', team: { id: 1 } }),
  );
  await db.refuses(alice, () => coaches.update(id, { team: { id: 10 } }));
  expect(ids(await db.as(alice, () => db.repository(Tactic).find()))).toEqual([1]);
});
