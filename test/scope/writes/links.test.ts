import { Owned } from 'nestjs-ownership';
import { Column, Entity, JoinTable, ManyToMany, ManyToOne, PrimaryColumn } from 'typeorm';
import { ALICE, BOB, CAROL, useApplication } from './use-application.js';
import { relationOf, waysToCreate, waysToLink, waysToUnlink } from './ways-to-write.js';

const readByAll = { read: 'isAuthenticated()' };

describe.each(['playlists:write', 'songs:write', 'reports:write'])(
  'a link that no policy reads, beside a rule that holds the words %s',
  (authority) => {
    @Entity()
    @Owned({ owner: 'ownerId', rules: readByAll })
    class Playlist {
      @PrimaryColumn('int') id;
      @Column('int') ownerId;
      @ManyToMany(() => Song, (song) => song.playlists) @JoinTable() songs;
    }

    @Entity()
    @Owned({ owner: 'ownerId', rules: readByAll })
    class Song {
      @PrimaryColumn('int') id;
      @Column('int') ownerId;
      @ManyToMany(() => Playlist, (playlist) => playlist.songs) playlists;
    }

    @Entity()
    @Owned({ owner: 'ownerId', rules: { update: `hasAuthority('${authority}')` } })
    class Report {
      @PrimaryColumn('int') id;
      @Column('int') ownerId;
    }

    const { scoped, plain, linked, asAlice, expectRefused } = useApplication({
      owned: [Playlist, Song, Report],
      async seed(manager) {
        for (const entity of [Playlist, Song])
          await manager.insert(
            entity,
            [ALICE, BOB].map((id) => ({ id, ownerId: id })),
          );
      },
    });

    describe.each([
      ['the playlist', (write, playlist, song) => write(scoped(Playlist), playlist, 'songs', song)],
      ['the song', (write, playlist, song) => write(scoped(Song), song, 'playlists', playlist)],
    ])('from %s', (side, from) => {
      // To save Bob's song may need the right to update it, even if only its links change.
      const songFor = (method) => (side === 'the song' && method === 'save' ? ALICE : BOB);

      it.each(waysToLink)(
        "puts a song in her playlist by %s, but not hers in Bob's",
        async (method, link) => {
          await expectRefused(() => from(link, BOB, ALICE));
          await asAlice(() => from(link, ALICE, songFor(method)));
          expect(await linked(Playlist, ALICE, 'songs')).toEqual([songFor(method)]);
        },
      );

      it.each(waysToUnlink)(
        "takes a song out of her playlist by %s, but not out of Bob's",
        async (method, cut) => {
          await relationOf(plain(Playlist), 'songs', ALICE).add(songFor(method));
          await asAlice(() => from(cut, ALICE, songFor(method)));
          expect(await linked(Playlist, ALICE, 'songs')).toEqual([]);
          await relationOf(plain(Playlist), 'songs', BOB).add(ALICE);
          await expectRefused(() => from(cut, BOB, ALICE));
        },
      );
    });

    it("puts a new song in her playlist, but not in Bob's", async () => {
      await expectRefused(() => scoped(Song).save({ id: 9, playlists: [{ id: BOB }] }));
      await asAlice(() => scoped(Song).save({ id: 9, playlists: [{ id: ALICE }] }));
      expect(await linked(Playlist, ALICE, 'songs')).toEqual([9]);
    });
  },
);

describe('an entity with no policy in which a rule looks for the caller', () => {
  @Entity()
  @Owned({ owner: 'id', rules: readByAll })
  class Account {
    @PrimaryColumn('int') id;
    @Column('varchar', { default: '' }) name;
    @ManyToMany(() => Team, (team) => team.members, { cascade: true }) @JoinTable() teams;
    @ManyToMany(() => Hobby) @JoinTable() hobbies;
  }

  @Entity()
  class Team {
    @PrimaryColumn('int') id;
    @Column('int', { nullable: true }) leadId;
    @ManyToMany(() => Account, (account) => account.teams) members;
  }

  @Entity()
  class Hobby {
    @PrimaryColumn('int') id;
  }

  const read =
    'isOwner() or !this.team.members.?[id == principal.id].empty or this.team.leadId == principal.id';

  @Entity()
  @Owned({ owner: 'ownerId', rules: { read } })
  class Doc {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @ManyToOne(() => Team, { cascade: ['update'] }) team;
  }

  const application = useApplication({
    owned: [Account, Doc],
    open: [Team, Hobby],
    async seed(manager) {
      await manager.insert(Account, [{ id: ALICE }, { id: BOB }, { id: CAROL }]);
      await manager.insert(Team, { id: 1 });
      await manager.insert(Hobby, { id: 1 });
      await manager.insert(Doc, [
        { id: 1, ownerId: CAROL, team: { id: 1 } },
        { id: 2, ownerId: ALICE, team: { id: 1 } },
      ]);
      await relationOf(manager.getRepository(Account), 'teams', BOB).add(1);
    },
  });
  const { scoped, stored, linked, asAlice, asBob, expectRefused } = application;

  it('is named in a warning at start-up, which one that no rule reads is not', () => {
    expect(application.warnings.join('\n')).toMatch(/\bTeam\b/);
    expect(application.warnings.join('\n')).not.toMatch(/\bHobby\b/);
  });

  it.each(waysToLink)(
    'cannot be joined by %s, which still stores a link that no rule reads',
    async (_, link) => {
      await expectRefused(() => link(scoped(Account), ALICE, 'teams', 1));
      await asAlice(() => link(scoped(Account), ALICE, 'hobbies', 1));
      expect(await linked(Account, ALICE, 'hobbies')).toEqual([1]);
    },
  );

  it('cannot be joined with a new account', async () => {
    await expectRefused(() => scoped(Account).save({ id: 9, teams: [{ id: 1 }] }), { id: 9 });
    await application.as({ id: 9 }, () => scoped(Account).save({ id: 9, hobbies: [{ id: 1 }] }));
    expect(await linked(Account, 9, 'hobbies')).toEqual([1]);
  });

  it('does not take the caller as a member or as its lead through a cascade', async () => {
    const cascade = (team) => scoped(Doc).save({ id: 2, team: { id: 1, ...team } });
    await expectRefused(() => cascade({ members: [{ id: BOB }, { id: ALICE }] }));
    await expectRefused(() => cascade({ leadId: ALICE }));
    await asAlice(() => cascade({ members: [{ id: BOB }] }));
    expect(await asAlice(() => scoped(Doc).find())).toMatchObject([{ id: 2 }]);
  });

  it('lets a member send his teams back unchanged, but not make himself the lead', async () => {
    await expectRefused(() => scoped(Account).save({ id: BOB, teams: [{ id: 1, leadId: BOB }] }), {
      id: BOB,
    });
    await asBob(() => scoped(Account).save({ id: BOB, name: 'Robert', teams: [{ id: 1 }] }));
    expect(await stored(Account, BOB)).toMatchObject({ name: 'Robert' });
    expect(await asBob(() => scoped(Doc).count())).toBe(2);
  });

  it.each(waysToUnlink)('lets a member leave by %s, but nobody else take him out', async (_, unlink) => {
    await expectRefused(() => unlink(scoped(Account), BOB, 'teams', 1));
    await asBob(() => unlink(scoped(Account), BOB, 'teams', 1));
    expect(await linked(Team, 1, 'members')).toEqual([]);
  });
});

describe('a join table that is also an entity', () => {
  @Entity()
  @Owned({ owner: 'id', rules: readByAll })
  class Person {
    @PrimaryColumn('int') id;
    @ManyToMany(() => Crew, (crew) => crew.members) crews;
  }

  @Entity()
  @Owned({ owner: 'members' })
  class Crew {
    @PrimaryColumn('int') id;

    @ManyToMany(() => Person, (person) => person.crews)
    @JoinTable({ name: 'seat', joinColumn: { name: 'crewId' }, inverseJoinColumn: { name: 'personId' } })
    members;
  }

  @Entity('seat', { synchronize: false })
  @Owned({ owner: 'personId', rules: { create: "hasRole('HR')", delete: "hasRole('HR')" } })
  class Seat {
    @PrimaryColumn('int') crewId;
    @PrimaryColumn('int') personId;
  }

  const { scoped, linked, as, expectRefused } = useApplication({
    owned: [Person, Crew, Seat],
    async seed(manager) {
      await manager.insert(Person, [{ id: ALICE }, { id: BOB }, { id: CAROL }]);
      await manager.insert(Crew, [{ id: 1 }, { id: 2 }]);
      await manager.insert(Seat, [
        { crewId: 1, personId: ALICE },
        { crewId: 1, personId: CAROL },
        { crewId: 2, personId: CAROL },
      ]);
    },
  });
  const aliceInHr = { id: ALICE, roles: ['HR'] };
  const membersOf = { 1: [ALICE, CAROL], 2: [CAROL] };

  it.each([
    ...waysToCreate.map(([name, create]) => [
      `${name} of the entity`,
      (crewId, personId) => create(scoped(Seat), { crewId, personId }),
    ]),
    ...waysToLink.map(([name, link]) => [
      `${name} of the crew`,
      (crewId, personId) => link(scoped(Crew), crewId, 'members', personId, membersOf[crewId]),
    ]),
    ['relation().add of the person', (crewId, id) => relationOf(scoped(Person), 'crews', id).add(crewId)],
  ] as [string, any][])("gets a row by %s only with the entity's rule and the link's", async (_, seat) => {
    await expectRefused(() => seat(1, BOB));
    await expectRefused(() => seat(2, ALICE), aliceInHr);
    await as(aliceInHr, () => seat(1, BOB));
    expect(await linked(Crew, 1, 'members')).toEqual([ALICE, BOB, CAROL]);
  });

  it.each([
    ['delete of the entity', (crewId) => scoped(Seat).delete({ crewId, personId: CAROL })],
    [
      'remove of the entity',
      (crewId) => scoped(Seat).remove(scoped(Seat).create({ crewId, personId: CAROL })),
    ],
    ...waysToUnlink.map(([name, unlink]) => [
      `${name} of the crew`,
      (crewId) => unlink(scoped(Crew), crewId, 'members', CAROL, membersOf[crewId].slice(0, -1)),
    ]),
  ] as [string, any][])("loses a row by %s only with the entity's rule and the link's", async (_, unseat) => {
    await expectRefused(() => unseat(1));
    await expectRefused(() => unseat(2), aliceInHr);
    await as(aliceInHr, () => unseat(1));
    expect(await linked(Crew, 1, 'members')).toEqual([ALICE]);
  });
});
