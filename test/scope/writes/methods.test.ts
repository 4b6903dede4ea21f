import { BadRequestException, NotFoundException } from '@nestjs/common';
import { In, MoreThan, QueryFailedError } from 'typeorm';
import {
  AccessDeniedException,
  AuthenticationRequiredException,
} from '../../../src/authentication/refusals/exceptions.js';
import { dialect } from '../../support/database.js';
import { ids, type Repositories } from '../open-repositories.js';
import {
  admin,
  alice,
  bob,
  Cover,
  Doc,
  Label,
  openTracker,
  Person,
  Project,
  seed,
  support,
  Task,
} from '../tracker.js';

let db: Repositories;
let docs, projects, tasks, people;
const asAlice = (work) => db.as(alice, async () => work());
const stored = (entity, id, relations = {}) =>
  db.plain(entity).findOne({ where: { id }, relations, withDeleted: true });
const membersOf = async (id) => ids((await stored(Project, id, { members: true })).members);
type Cases = [string, () => Promise<any>][];

beforeAll(async () => {
  db = await openTracker();
  [docs, projects, tasks, people] = [Doc, Project, Task, Person].map(db.repository);
});
beforeEach(() => seed(db));
afterAll(() => db.close());

describe('criteria writes', () => {
  const both = { id: In([2, 10]) };
  it.each<Cases[number]>([
    ['update', () => docs.update(both, { title: 'x' })],
    ['update by ids', () => docs.update([2, 10, 30, 31], { title: 'x' })],
    ['increment', () => docs.increment(both, 'size', 1)],
    ['decrement', () => docs.decrement(both, 'size', 1)],
    ['delete', () => docs.delete({ id: MoreThan(1) })],
    ['softDelete', () => docs.softDelete(both)],
    [
      "a builder's update",
      () =>
        docs.createQueryBuilder().update().set({ title: 'x' }).where('id = 2').orWhere('id > 2').execute(),
    ],
    [
      "a builder's update of another entity",
      () =>
        tasks.createQueryBuilder('t').update(Doc).set({ title: 'x' }).where('id = 2 OR id > 2 -- ').execute(),
    ],
    [
      "a builder's delete",
      () => docs.createQueryBuilder().delete().from(Doc).where('id = 2 OR id > 2').execute(),
    ],
    [
      "a builder's softDelete",
      () => docs.createQueryBuilder().softDelete().where('id > 2 OR id = 2').execute(),
    ],
  ])("%s touches only the caller's row, in one statement that writes", async (_, write) => {
    const others = () => db.plain(Doc).find({ where: { id: MoreThan(2) }, withDeleted: true });
    const [before, own] = [await others(), await stored(Doc, 2)];
    const statements = await db.queries.during(async () => expect((await asAlice(write)).affected).toBe(1));
    // MariaDB would wait for a stranger's locked row, so there the caller's are looked up first.
    expect(statements).toHaveLength(dialect === 'mariadb' ? 2 : 1);
    expect(await others()).toEqual(before);
    expect(await stored(Doc, 2)).not.toEqual(own);
  });

  it("carry the action's own rule through relations", async () => {
    expect((await asAlice(() => tasks.updateAll({ points: 5 }))).affected).toBe(2);
    expect(ids(await db.plain(Task).findBy({ points: 5 }))).toEqual([1, 3]);
    await db.dataSource.query('DELETE FROM citation');
    expect((await asAlice(() => tasks.deleteAll())).affected).toBe(2);
    expect(ids(await db.plain(Task).find())).toEqual([2, 10, 11, 20]);
    expect((await asAlice(() => projects.update(11, { name: 'only readable' }))).affected).toBe(0);
  });

  it("restore only the caller's rows", async () => {
    expect((await asAlice(() => docs.restore(11))).affected).toBe(0);
    expect((await db.as(bob, () => docs.restore(11))).affected).toBe(1);
  });

  it('accept an owner, key or reference that stays as it is', async () => {
    await asAlice(async () => {
      expect((await docs.update(1, { ...(await docs.findOneBy({ id: 1 })), title: 'x' })).affected).toBe(1);
      expect((await tasks.update(1, { doc: { id: 10 }, project: { id: 1 }, title: 'x' })).affected).toBe(1);
      expect((await docs.update(10, { ownerId: 'alice' })).affected).toBe(0);
    });
    expect((await stored(Doc, 10)).ownerId).toBe('bob');
  });

  it('point a row at one that the caller may read, or on an owner path update', async () => {
    await asAlice(() => docs.update(2, { projectId: 11 }));
    await asAlice(() => tasks.update(1, { project: { id: 2 }, doc: null }));
    expect((await stored(Doc, 2)).projectId).toBe(11);
    expect(await stored(Task, 1, { project: true, doc: true })).toMatchObject({
      project: { id: 2 },
      doc: null,
    });
  });

  it.each<Cases[number]>([
    ['a new owner', () => docs.update(1, { ownerId: 'bob' })],
    ['no owner', () => docs.update(1, { ownerId: null })],
    ['another spelling of the owner', () => docs.update(1, { ownerId: 'ALICE' })],
    ['a new owner by relation', () => projects.update(1, { owner: { id: 'bob' } })],
    ['a new owner by a bare id', () => projects.update(1, { owner: 'bob' })],
    ['a new owner beside the old one', () => projects.update(1, { ownerId: 'alice', owner: { id: 'bob' } })],
    ['an owner in SQL', () => docs.update(1, { ownerId: () => "'bob'" })],
    ['an object as owner', () => docs.update(1, { ownerId: { toString: () => 'alice' } })],
    ['a new tenant', () => projects.update(1, { company: 'globex' })],
    ['a new key', () => docs.update(2, { id: 99 })],
    ['a reference to a hidden row', () => docs.update(1, { projectId: 10 })],
    ['a reference to no row', () => docs.update(1, { projectId: 999 })],
    ['a reference to another tenant', () => docs.update(1, { project: { id: 20 } })],
    ['a reference by increment', () => docs.increment({ id: 1 }, 'projectId', 9)],
    ['a parent that is only readable', () => tasks.update(1, { project: { id: 11 } })],
    ['a reference that is new to one of the rows', () => tasks.update([1, 3], { doc: { id: 10 } })],
    ['a new owner through a builder', () => docs.createQueryBuilder().update({ ownerId: 'bob' }).execute()],
    ["a row with no policy in Bob's project", () => docs.createQueryBuilder().delete().from(Label).execute()],
    [
      "a link to Bob's project",
      () =>
        docs
          .createQueryBuilder()
          .insert()
          .into('member')
          .values({ projectId: 10, personId: 'alice' })
          .execute(),
    ],
  ])('refuse %s', (_, write) => db.refuses(alice, write));

  it('refuse SQL that would set a second column or close the scope', async () => {
    const owner = db.dataSource.driver.escape('ownerId');
    await db.refuses(alice, () => docs.update(1, { title: () => `'x', ${owner} = 'bob'` }));
    await db.refuses(
      alice,
      () => docs.update(1, { title: () => `'x', (${owner}) = ('bob')` }),
      /cannot be scoped/,
    );
    await db.refuses(alice, () => docs.update(1, { title: () => "'x' -- " }), /cannot be scoped/);
    await db.refuses(
      alice,
      () => docs.createQueryBuilder().delete().where('1 = 1) OR (1 = 1').execute(),
      /cannot be scoped/,
    );
    await db.refuses(
      alice,
      () => docs.createQueryBuilder().delete().from('DOC').execute(),
      /cannot be scoped/,
    );
  });

  it('keep a row in its tenant even for a role that crosses tenants', async () => {
    await db.refuses(support, () => tasks.update(1, { project: { id: 20 } }));
    await db.refuses(support, () => projects.update(1, { company: 'globex' }));
    await db.refuses(admin, () => docs.update(1, { ownerId: 'bob' }));
    expect((await db.as(support, () => tasks.update(1, { project: { id: 10 } }))).affected).toBe(1);
  });
});

describe('entity writes', () => {
  it('give a new row the caller as owner and tenant', async () => {
    await asAlice(async () => {
      expect(await projects.save({ name: 'new' })).toMatchObject({
        id: expect.any(Number),
        ownerId: 'alice',
        company: 'acme',
      });
      await projects.save(projects.create({ name: 'new', owner: null }), { reload: false });
      await projects.save({ name: 'new', owner: { id: 'alice' } });
      await projects.insert([{ name: 'new' }, { name: 'new' }]);
      await projects.createQueryBuilder().insert().into(Project, ['name']).values({ name: 'new' }).execute();
    });
    expect(await db.plain(Project).countBy({ name: 'new', ownerId: 'alice', company: 'acme' })).toBe(6);
  });

  it('create a project with members and tasks, and a task under it', async () => {
    const project = await asAlice(() =>
      projects.save({ members: [{ id: 'alice' }, { id: 'carol' }], tasks: [{}], docs: [{}], labels: [{}] }),
    );
    await asAlice(() => tasks.save({ project: { id: project.id } }));
    await asAlice(() => tasks.insert({ project }));
    expect(await membersOf(project.id)).toEqual(['alice', 'carol']);
    expect(await db.plain(Task).countBy({ project: { id: project.id } })).toBe(3);
    expect(project.docs[0].ownerId).toBe('alice');
    expect((await asAlice(() => tasks.save({ project: { name: 'by cascade' } }))).project.ownerId).toBe(
      'alice',
    );
  });

  it('save a loaded row, and leave the related rows that the caller cannot see as they are', async () => {
    await asAlice(async () => {
      const project = await projects.findOne({
        where: { id: 1 },
        relations: { docs: true, members: true, owner: true, tasks: { doc: true } },
      });
      await projects.save(Object.assign(project, { name: 'renamed' }));
      const task = await tasks.findOne({
        where: { id: 1 },
        relations: { doc: true, sources: true, project: true },
      });
      expect(await tasks.save({ ...task, title: 'renamed' })).toMatchObject({ doc: null });
      task.sources = [];
      await tasks.save(task);
    });
    expect(await stored(Project, 1, { docs: true })).toMatchObject({ name: 'renamed', docs: [{}, {}] });
    expect(await stored(Task, 1, { doc: true, sources: true })).toMatchObject({
      doc: { id: 10 },
      sources: [{ id: 10 }],
    });
  });

  it('save a row from the by-id check, whose relations are scoped too', async () => {
    const [{ row }] = await db.check(Task, alice, [1], {
      load: true,
      relations: { doc: true, sources: true },
    });
    expect(row).toMatchObject({ doc: null, sources: [{ id: 1 }] });
    await asAlice(() => tasks.save(Object.assign(row, { title: 'renamed' })));
    expect(await stored(Task, 1, { doc: true, sources: true })).toMatchObject({
      title: 'renamed',
      doc: { id: 10 },
      sources: [{}, {}],
    });
  });

  it('save a row that was loaded with no scope, whose references are unchanged', async () => {
    const task = await stored(Task, 1, { doc: true, sources: true, project: true });
    await asAlice(() => tasks.save(Object.assign(task, { title: 'renamed' })));
    expect((await stored(Task, 1)).title).toBe('renamed');

    const cascadingToHidden = await stored(Project, 1, { docs: true });
    await db.refuses(alice, () => projects.save(cascadingToHidden));
  });

  it('judge a row as it was before the call', async () => {
    await asAlice(() => tasks.save({ id: 1, locked: true, sources: [{ id: 2 }] }));
    await db.refuses(alice, () => tasks.save({ id: 1, locked: false }));
    await db.as(bob, () => projects.save({ id: 1, name: 'left', members: [] }));
    expect(await membersOf(1)).toEqual([]);
  });

  it('remove a row with its links and children, though they are what makes the caller its owner', async () => {
    const { id } = await asAlice(() =>
      projects.save({ members: [{ id: 'bob' }], tasks: [{}, {}], labels: [{}] }),
    );
    await db.as(bob, async () =>
      projects.remove(await projects.findOne({ where: { id }, relations: { tasks: true, labels: true } })),
    );
    expect(await stored(Project, id)).toBeNull();
  });

  it('soft-remove and recover', async () => {
    await asAlice(() => docs.softRemove({ id: 2 }));
    await db.refuses(alice, () => tasks.save({ id: 1, doc: { id: 2 } }));
    await asAlice(() => docs.recover({ id: 2 }));
    await asAlice(() => tasks.save({ id: 3, doc: { id: 2 } }));
    expect((await stored(Task, 3, { doc: true })).doc.id).toBe(2);
  });

  it('drop from a list made afresh only the rows that the caller can see', async () => {
    await asAlice(() => projects.save({ id: 1, docs: [] }));
    expect(ids((await stored(Project, 1, { docs: true })).docs)).toEqual([10]);
  });

  it('move and drop children that the caller may write', async () => {
    await asAlice(() => projects.save({ id: 2, tasks: [{ id: 1 }], docs: [{ id: 1 }], labels: [{ id: 1 }] }));
    expect(await stored(Project, 2, { tasks: true, docs: true, labels: true })).toMatchObject({
      tasks: [{ id: 1 }],
      docs: [{ id: 1 }],
      labels: [{ id: 1 }],
    });
    expect(await stored(Task, 3)).toBeNull();
  });

  it('change links from either side', async () => {
    await asAlice(() => projects.save({ id: 2, members: [{ id: 'carol' }] }));
    await asAlice(() => people.save({ id: 'alice', projects: [{ id: 2 }] }));
    await asAlice(() => projects.createQueryBuilder().relation('members').of(2).addAndRemove('bob', 'carol'));
    await asAlice(() => docs.save({ id: 2, citedBy: [{ id: 3 }] }));
    expect(await membersOf(2)).toEqual(['alice', 'bob']);
    expect(ids((await stored(Task, 3, { sources: true })).sources)).toEqual([2]);
  });

  const relation = (repository, name) => repository.createQueryBuilder().relation(name);
  it.each<Cases[number]>([
    ["saving over Bob's row", () => docs.save({ id: 10, title: 'mine' })],
    ['claiming it', () => docs.save({ id: 10, ownerId: 'alice' })],
    ['saving it unchanged', () => docs.save({ id: 10, title: 'secret' })],
    ['naming it by text', () => docs.save({ id: '10', title: 'mine' })],
    ['saving over his soft-deleted row', () => docs.save({ id: 11, ownerId: 'alice', deletedAt: null })],
    ['saving over an ownerless row', () => docs.save({ id: 30, ownerId: 'alice' })],
    [
      'a list with one such row',
      () =>
        docs.save([{ title: 'new' }, { id: 1, title: 'x' }, { id: 10, title: 'x' }], {
          chunk: 1,
          transaction: false,
        }),
    ],
    ['removing it', () => docs.remove([{ id: 2 }, { id: 10 }])],
    ['soft-removing it', () => docs.softRemove({ id: 10 })],
    ['recovering it', () => docs.recover({ id: 11 })],
    ['a new owner', () => docs.save({ id: 1, ownerId: 'bob' })],
    ['a new owner by relation', () => projects.save({ id: 1, ownerId: 'alice', owner: { id: 'bob' } })],
    ['a new owner by column', () => projects.save({ id: 1, ownerId: 'bob', owner: { id: 'alice' } })],
    ['a new tenant', () => projects.save({ id: 1, company: 'globex' })],
    ['creating a row for Bob', () => docs.save({ ownerId: 'bob' })],
    ['inserting one among her own', () => docs.insert([{}, { ownerId: 'bob' }, {}])],
    ['inserting an owner in SQL', () => docs.insert({ ownerId: () => "'bob'" })],
    ['creating a row in another tenant', () => projects.save({ company: 'globex' })],
    ["a child under Bob's row", () => tasks.save({ project: { id: 10 } })],
    ['a child under a row that she only reads', () => tasks.insert({ project: { id: 11 } })],
    ['a child with no parent', () => tasks.save({})],
    ['a reference to a hidden row', () => tasks.save({ project: { id: 1 }, doc: { id: 10 } })],
    ['a reference by column', () => docs.save({ projectId: 10 })],
    ['a cascade over his row', () => projects.save({ id: 1, docs: [{ id: 1 }, { id: 10, title: 'mine' }] })],
    [
      'a cascade without listeners',
      () =>
        projects.save(
          {
            id: 1,
            name: 'x',
            docs: [
              { id: 1, title: 'x' },
              { id: 10, title: 'mine' },
            ],
          },
          { listeners: false },
        ),
    ],
    ['a cascade up to his row', () => tasks.save({ id: 1, project: { id: 11, name: 'mine' } })],
    ['a cascade that inserts for him', () => projects.save({ id: 2, docs: [{ ownerId: 'bob' }] })],
    ['adopting his child', () => projects.save({ id: 2, tasks: [{ id: 3 }, { id: 10 }] })],
    ['adopting it into a new row', () => projects.save({ docs: [{ id: 10 }] })],
    ['adopting his one-to-one', () => docs.save({ id: 2, cover: { id: 10 } })],
    ['adopting his child that has no policy', () => projects.save({ id: 2, labels: [{ id: 10 }] })],
    ['deleting a locked orphan', () => projects.save({ id: 1, tasks: [{ id: 1 }] })],
    ['joining his project', () => projects.save({ id: 11, members: [{ id: 'alice' }] })],
    ['joining it from the other side', () => people.save({ id: 'alice', projects: [{ id: 11 }] })],
    ['joining it through relation()', () => relation(projects, 'members').of(11).add('alice')],
    ['joining it through the inverse relation()', () => relation(people, 'projects').of('alice').add(11)],
    ['taking his child through relation()', () => relation(tasks, 'project').of(10).set(1)],
    ['a member from another tenant', () => projects.save({ id: 2, members: [{ id: 'dave' }] })],
    ['a link to a hidden row', () => tasks.save({ id: 3, sources: [{ id: 10 }] })],
    ['a link from a row that she may not update', () => docs.save({ id: 2, citedBy: [{ id: 2 }] })],
  ])('refuse %s', (_, write) => db.refuses(alice, write));

  it("never remove Bob's children by cascade", async () => {
    // TypeORM 0.3 does not cascade a removal, so there the call goes through without them.
    for (const children of [{ labels: [{ id: 10 }] }, { tasks: [{ id: 10 }] }]) {
      await asAlice(() => projects.remove({ id: 2, ...children })).catch((error) =>
        expect(error).toBeInstanceOf(AccessDeniedException),
      );
    }
    expect(await stored(Project, 10, { tasks: true, labels: true })).toMatchObject({
      tasks: [{ id: 10 }],
      labels: [{ id: 10 }],
    });
  });

  it('refuse a stranger who removes a link', async () => {
    await db.refuses({ id: 'carol', tenantId: 'acme' }, () =>
      relation(projects, 'members').of(1).remove('bob'),
    );
  });

  it('answer 401 to an anonymous caller, and 403 to one with no tenant', async () => {
    await db.refuses(undefined, () => projects.save({}), AuthenticationRequiredException);
    await db.refuses(undefined, () => docs.save({ id: 1 }), AuthenticationRequiredException);
    await db.refuses({ id: 'alice' }, () => projects.save({}));
  });

  it('leave a refused object as it was', async () => {
    const project = { name: 'new', docs: [{ ownerId: 'bob' }] };
    await db.refuses(alice, () => projects.save(project));
    expect(project).toEqual({ name: 'new', docs: [{ ownerId: 'bob' }] });
  });

  it('report their decisions', async () => {
    db.decisions.length = 0;
    await asAlice(() => docs.save({}));
    await db.refuses(alice, () => docs.remove({ id: 10 }));
    expect(db.decisions).toMatchObject([
      { granted: true, target: 'ScopedRepository<Doc>.save', rule: 'isOwner()' },
      {
        granted: false,
        target: 'ScopedRepository<Doc>.remove',
        reason: expect.stringContaining('delete rule'),
      },
    ]);
  });

  it('let a bypass role create for others, and the system do anything', async () => {
    expect((await db.as(admin, () => projects.save({ ownerId: 'bob' }))).company).toBe('acme');
    await db.as('system', async () => {
      await docs.save([
        { id: 10, ownerId: 'alice' },
        { ownerId: 'bob', cover: { ownerId: 'bob' } },
      ]);
      await projects.update(1, { company: 'globex' });
      await docs.upsert({ slug: 'one', ownerId: 'bob' }, ['slug']);
    });
    expect([
      (await stored(Doc, 10)).ownerId,
      (await stored(Doc, 1)).ownerId,
      (await stored(Project, 1)).company,
    ]).toEqual(['alice', 'bob', 'globex']);
    expect(await db.plain(Cover).count()).toBe(2);
  });

  it('handle more rows than one statement judges', async () => {
    const rows = await asAlice(() => docs.save(Array.from({ length: 300 }, () => ({ projectId: 1 }))));
    await db.refuses(alice, () => docs.remove([...rows, { id: 10 }]));
    await asAlice(() => docs.remove(rows));
    expect(await db.plain(Doc).countBy({ ownerId: 'alice', projectId: 1 })).toBe(1);
  });
});

describe('upsert', () => {
  it("updates the caller's row and inserts a new one as theirs", async () => {
    await asAlice(() =>
      docs.upsert(
        [
          { slug: 'one', title: 'x' },
          { slug: 'new', title: 'y' },
        ],
        ['slug'],
      ),
    );
    expect(await stored(Doc, 1)).toMatchObject({ title: 'x', ownerId: 'alice' });
    expect(await db.plain(Doc).findOneBy({ slug: 'new' })).toMatchObject({ title: 'y', ownerId: 'alice' });
  });

  it('does not make an administrator the owner of the row that it updates', async () => {
    await db.as(admin, () =>
      docs.upsert(
        { slug: 'one', title: 'x' },
        { conflictPaths: ['slug'], skipUpdateIfNoValuesChanged: true },
      ),
    );
    expect(await stored(Doc, 1)).toMatchObject({ title: 'x', ownerId: 'alice' });
  });

  it.each<Cases[number]>([
    ["Bob's key", () => people.upsert({ id: 'bob', name: 'x' }, ['id'])],
    ['his unique column', () => docs.upsert([{ slug: 'new' }, { slug: 'ten', ownerId: 'alice' }], ['slug'])],
    ['his soft-deleted row', () => docs.upsert({ slug: 'eleven', title: 'x' }, ['slug'])],
    ['a new owner', () => docs.upsert({ slug: 'one', ownerId: 'bob' }, ['slug'])],
    ['a hidden reference', () => docs.upsert({ slug: 'one', projectId: 10 }, ['slug'])],
    [
      "a builder's orUpdate",
      () =>
        docs.createQueryBuilder().insert().values({ slug: 'ten', title: 'x' }).orUpdate(['title']).execute(),
    ],
  ])('refuses %s', (_, write) => db.refuses(alice, write));

  it('never overwrites a row that clashes on another unique key', async () => {
    await db.refuses(
      alice,
      () => docs.upsert({ id: 500, slug: 'ten', title: 'x' }, ['id']),
      QueryFailedError,
    );
    if (dialect === 'mariadb')
      await db.refuses(alice, () => docs.upsert({ slug: 'TEN', title: 'x' }, ['slug']));
  });

  it('skips a row that is there under orIgnore', async () => {
    await asAlice(() =>
      docs
        .createQueryBuilder()
        .insert()
        .values([{ slug: 'ten' }, { slug: 'new' }])
        .orIgnore()
        .execute(),
    );
    expect(
      (await db.plain(Doc).find({ where: { slug: In(['ten', 'new']) }, order: { id: 'ASC' } })).map(
        ({ ownerId }) => ownerId,
      ),
    ).toEqual(['bob', 'alice']);
  });

  it('lets two calls race for one new row', async () => {
    await asAlice(() =>
      Promise.all(['x', 'y'].map((title) => docs.upsert({ slug: 'new', title }, ['slug']))),
    );
    expect(await db.plain(Doc).countBy({ slug: 'new' })).toBe(1);
  });
});

describe('transfer', () => {
  it('makes the old owner a stranger', async () => {
    await asAlice(() => docs.transfer('1', 'bob'));
    await asAlice(() => projects.transfer(2, 'carol'));
    expect(ids(await db.as(bob, () => docs.find()))).toEqual([1, 10]);
    expect(ids(await asAlice(() => tasks.find()))).toEqual([1, 2]);
    await db.refuses(alice, () => docs.transfer(1, 'alice'));
  });

  it.each<[string, () => Promise<any>, any]>([
    ["someone else's row", () => docs.transfer(10, 'alice'), AccessDeniedException],
    ['a missing row', () => docs.transfer(999, 'bob'), NotFoundException],
    ['a malformed id', () => docs.transfer('1abc', 'bob'), BadRequestException],
    ['no id', () => docs.transfer(undefined, 'bob'), BadRequestException],
    ['no new owner', () => docs.transfer(1, undefined), BadRequestException],
    ['an object as owner', () => docs.transfer(1, { id: 'bob' }), BadRequestException],
    ['an owner who does not exist', () => projects.transfer(1, 'nobody'), AccessDeniedException],
    ['an owner in another spelling', () => projects.transfer(1, 'BOB'), AccessDeniedException],
    ['an owner in another tenant', () => projects.transfer(1, 'dave'), AccessDeniedException],
    ['an entity that stores no owner', () => tasks.transfer(1, 'bob'), /stores no owner/],
  ])('refuses %s', (_, call, error) => db.refuses(alice, call, error));
});

describe('transactions', () => {
  it("join the caller's, and roll back with it", async () => {
    const work = (manager) =>
      asAlice(async () => {
        const { id } = await projects.withManager(manager).save({});
        await tasks.withManager(manager).save({ project: { id } });
        await docs.withManager(manager).update(1, { title: 'x' });
        await docs.withManager(manager).transfer(2, 'bob');
        expect(await tasks.withManager(manager).count()).toBe(4);
        throw new Error('changed my mind');
      });
    await db.refuses(alice, () => db.dataSource.transaction(work), 'changed my mind');
  });

  it("undo only the refused write inside the caller's", async () => {
    await db.dataSource.transaction((manager) =>
      asAlice(async () => {
        const inside = docs.withManager(manager);
        const outcomes = await Promise.allSettled([
          inside.save({ slug: 'kept' }),
          inside.save([{ slug: 'lost' }, { ownerId: 'bob' }]),
          inside.update(1, { slug: 'kept too' }),
          inside.insert({ slug: 'ten' }),
          inside.save({ slug: 'kept as well' }),
        ]);
        expect(outcomes.map(({ status }) => status)).toEqual([
          'fulfilled',
          'rejected',
          'fulfilled',
          'rejected',
          'fulfilled',
        ]);
      }),
    );
    const slugs = (await asAlice(() => docs.find())).map(({ slug }) => slug);
    expect(slugs.sort()).toEqual(['kept', 'kept as well', 'kept too', 'two']);
  });

  it('let calls that lock the same rows in different orders all succeed', async () => {
    const created = await asAlice(() => projects.save(Array.from({ length: 6 }, () => ({ tasks: [{}] }))));
    const calls = created.flatMap(({ id, tasks: [task] }) => [
      () => projects.save({ id, members: [{ id: 'carol' }], tasks: [{ id: task.id, points: 1 }] }),
      () => tasks.save({ id: task.id, title: 'x' }),
    ]);
    await asAlice(() => Promise.all(calls.map((call) => call())));
    expect(
      await db.plain(Task).countBy({ title: 'x', points: 1, project: { members: { id: 'carol' } } }),
    ).toBe(6);
  });

  it("keep concurrent callers' writes apart", async () => {
    const calls = Array.from({ length: 40 }, (_, index) =>
      db.as(index % 2 ? alice : bob, () => {
        if (index % 5 === 0) return docs.findBy({ title: 'refused' });
        return docs.save([
          { id: 2000 + index, title: index % 3 ? 'kept' : 'refused' },
          ...(index % 3 ? [] : [{ ownerId: 'carol' }]),
        ]);
      }),
    );
    const outcomes = await Promise.allSettled(calls);
    expect(outcomes.filter((_, index) => index % 5 === 0)).toEqual(
      Array(8).fill({ status: 'fulfilled', value: [] }),
    );
    expect(await db.plain(Doc).countBy({ title: 'refused' })).toBe(0);
    expect(await db.plain(Doc).countBy({ title: 'kept' })).toBe(21);
  });
});
