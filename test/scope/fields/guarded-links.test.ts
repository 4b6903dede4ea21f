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
