import { Owned } from 'nestjs-ownership';
import {
  Column,
  DeleteDateColumn,
  Entity,
  JoinColumn,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryColumn,
} from 'typeorm';
import { ALICE, BOB, CAROL, outcomeOf, useApplication } from './use-application.js';
import {
  relationOf,
  waysToCreate,
  waysToLink,
  waysToRepoint,
  waysToUndelete,
  waysToUpdate,
} from './ways-to-write.js';

describe('a row that only a rule reads', () => {
  const update =
    'isOwner() or !this.shares.?[userId == principal.id].empty or this.lease?.userId == principal.id';
  const givenByTheOwner = { owner: 'userId', rules: { create: 'this.doc.ownerId == principal.id' } };

  @Entity()
  @Owned({ owner: 'ownerId', rules: { read: 'isAuthenticated()', update } })
  class Doc {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @OneToMany(() => Share, (share) => share.doc, { cascade: true }) shares;
    @OneToOne(() => Lease, (lease) => lease.doc) lease;
  }

  @Entity()
  @Owned(givenByTheOwner)
  class Share {
    @PrimaryColumn('int') id;
    @Column('int', { nullable: true }) userId;
    @Column('varchar', { default: '' }) note;
    @Column('int', { nullable: true }) docId;
    @ManyToOne(() => Doc, (doc) => doc.shares) doc;
  }

  @Entity()
  @Owned(givenByTheOwner)
  class Lease {
    @PrimaryColumn('int') id;
    @Column('int', { nullable: true }) userId;
    @Column('int', { nullable: true }) docId;
    @OneToOne(() => Doc, (doc) => doc.lease) @JoinColumn() doc;
  }

  const { scoped, stored, tables, asAlice, expectRefused } = useApplication({
    owned: [Doc, Share, Lease],
    async seed(manager) {
      await manager.insert(
        Doc,
        [ALICE, BOB, ALICE, BOB].map((ownerId, at) => ({ id: at + 1, ownerId })),
      );
      await manager.insert(Lease, { id: 1, userId: ALICE, docId: 1 });
      await manager.insert(Share, [
        { id: 1, userId: ALICE, docId: 1 },
        { id: 2, userId: ALICE, docId: 4 },
        { id: 3, userId: CAROL, docId: 4 },
      ]);
    },
  });

  describe.each([
    ['a share', Share],
    ['the owning side of a one-to-one', Lease],
  ])('%s', (_, entity) => {
    it.each(waysToCreate)("is created by %s on her document, but not on Bob's", async (_, create) => {
      await expectRefused(() => create(scoped(entity), { id: 9, userId: ALICE, docId: 2 }));
      await asAlice(() => create(scoped(entity), { id: 9, userId: ALICE, docId: 3 }));
      expect(await stored(entity, 9)).toMatchObject({ docId: 3 });
    });

    it.each(waysToRepoint)("moves by %s to her document, but not to Bob's", async (_, repoint) => {
      await expectRefused(() => repoint(scoped(entity), 1, 'doc', 2));
      await asAlice(() => repoint(scoped(entity), 1, 'doc', 3));
      expect(await stored(entity, 1)).toMatchObject({ docId: 3 });
    });
  });

  it.each(waysToLink)("adopts her share by %s for her document, but not for Bob's", async (_, link) => {
    await expectRefused(() => link(scoped(Doc), 2, 'shares', 1));
    // She may update document 4, which still is no right to create a share there.
    await expectRefused(() => link(scoped(Doc), 4, 'shares', 1, [2, 3]));
    await asAlice(() => link(scoped(Doc), 3, 'shares', 1));
    expect(await stored(Share, 1)).toMatchObject({ docId: 3 });
  });

  it("cascades a move of her share to her document, but not to Bob's", async () => {
    const move = (id) => scoped(Doc).save({ id: 1, shares: [{ id: 1, doc: { id } }] });
    await expectRefused(() => move(2));
    await asAlice(() => move(3));
    expect(await stored(Share, 1)).toMatchObject({ docId: 3 });
  });

  it("does not move a share to Bob's document by arithmetic on its key", async () => {
    const before = await tables();
    await outcomeOf(() => asAlice(() => scoped(Share).increment({ id: 1 }, 'docId', 1)));
    await outcomeOf(() => asAlice(() => scoped(Share).update({ id: 1 }, { docId: () => '2' })));
    expect(await tables()).toEqual(before);
  });

  it.each(waysToUpdate)("edits by %s the note of a share that Bob gave her, not Carol's", async (_, edit) => {
    await expectRefused(() => edit(scoped(Share), 3, { note: 'thanks' }));
    await asAlice(() => edit(scoped(Share), 2, { note: 'thanks', docId: 4, userId: ALICE }));
    expect(await stored(Share, 2)).toMatchObject({ note: 'thanks', docId: 4 });
  });
});

describe('a soft-deleted membership', () => {
  @Entity()
  @Owned({ owner: 'memberships.userId' })
  class Project {
    @PrimaryColumn('int') id;
    @OneToMany(() => Membership, (membership) => membership.project) memberships;
  }

  @Entity()
  @Owned({ owner: ['userId', 'project.memberships.userId'] })
  class Membership {
    @PrimaryColumn('int') id;
    @Column('int', { nullable: true }) userId;
    @DeleteDateColumn() deletedAt: Date;
    @ManyToOne(() => Project, (project) => project.memberships) project;
  }

  @Entity()
  @Owned({ owner: 'ownerId' })
  class Profile {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @ManyToOne(() => Membership, { cascade: true }) favourite;
  }

  const { scoped, plain, stored, asAlice, asBob, expectRefused } = useApplication({
    owned: [Project, Membership, Profile],
    async seed(manager) {
      await manager.insert(Project, { id: 1 });
      await manager.insert(Membership, [
        { id: 1, userId: ALICE, project: { id: 1 }, deletedAt: new Date('2020-01-01T00:00:00Z') },
        { id: 2, userId: BOB, project: { id: 1 } },
      ]);
      await manager.insert(
        Profile,
        [ALICE, BOB].map((id) => ({ id, ownerId: id, favourite: { id: 1 } })),
      );
    },
  });
  const projectsOfAlice = () => asAlice(() => scoped(Project).count({ withDeleted: true }));

  it.each(waysToUndelete)('is brought back by %s for a member, not for its holder', async (_, undelete) => {
    await expectRefused(() => undelete(scoped(Membership), 1));
    expect(await projectsOfAlice()).toBe(0);
    await asBob(() => undelete(scoped(Membership), 1));
    expect(await projectsOfAlice()).toBe(1);
  });

  it('is brought back by a cascade for a member, not for its holder', async () => {
    const recover = async (id) =>
      scoped(Profile).save(
        plain(Profile).create({ id, favourite: { ...(await stored(Membership, 1)), deletedAt: null } }),
      );
    await expectRefused(() => recover(ALICE));
    await asBob(() => recover(BOB));
    expect(await projectsOfAlice()).toBe(1);
  });

  it.each(waysToCreate)('is replaced through %s by a member, not by its holder', async (_, create) => {
    const again = () => create(scoped(Membership), { id: 9, userId: ALICE, project: { id: 1 } });
    await expectRefused(again);
    await asBob(again);
    expect(await projectsOfAlice()).toBe(1);
  });

  it('gives no right to bring back the other members', async () => {
    await plain(Membership).softDelete({ id: 2 });
    await expectRefused(() => scoped(Membership).restore({ id: 2 }));
    await expectRefused(() => scoped(Membership).restore([1, 2]));
    await plain(Membership).restore({ id: 1 });
    expect(await asAlice(() => scoped(Membership).restore({ id: 2 }))).toMatchObject({ affected: 1 });
  });
});

describe.each([
  ['only a tenant', { tenant: 'orgId' }],
  ['no policy', undefined],
])('a membership with %s', (_, policy) => {
  @Entity()
  @Owned({ owner: 'memberships.userId', tenant: 'orgId' })
  class Project {
    @PrimaryColumn('int') id;
    @Column('int') orgId;
    @OneToMany(() => Membership, (membership) => membership.project, { cascade: true }) memberships;
  }

  @Entity()
  class Membership {
    @PrimaryColumn('int') id;
    @Column('int', { default: 7 }) orgId;
    @Column('int', { nullable: true }) userId;
    @Column('varchar', { default: '' }) note;
    @Column('int', { nullable: true }) projectId;
    @ManyToOne(() => Project, (project) => project.memberships) project;
  }
  if (policy) Owned(policy)(Membership);

  const { scoped, stored, asAlice, asBob, expectRefused } = useApplication({
    owned: policy ? [Project, Membership] : [Project],
    open: policy ? [] : [Membership],
    tenantId: 7,
    async seed(manager) {
      await manager.insert(
        Project,
        [1, 2, 3].map((id) => ({ id, orgId: 7 })),
      );
      await manager.insert(Membership, [
        { id: 1, userId: ALICE, projectId: 2 },
        { id: 2, userId: BOB, projectId: 1 },
        { id: 3, userId: CAROL, projectId: 1 },
        { id: 4, userId: ALICE, projectId: 3 },
        { id: 5, userId: CAROL, projectId: 2 },
      ]);
    },
  });
  const aliceIsIn = (id) => asAlice(() => scoped(Project).existsBy({ id }));

  it('is given to Alice through a cascade by a member, not by herself', async () => {
    const give = () =>
      scoped(Project).save({ id: 1, memberships: [{ id: 2 }, { id: 3 }, { id: 9, userId: ALICE }] });
    await expectRefused(give);
    await asBob(give);
    expect(await aliceIsIn(1)).toBe(true);
  });

  it("moves through a cascade to her other project, but not to Bob's", async () => {
    const move = (moved, id) =>
      scoped(Project).save({
        id: 2,
        memberships: [1, 5].map((key) => (key === moved ? { id: key, project: { id } } : { id: key })),
      });
    await expectRefused(() => move(1, 1));
    await expectRefused(() => move(5, 1));
    await asAlice(() => move(5, 3));
    expect(await stored(Membership, 5)).toMatchObject({ projectId: 3 });
  });

  it("moves through relation().add to her other project, but not to Bob's", async () => {
    await expectRefused(() => relationOf(scoped(Project), 'memberships', 1).add(1));
    // With a policy of its own, anyone in the tenant may take a membership out of a project, as by deleting it.
    if (!policy) await expectRefused(() => relationOf(scoped(Project), 'memberships', 3).add(3));
    await asAlice(() => relationOf(scoped(Project), 'memberships', 3).add(5));
    expect(await stored(Membership, 5)).toMatchObject({ projectId: 3 });
  });

  if (!policy) return;

  it.each(waysToUpdate)('gets another user through %s from a member only', async (_, update) => {
    await expectRefused(() => update(scoped(Membership), 3, { userId: ALICE }));
    await expectRefused(() => update(scoped(Membership), 3, { userId: 4 }));
    await asBob(() => update(scoped(Membership), 3, { userId: ALICE }));
    expect(await aliceIsIn(1)).toBe(true);
  });

  it.each(waysToUpdate)('has a note that %s changes for anyone in the tenant', async (_, update) => {
    const edit = () => update(scoped(Membership), 3, { note: 'edited', userId: CAROL });
    await expectRefused(edit, { id: ALICE, tenantId: 8 });
    await asAlice(edit);
    expect(await stored(Membership, 3)).toMatchObject({ note: 'edited', userId: CAROL });
  });

  it.each(waysToRepoint)("moves by %s to her other project, but not to Bob's", async (_, repoint) => {
    await expectRefused(() => repoint(scoped(Membership), 1, 'project', 1));
    await asAlice(() => repoint(scoped(Membership), 1, 'project', 3));
    expect(await stored(Membership, 1)).toMatchObject({ projectId: 3 });
  });

  it.each(waysToCreate)('is created through %s by a member only', async (_, create) => {
    const join = () => create(scoped(Membership), { id: 9, userId: ALICE, projectId: 1 });
    await expectRefused(join);
    await asBob(join);
    expect(await aliceIsIn(1)).toBe(true);
  });

  it('does not get another user by arithmetic', async () => {
    await outcomeOf(() => asAlice(() => scoped(Membership).decrement({ id: 3 }, 'userId', CAROL - ALICE)));
    await outcomeOf(() => asAlice(() => scoped(Membership).update({ id: 3 }, { userId: () => '1' })));
    expect(await stored(Membership, 3)).toMatchObject({ userId: CAROL });
  });
});
