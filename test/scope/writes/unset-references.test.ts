import { Owned } from 'nestjs-ownership';
import { Column, Entity, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { ALICE, BOB, CAROL, useApplication } from './use-application.js';
import { waysToCreate, waysToUpdate } from './ways-to-write.js';

describe.each([
  ['a value', 2],
  ['a number in SQL', () => '2'],
  ['a text in SQL', () => "'2'"],
])("a reference that is left to its column's default, %s", (_, folderId) => {
  @Entity()
  @Owned({ owner: 'ownerId' })
  class Folder {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @OneToMany(() => Line, (line) => line.folder, { cascade: true }) lines;
  }

  @Entity()
  class Line {
    @PrimaryColumn('int') id;
    @Column('int', { default: folderId }) folderId;
    @ManyToOne(() => Folder, (folder) => folder.lines) folder;
    @Column('int', { nullable: true, default: () => 'NULL' }) originId;
    @ManyToOne(() => Folder) origin;
  }

  const { scoped, linked, asBob, expectRefused } = useApplication({
    owned: [Folder],
    open: [Line],
    seed: (manager) => manager.insert(Folder, { id: 2, ownerId: BOB }),
  });

  it.each(waysToCreate)("puts a row into Bob's folder by his %s, but not by hers", async (_, create) => {
    const lines = scoped(Folder).manager.getRepository(Line);
    await expectRefused(() => create(lines, { id: 1 }));
    await asBob(() => create(lines, { id: 1 }));
    expect(await linked(Folder, 2, 'lines')).toEqual([1]);
  });
});

describe.each([
  [{ owner: ['ownerId', 'shares.userId'] }, false],
  [{ rules: { read: '!this.shares.?[userId == principal.id or userId == null].empty' } }, true],
  [{ rules: { read: '!this.shares.?[(userId ?: principal.id) == principal.id].empty' } }, true],
])('a share that loses its user, under the policy %j', (policy, grantsToAll) => {
  @Entity()
  @Owned({ owner: 'ownerId', ...policy })
  class Doc {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @OneToMany(() => Share, (share) => share.doc) shares;
  }

  @Entity()
  @Owned({ owner: 'doc.ownerId', rules: { read: 'isAuthenticated()', update: 'isAuthenticated()' } })
  class Share {
    @PrimaryColumn('int') id;
    @Column('int', { nullable: true }) userId;
    @ManyToOne(() => Doc, (doc) => doc.shares) doc;
  }

  const { scoped, stored, as, expectRefused } = useApplication({
    owned: [Doc, Share],
    async seed(manager) {
      await manager.insert(Doc, { id: 1, ownerId: BOB });
      await manager.insert(Share, { id: 1, userId: CAROL, doc: { id: 1 } });
    },
  });

  it.each(waysToUpdate.filter(([name]) => !/upsert|orUpdate/.test(name)))(
    `needs ${grantsToAll ? 'what creating it would' : 'only its update rule'} in %s`,
    async (_, update) => {
      await expectRefused(() => update(scoped(Share), 1, { userId: grantsToAll ? null : ALICE }));
      await as({ id: grantsToAll ? BOB : ALICE }, () => update(scoped(Share), 1, { userId: null }));
      expect((await stored(Share, 1)).userId).toBeNull();
    },
  );
});

describe('a row on the way to a tenant', () => {
  @Entity()
  class Site {
    @PrimaryColumn('int') id;
    @Column('int', { nullable: true }) tenantId;
  }
  @Entity()
  class Room {
    @PrimaryColumn('int') id;
    @ManyToOne(() => Site) site;
  }
  @Entity()
  @Owned({ owner: 'ownerId', tenant: 'room.site.tenantId' })
  class Desk {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @ManyToOne(() => Room) room;
  }
  const rooms = useApplication({
    owned: [Desk],
    open: [Site, Room],
    tenantId: 7,
    async seed(manager) {
      await manager.insert(Site, [{ id: 1 }, { id: 2, tenantId: 7 }]);
      await manager.insert(
        Room,
        [1, 2].map((id) => ({ id, site: { id } })),
      );
    },
  });

  it('may leave a parent that has no tenant, but not one that has', async () => {
    const leave = (id) => rooms.scoped(Desk).manager.update(Room, id, { site: null });
    expect(await rooms.asAlice(() => leave(1))).toMatchObject({ affected: 1 });
    await rooms.expectRefused(() => leave(2));
  });
});
