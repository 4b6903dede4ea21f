import { Owned } from 'nestjs-ownership';
import {
  Column,
  DeleteDateColumn,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryColumn,
} from 'typeorm';
import { ALICE, BOB, useApplication } from '../scope/writes/use-application.js';

const readByAll = { read: 'isAuthenticated()' };

describe('a team that anyone may join while it is open', () => {
  @Entity()
  @Owned({ owner: 'id', rules: readByAll })
  class Account {
    @PrimaryColumn('int') id;
    @ManyToMany(() => Team, (team) => team.members) @JoinTable() teams;
  }

  @Entity()
  @Owned({ owner: 'members', rules: { read: 'isAuthenticated()', update: 'isOwner() or this.open' } })
  class Team {
    @PrimaryColumn('int') id;
    @Column('boolean') open;
    @ManyToMany(() => Account, (account) => account.teams) members;
  }

  @Entity()
  @Owned({ owner: 'team.members' })
  class Doc {
    @PrimaryColumn('int') id;
    @ManyToOne(() => Team) team;
  }

  const { scoped, asAlice, expectRefused } = useApplication({
    owned: [Account, Team, Doc],
    async seed(manager) {
      await manager.insert(Account, { id: ALICE });
      await manager.insert(
        Team,
        [1, 2].map((id) => ({ id, open: id === 1 })),
      );
      await manager.insert(
        Doc,
        [1, 2].map((id) => ({ id, team: { id } })),
      );
    },
  });

  it('takes the caller in, and a closed one does not', async () => {
    await expectRefused(() => scoped(Account).save({ id: ALICE, teams: [{ id: 2 }] }));
    await asAlice(() => scoped(Account).save({ id: ALICE, teams: [{ id: 1 }] }));
    expect(await asAlice(() => scoped(Doc).find())).toEqual([{ id: 1 }]);
  });
});

describe('a share that its holder may move to an open document', () => {
  @Entity()
  @Owned({
    owner: 'ownerId',
    rules: { ...readByAll, update: 'isOwner() or !this.shares.?[userId == principal.id].empty' },
  })
  class Doc {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @Column('boolean') open;
    @OneToMany(() => Share, (share) => share.doc) shares;
  }

  @Entity()
  @Owned({
    owner: 'userId',
    rules: { create: 'this.doc.ownerId == principal.id or (isOwner() and this.doc.open)' },
  })
  class Share {
    @PrimaryColumn('int') id;
    @Column('int') userId;
    @ManyToOne(() => Doc, (doc) => doc.shares) doc;
    @DeleteDateColumn() deletedAt;
  }

  const { scoped, plain, linked, stored, asAlice, expectRefused } = useApplication({
    owned: [Doc, Share],
    async seed(manager) {
      await manager.insert(
        Doc,
        [1, 2, 3].map((id) => ({ id, ownerId: BOB, open: id === 2 })),
      );
      await manager.insert(Share, { id: 1, userId: ALICE, doc: { id: 1 } });
    },
  });

  it('moves there, and to no other', async () => {
    await expectRefused(() => scoped(Share).save({ id: 1, doc: { id: 3 } }));
    await asAlice(() => scoped(Share).save({ id: 1, doc: { id: 2 } }));
    expect(await linked(Doc, 2, 'shares')).toEqual([1]);
  });

  it('is restored by its holder there, and nowhere else', async () => {
    await plain(Share).softDelete(1);
    await expectRefused(() => scoped(Share).restore(1));
    await plain(Share).update(1, { doc: { id: 2 } });
    await asAlice(() => scoped(Share).restore(1));
    expect((await stored(Share, 1)).deletedAt).toBeNull();
  });
});

describe('cascaded rows with a policy of their own', () => {
  @Entity()
  @Owned({ rules: { ...readByAll, update: "hasRole('EDITOR')" } })
  class Profile {
    @PrimaryColumn('int') id;
    @Column('varchar', { default: '' }) text;
  }

  @Entity()
  @Owned({ owner: 'ownerId', rules: { read: 'isOwner() or this.open' } })
  class Project {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @Column('boolean') open;
    @OneToMany(() => Section, (section) => section.project, { cascade: true }) sections;
    @OneToOne(() => Profile, { cascade: true }) @JoinColumn() profile;
  }

  @Entity()
  @Owned({ owner: 'authorId', rules: { create: 'isOwner() and this.project.open' } })
  class Section {
    @PrimaryColumn('int') id;
    @Column('int') authorId;
    @ManyToOne(() => Project, (project) => project.sections) project;
  }

  const { scoped, linked, stored, as, asAlice, expectRefused } = useApplication({
    owned: [Profile, Project, Section],
    async seed(manager) {
      await manager.insert(Profile, { id: 1 });
      await manager.insert(Project, [
        { id: 1, ownerId: BOB, open: true, profile: { id: 1 } },
        { id: 2, ownerId: BOB, open: false },
      ]);
    },
  });

  it("adds a section to Bob's open project, and not to his other", async () => {
    await expectRefused(() => scoped(Section).save({ id: 1, project: { id: 2 } }));
    await asAlice(() => scoped(Section).save({ id: 1, project: { id: 1 } }));
    expect(await linked(Project, 1, 'sections')).toEqual([1]);
  });

  it("edits a profile by its own rule, and not by its holder's", async () => {
    const edit = () => scoped(Profile).save({ id: 1, text: 'new' });
    await expectRefused(edit, { id: BOB });
    await as({ id: ALICE, roles: ['EDITOR'] }, edit);
    expect((await stored(Profile, 1)).text).toBe('new');
  });
});
