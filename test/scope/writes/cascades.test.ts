import { Owned } from 'nestjs-ownership';
import { Column, DeleteDateColumn, Entity, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { ALICE, BOB, outcomeOf, useApplication } from './use-application.js';
import { relationOf } from './ways-to-write.js';

describe('rows with no policy beneath a protected row', () => {
  @Entity()
  @Owned({ owner: 'ownerId', rules: { read: 'isOwner() or this.open' } })
  class Project {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @Column('boolean', { default: false }) open;
    @OneToMany(() => Section, (section) => section.project, { cascade: true }) sections;
  }

  @Entity()
  class Section {
    @PrimaryColumn('int') id;
    @Column('varchar', { default: '' }) title;
    @Column('int', { nullable: true }) projectId;
    @ManyToOne(() => Project, (project) => project.sections, { onDelete: 'CASCADE' }) project;
    @OneToMany(() => Item, (item) => item.section, { cascade: true }) items;
  }

  @Entity()
  class Item {
    @PrimaryColumn('int') id;
    @Column('varchar', { default: '' }) text;
    @Column('int', { nullable: true }) sectionId;
    @ManyToOne(() => Section, (section) => section.items, { onDelete: 'CASCADE' }) section;
  }

  @Entity()
  @Owned({ owner: 'ownerId' })
  class Bookmark {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @Column('int', { nullable: true }) projectId;
    @ManyToOne(() => Project, { cascade: ['insert', 'update'], onDelete: 'SET NULL' }) project;
  }

  // Project n holds section n, which holds item n. 1 and 4 are Alice's, 2 is Bob's, and 3 is his and open.
  const ids = [1, 2, 3, 4];
  const { scoped, stored, asAlice, expectRefused } = useApplication({
    owned: [Project, Bookmark],
    open: [Section, Item],
    async seed(manager) {
      const owners = [ALICE, BOB, BOB, ALICE];
      await manager.insert(
        Project,
        ids.map((id) => ({ id, ownerId: owners[id - 1], open: id === 3 })),
      );
      await manager.insert(
        Section,
        ids.map((id) => ({ id, projectId: id })),
      );
      await manager.insert(
        Item,
        ids.map((id) => ({ id, sectionId: id })),
      );
      await manager.insert(Bookmark, { id: 1, ownerId: ALICE });
    },
  });
  const saveProject = (project) => scoped(Project).save(project);
  const saveBookmark = (project) => scoped(Bookmark).save({ id: 1, project });

  it.each([
    ['her section', 1, (item) => saveProject({ id: 1, sections: [{ id: 1, items: [{ id: 1 }, item] }] })],
    ['a new section', 9, (item) => saveProject({ id: 1, sections: [{ id: 1 }, { id: 9, items: [item] }] })],
    ['a new project', 9, (item) => saveProject({ id: 9, sections: [{ id: 9, items: [item] }] })],
    [
      'the second project of a list',
      9,
      (item) => saveProject([{ id: 8 }, { id: 9, sections: [{ id: 9, items: [item] }] }]),
    ],
    [
      'a project that a bookmark cascades to',
      1,
      (item) => saveBookmark({ id: 1, sections: [{ id: 1, items: [{ id: 1 }, item] }] }),
    ],
  ])("moves her own item into %s, but not one of Bob's", async (_, sectionId, moveHere) => {
    await expectRefused(() => moveHere({ id: 2 }));
    await expectRefused(() => moveHere({ id: 2, text: 'taken' }));
    await expectRefused(() => moveHere({ id: 3 }));
    await asAlice(() => moveHere({ id: 4, text: 'moved' }));
    expect(await stored(Item, 4)).toMatchObject({ sectionId, text: 'moved' });
  });

  it.each([
    ['save', (id) => saveProject({ id: 1, sections: [{ id: 1 }, { id }] })],
    ['relation().add', (id) => relationOf(scoped(Project), 'sections', 1).add(id)],
  ])("moves her own section into her project with %s, but not one of Bob's", async (_, moveHere) => {
    await expectRefused(() => moveHere(2));
    await expectRefused(() => moveHere(3));
    await asAlice(() => moveHere(4));
    expect(await stored(Section, 4)).toMatchObject({ projectId: 1 });
  });

  it("edits and adds items in her project, but does not edit Bob's by naming its section", async () => {
    const save = (item) =>
      saveProject({ id: 1, sections: [{ id: 1, items: [{ id: 1, text: 'edited' }, item] }] });
    await expectRefused(() => save({ id: 2, text: 'edited', section: { id: 2 } }));
    await asAlice(() => save({ id: 9, text: 'added' }));
    expect(await stored(Item, 1)).toMatchObject({ sectionId: 1, text: 'edited' });
    expect(await stored(Item, 9)).toMatchObject({ sectionId: 1, text: 'added' });
  });

  it.each([
    [
      'a new section that names the project',
      (id) => saveProject({ id: 1, sections: [{ id: 1 }, { id: 9, project: { id } }] }),
      () => [Section, 9, { projectId: 4 }],
    ],
    [
      'a stored section that names the project',
      (id) => saveProject({ id: 1, sections: [{ id: 1, project: { id } }] }),
      () => [Section, 1, { projectId: 4 }],
    ],
    [
      "a stored section that holds the project's key",
      (id) => saveProject({ id: 1, sections: [{ id: 1, projectId: id }] }),
      () => [Section, 1, { projectId: 4 }],
    ],
    [
      'a stored item that names a section of the project',
      (id) => saveProject({ id: 1, sections: [{ id: 1, items: [{ id: 1, section: { id } }] }] }),
      () => [Item, 1, { sectionId: 4 }],
    ],
    [
      'relation().add',
      (id) => relationOf(scoped(Project), 'sections', id).add(1),
      () => [Section, 1, { projectId: 4 }],
    ],
    [
      'relation().remove',
      (id) => relationOf(scoped(Project), 'sections', id).remove(id),
      () => [Section, 4, { projectId: null }],
    ],
    [
      'a bookmark, with a new section',
      (id) => saveBookmark({ id, sections: [{ id }, { id: 9 }] }),
      () => [Section, 9, { projectId: 4 }],
    ],
    [
      'a bookmark, with a changed section',
      (id) => saveBookmark({ id, sections: [{ id, title: 'edited' }] }),
      () => [Section, 4, { title: 'edited' }],
    ],
    [
      'a bookmark, with a section left out',
      (id) => saveBookmark({ id, sections: [] }),
      () => [Section, 4, { projectId: null }],
    ],
    [
      'a bookmark, with a new item',
      (id) => saveBookmark({ id, sections: [{ id, items: [{ id }, { id: 9 }] }] }),
      () => [Item, 9, { sectionId: 4 }],
    ],
    [
      'a bookmark, with a changed item',
      (id) => saveBookmark({ id, sections: [{ id, items: [{ id, text: 'edited' }] }] }),
      () => [Item, 4, { text: 'edited' }],
    ],
    [
      'a bookmark, with an item left out',
      (id) => saveBookmark({ id, sections: [{ id, items: [] }] }),
      () => [Item, 4, { sectionId: null }],
    ],
  ])('changes a project through %s only if she may update it', async (_, change, expected) => {
    await expectRefused(() => change(3));
    await asAlice(() => change(4));
    const [entity, id, values] = expected();
    expect(await stored(entity, id)).toMatchObject(values);
  });

  it('lets a bookmark refer to a project that she may read, and to no other', async () => {
    await expectRefused(() => saveBookmark({ id: 2 }));
    await asAlice(() => saveBookmark({ id: 3 }));
    await asAlice(() => saveBookmark({ id: 3, sections: [{ id: 3, items: [{ id: 3 }] }] }));
    expect(await stored(Bookmark, 1)).toMatchObject({ projectId: 3 });
  });

  it("removes her project with its rows, but never an item of Bob's that she lists in it", async () => {
    const remove = (id, items) =>
      asAlice(() => scoped(Project).remove(scoped(Project).create({ id, sections: [{ id, items }] })));
    // TypeORM may not cascade to a row that is not related, so the call need not fail.
    await outcomeOf(() => remove(1, [{ id: 1 }, { id: 2 }]));
    expect(await stored(Item, 2)).toMatchObject({ sectionId: 2 });
    await remove(4, [{ id: 4 }]);
    expect(await stored(Item, 4)).toBeNull();
  });
});

describe('rows that were soft-deleted with their parent', () => {
  @Entity()
  @Owned({ owner: 'ownerId' })
  class Project {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @DeleteDateColumn() deletedAt: Date;
    @OneToMany(() => Task, (task) => task.project, { cascade: true }) tasks;
  }

  @Entity()
  @Owned({ owner: 'project.ownerId' })
  class Task {
    @PrimaryColumn('int') id;
    @Column('int', { default: 0 }) points;
    @DeleteDateColumn() deletedAt: Date;
    @ManyToOne(() => Project, (project) => project.tasks) project;
    @OneToMany(() => Step, (step) => step.task, { cascade: true }) steps;
  }

  @Entity()
  @Owned({ owner: 'task.project.ownerId' })
  class Step {
    @PrimaryColumn('int') id;
    @DeleteDateColumn() deletedAt: Date;
    @ManyToOne(() => Task, (task) => task.steps) task;
  }

  const { scoped, plain, stored, asAlice, expectRefused } = useApplication({
    owned: [Project, Task, Step],
    async seed(manager) {
      const deletedAt = new Date('2020-01-01T00:00:00Z');
      for (const id of [ALICE, BOB]) {
        await manager.insert(Project, { id, ownerId: id, deletedAt });
        await manager.insert(Task, { id, project: { id }, deletedAt });
        await manager.insert(Step, { id, task: { id }, deletedAt });
      }
    },
  });
  const load = (projects, id) =>
    projects.findOne({ where: { id }, relations: { tasks: { steps: true } }, withDeleted: true });
  const live = async (id) => [
    await plain(Project).existsBy({ id }),
    await plain(Task).existsBy({ id }),
    await plain(Step).existsBy({ id }),
  ];

  it("recovers her project with all that it holds, but not Bob's", async () => {
    expect(await asAlice(() => load(scoped(Project), BOB))).toBeNull();
    const bobs = await load(plain(Project), BOB);
    await expectRefused(() => scoped(Project).recover(bobs));

    await asAlice(async () => scoped(Project).recover(await load(scoped(Project), ALICE)));
    expect(await live(ALICE)).toEqual([true, true, true]);
    await asAlice(async () => scoped(Project).softRemove(await load(scoped(Project), ALICE)));
    expect(await live(ALICE)).toEqual([false, false, false]);
  });

  it("never recovers a task of Bob's that she lists in her project", async () => {
    const project = await load(plain(Project), ALICE);
    project.tasks.push(await stored(Task, BOB));
    await expectRefused(() => scoped(Project).recover(project));
    project.tasks.pop();
    await asAlice(() => scoped(Project).recover(project));
    expect(await live(ALICE)).toEqual([true, true, true]);
  });

  it.each([
    ['restore', (rows, id) => rows.restore({ id })],
    ["a builder's restore", (rows, id) => rows.createQueryBuilder().restore().where({ id }).execute()],
    ['recover', (rows, id) => rows.recover(rows.create({ id }))],
  ])("brings back her rows beneath a deleted project with %s, but not Bob's", async (_, undelete) => {
    for (const entity of [Step, Task]) {
      await expectRefused(() => undelete(scoped(entity), BOB));
      await asAlice(() => undelete(scoped(entity), ALICE));
    }
    expect(await live(ALICE)).toEqual([false, true, true]);
  });

  it('follows a deleted project to its owner only when deleted rows are asked for', async () => {
    await plain(Task).restore([ALICE, BOB]);
    expect(await asAlice(() => scoped(Task).find({ withDeleted: true }))).toMatchObject([{ id: ALICE }]);
    expect(await asAlice(() => scoped(Task).find())).toEqual([]);
    await expectRefused(() => scoped(Task).update({ id: ALICE }, { points: 5 }));
    await expectRefused(() => scoped(Task).insert({ id: 9, project: { id: ALICE } }));
  });
});
