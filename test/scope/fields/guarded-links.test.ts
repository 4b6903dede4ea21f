import { Owned } from 'nestjs-ownership';
import { Column, Entity, JoinTable, ManyToMany, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { ALICE, BOB, useApplication } from '../writes/use-application.js';

const anyone = 'isAuthenticated()';
const open = { owner: 'ownerId', rules: { read: anyone, create: anyone, update: anyone, delete: anyone } };
const aliceInHr = { id: ALICE, roles: ['HR'] };

describe('a protected list whose join table is an entity', () => {
  @Entity()
  @Owned({ ...open, fields: { members: { write: "hasRole('HR')" } } })
  class Team {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @OneToMany(() => Member, 'team') members;
  }
  @Entity()
  @Owned(open)
  class Person {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @OneToMany(() => Member, 'person', { cascade: true }) memberships;
    @ManyToMany(() => Team) @JoinTable({ name: 'member', synchronize: false }) teams;
  }
  @Entity('member')
  @Owned({ ...open, owner: 'person.ownerId' })
  class Member {
    @PrimaryColumn('int') teamId;
    @PrimaryColumn('int') personId;
    @ManyToOne(() => Team, 'members') team;
    @ManyToOne(() => Person, 'memberships') person;
  }
  const link = () => ({ teamId: 1, personId: 1 });
  const { scoped, plain, as, asAlice, expectRefused } = useApplication({
    owned: [Team, Person, Member],
    async seed(manager) {
      await manager.insert(Team, { id: 1, ownerId: BOB });
      await manager.insert(Person, { id: 1, ownerId: ALICE });
      await manager.insert(Member, link());
    },
  });

  it.each(
    Object.entries({
      delete: () => scoped(Member).delete(link()),
      remove: () => scoped(Member).remove(link()),
    }),
  )('needs its rule to lose a link by %s', async (_, remove) => {
    await expectRefused(remove);
    await as(aliceInHr, remove);
    expect(await plain(Member).count()).toBe(0);
  });

  it('loses a link with the row at its other end', async () => {
    await asAlice(() => scoped(Person).remove({ id: 1, memberships: [link()] }));
    expect(await plain(Member).count()).toBe(0);
  });
});

describe('a granting list that a field at its other end hides', () => {
  const hidden = { read: 'isOwner()', write: "isOwner() or hasRole('HR')" };
  @Entity()
  @Owned({ ...open, owner: 'id', fields: { reports: hidden, seats: hidden } })
  class Reader {
    @PrimaryColumn('int') id;
    @ManyToMany(() => Report, 'readers') reports;
    @OneToMany(() => Seat, 'reader') seats;
  }
  @Entity()
  @Owned({
    owner: 'ownerId',
    rules: {
      read: `isOwner() or !this.readers.?[id == principal.id].empty
        or !this.seats.?[readerId == principal.id].empty`,
    },
  })
  class Report {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @ManyToMany(() => Reader, 'reports') @JoinTable() readers;
    @OneToMany(() => Seat, 'report', { cascade: true }) seats;
  }
  @Entity()
  class Seat {
    @PrimaryColumn('int') reportId;
    @PrimaryColumn('int') readerId;
    @ManyToOne(() => Report, 'seats', { orphanedRowAction: 'delete' }) report;
    @ManyToOne(() => Reader, 'seats') reader;
  }
  const lists = () => ({ readers: [{ id: BOB }], seats: [{ reportId: 1, readerId: BOB }] });
  const { scoped, plain, as, asAlice, expectRefused } = useApplication({
    owned: [Reader, Report],
    open: [Seat],
    async seed(manager) {
      await manager.insert(Reader, { id: BOB });
      await manager.save(Report, { id: 1, ownerId: ALICE, ...lists() });
    },
  });

  describe.each(['readers', 'seats'])('as %s', (list) => {
    const load = (reports) => reports.findOne({ where: { id: 1 }, relations: { [list]: true } });
    const storedList = async () => (await load(plain(Report)))[list];

    it('is the whole list when it is made afresh, so that a revocation never silently fails', async () => {
      const revoke = () => scoped(Report).save({ id: 1, [list]: [] });
      await expectRefused(revoke);
      await as(aliceInHr, revoke);
      expect(await storedList()).toEqual([]);
    });

    it('keeps its hidden links when it was loaded without them', async () => {
      const saveAgain = async () => scoped(Report).save(await load(scoped(Report)));
      await asAlice(saveAgain);
      await as(aliceInHr, saveAgain);
      expect(await storedList()).toHaveLength(1);
    });

    it('takes a stored link again from those who may write it, and from nobody else', async () => {
      const repeat = () => scoped(Report).save({ id: 1, [list]: lists()[list] });
      await expectRefused(repeat);
      await as(aliceInHr, repeat);
      expect(await storedList()).toHaveLength(1);
    });
  });
});
