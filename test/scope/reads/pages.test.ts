// On PostgreSQL a page may have its rule in another form than a whole list has. Both must give the same rows.
import { Owned } from 'nestjs-ownership';
import { Column, DeleteDateColumn, Entity, Index, ManyToOne, PrimaryColumn } from 'typeorm';
import { dialect, withoutJit } from '../../support/database.js';
import { ALICE, BOB, CAROL, useApplication } from '../writes/use-application.js';

@Entity()
@Owned({ owner: 'ownerId', rules: { read: "isOwner() or hasPermission(this.parent, 'read')" } })
class Project {
  @PrimaryColumn('int') id;
  @Column('int', { nullable: true }) ownerId;
  @Index() @ManyToOne(() => Project) parent;
}

@Entity()
@Owned({ owner: 'ownerId', rules: { read: "isOwner() or hasPermission(this.parent, 'read')" } })
class Folder {
  @PrimaryColumn('int') id;
  @Column('int', { nullable: true }) ownerId;
  @Index() @ManyToOne(() => Folder) parent;
  @DeleteDateColumn() deletedAt;
}

@Entity()
@Owned({ owner: 'ownerId' })
class Shelf {
  @PrimaryColumn('int') id;
  @Column('int') ownerId;
  @DeleteDateColumn() deletedAt;
}

const RULES = {
  recursive: ["hasPermission(this.project, 'read')", true],
  both: ["hasPermission(this.project, 'read') and hasPermission(this.shelf, 'read')", true],
  notRecursive: ["hasPermission(this.shelf, 'read')", false],
  ofSoftDeleted: ["hasPermission(this.parent, 'read')", false],
  either: ["hasPermission(this.project, 'read') or this.id == 1", false],
  unindexed: ["hasPermission(this.origin, 'read')", false],
};

@Entity()
@Owned({
  rules: {
    read: 'permitAll',
    ...Object.fromEntries(Object.entries(RULES).map(([name, [text]]) => [name, text as string])),
  },
})
class Task {
  @PrimaryColumn('int') id;
  @Index() @ManyToOne(() => Project) project;
  @Index() @ManyToOne(() => Shelf) shelf;
  @Index() @ManyToOne(() => Folder) parent;
  @ManyToOne(() => Project) origin;
}

const key = (id) => (id ? { id } : null);
const application = useApplication({
  owned: [Project, Folder, Shelf, Task],
  database: withoutJit,
  async seed(manager) {
    await manager.insert(Project, [
      { id: 1, ownerId: ALICE },
      { id: 2, parent: key(1) },
      { id: 3, ownerId: BOB },
    ]);
    await manager.insert(Shelf, [
      { id: 1, ownerId: ALICE },
      { id: 2, ownerId: ALICE, deletedAt: new Date() },
    ]);
    await manager.insert(Folder, [
      { id: 1, ownerId: ALICE },
      { id: 2, parent: key(1) },
      { id: 3, ownerId: BOB },
      { id: 4, parent: key(1), deletedAt: new Date() },
    ]);
    await manager.insert(
      Task,
      Array.from({ length: 60 }, (_, id) => ({
        id,
        project: key(id % 4),
        shelf: key(id % 3),
        parent: key(id % 5),
        origin: key(id % 2),
      })),
    );
  },
});

async function pageAndList(repository, caller, withDeleted) {
  const ids = (take) =>
    application.as({ id: caller }, async () =>
      (await repository.find({ order: { id: 'ASC' }, withDeleted, take })).map(({ id }) => id),
    );
  const page = await ids(100);
  const collectsKeys = application.queries.statements.at(-1).includes('= ANY (ARRAY(');
  return { page, list: await ids(undefined), collectsKeys };
}

it.each(Object.entries(RULES))(
  'gives a page the rows of the whole list, under the rule %s',
  async (action, [, collects]) => {
    const tasks = application.scoped(Task).permitted(action);
    for (const withDeleted of [false, true]) {
      for (const caller of [ALICE, BOB, CAROL]) {
        const { page, list, collectsKeys } = await pageAndList(tasks, caller, withDeleted);
        expect(page).toEqual(list);
        expect(list.length).toBeLessThan(60);
        if (caller === ALICE) expect(list.length).toBeGreaterThan(0);
        expect(collectsKeys).toBe(collects && dialect === 'postgres');
      }
    }
  },
);

it.each([
  [ALICE, [1, 2]],
  [BOB, [3]],
  [CAROL, []],
])('gives caller %i a page of the folders that they reach', async (caller, ids) => {
  expect(await pageAndList(application.scoped(Folder), caller, false)).toEqual({
    page: ids,
    list: ids,
    collectsKeys: dialect === 'postgres',
  });
});
