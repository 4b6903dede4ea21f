import { Owned, ScopedRepository } from 'nestjs-ownership';
import { Column, Entity, PrimaryColumn, Raw, Repository } from 'typeorm';
import { dialect } from '../../support/database.js';
import { allNotes, Note, notesOf, Project, rows, Tag, Task } from '../notes.js';
import { alice, anyError, bob, ids, type Started, startScoped } from '../start.js';

@Entity()
@Owned({ owner: 'ownerId' })
class Worker {
  @PrimaryColumn('int') id;
  @Column('int') ownerId;
  @Column('varchar') union;
}

const workers = [
  { id: 1, ownerId: alice, union: 'north' },
  { id: 2, ownerId: bob, union: 'north' },
  { id: 3, ownerId: alice, union: 'south' },
];

let db: Started;
let notes;

beforeAll(async () => {
  db = await startScoped({
    rows: new Map([...rows, [Worker, workers]]),
    repositories: [Note, Project, Task, Worker],
  });
  notes = db.repository(Note);
});
beforeEach(() => db.reset());
afterAll(() => db.close());

const asAlice = (work) => db.runAs(alice, work);

describe('a scoped repository', () => {
  it('is a Repository, though not every Repository is a scoped one', () => {
    expect(notes).toBeInstanceOf(Repository);
    expect(notes).toBeInstanceOf(ScopedRepository);
    expect(db.dataSource.getRepository(Note)).not.toBeInstanceOf(ScopedRepository);
  });

  it('stays scoped when it is extended, once or twice, and through withRepository', async () => {
    const extended = notes.extend({
      all() {
        return this.createQueryBuilder('n').getMany();
      },
    });
    for (const repository of [
      extended,
      extended.extend({}),
      db.dataSource.manager.withRepository(extended),
    ]) {
      for (const caller of [alice, bob]) {
        expect(ids(await db.runAs(caller, () => repository.all()))).toEqual(notesOf[caller]);
        expect(ids(await db.runAs(caller, () => repository.find()))).toEqual(notesOf[caller]);
      }
    }
  });

  it('has a manager that is scoped for every entity', async () => {
    expect(ids(await asAlice(() => notes.manager.find(Project)))).toEqual([1, 3]);
    expect(ids(await asAlice(() => notes.manager.getRepository(Project).find()))).toEqual([1, 3]);
    expect(ids(await asAlice(() => notes.manager.find(Tag)))).toEqual([1, 2]);

    const rename = (id) => asAlice(() => notes.manager.save(Note, { id, title: 'x' }));
    expect(await db.changesBy(() => rename(1))).toEqual(['note 1: title']);
    await db.refuses(() => rename(4));
  });

  it("scopes its manager's transaction, which can roll back", async () => {
    const renameAll = (then) =>
      asAlice(() =>
        notes.manager.transaction(async (manager) => {
          expect(ids(await manager.find(Note))).toEqual(notesOf[alice]);
          await manager.update(Note, [1, 4], { title: 'x' });
          await manager.save(Note, { id: 20, ownerId: alice });
          return then();
        }),
      );
    await db.refuses(() => renameAll(() => Promise.reject(new Error('undo'))), 'undo');
    expect(await db.changesBy(() => renameAll(() => {}))).toEqual(['note 1: title', 'note 20: added']);
  });

  it('leaves the plain repository and manager beside it unscoped', async () => {
    await asAlice(async () => {
      const { manager } = db.dataSource;
      const found = await Promise.all([notes.find(), manager.find(Note), manager.getRepository(Note).find()]);
      expect(found.map(ids)).toEqual([notesOf[alice], allNotes, allNotes]);
    });
  });

  it('throws with no security context, also through its manager and an extension', async () => {
    for (const read of [() => notes.find(), () => notes.manager.find(Note), () => notes.extend({}).find()]) {
      await expect((async () => read())()).rejects.toThrow(/runAs/);
      expect(ids(await db.asSystem(read))).toEqual(allNotes);
    }
  });

  it('runs raw SQL unless it names a protected table', async () => {
    const [{ one }] = await asAlice(() => notes.query('SELECT 1 AS one'));
    expect(Number(one)).toBe(1);
    expect(await asAlice(() => notes.sql`SELECT id FROM tag WHERE name = ${'red'}`)).toEqual([{ id: 1 }]);
    await db.refuses(() => asAlice(() => notes.query('SELECT * FROM note')), /runAsSystem/);
    await db.refuses(() => asAlice(() => notes.sql`DELETE FROM task`), /runAsSystem/);
    await db.refuses(() => asAlice(() => notes.manager.query('SELECT * FROM project')), /runAsSystem/);
  });

  // sql.js has one connection, which a scoped call and a plain one share.
  it('does not swallow a plain write that is made while it reads', async () => {
    let isSaved = false;
    const reading = asAlice(async () => {
      do expect(ids(await notes.find())).toEqual(notesOf[alice]);
      while (!isSaved);
    });
    const saving = db.dataSource.manager.save(Note, { id: 4, title: 'x' }).finally(() => (isSaved = true));
    await Promise.all([reading, saving]);
    expect(await db.dataSource.manager.findOneBy(Note, { id: 4 })).toMatchObject({ title: 'x' });
  });
});

describe.each([
  ['a scoped repository', (entity) => db.repository(entity), asAlice],
  [
    'a plain repository under @Scoped()',
    (entity) => db.dataSource.getRepository(entity),
    (work) => db.scoped(alice, work),
  ],
])('%s', (_, repositoryOf, run) => {
  const builder = (entity, alias?) => repositoryOf(entity).createQueryBuilder(alias);

  it('refuses to clear a table', async () => {
    await db.refuses(() => run(() => repositoryOf(Task).clear()), anyError);
    await db.refuses(() => run(() => repositoryOf(Note).manager.clear(Task)), anyError);
    const changes = await db.changesBy(() => db.asSystem(() => db.dataSource.manager.clear(Task)));
    expect(changes).toEqual(['task 1: removed', 'task 2: removed']);
  });

  it("scopes one builder's SQL inside another, with no setParameters", async () => {
    const found = await run(() => {
      const inner = builder(Note, 'n').select('n.projectId');
      return builder(Project, 'p').where(`p.id IN (${inner.getQuery()})`).getMany();
    });
    // Project 2 is Bob's, and project 3 holds only a note of his.
    expect(ids(found)).toEqual([1]);
  });

  it("scopes one builder's SQL inside another, with setParameters", async () => {
    const found = await run(() => {
      const inner = builder(Note, 'n').select('n.projectId').where('n.id > :least', { least: 2 });
      return builder(Project, 'p')
        .where(`p.id IN (${inner.getQuery()})`)
        .setParameters(inner.getParameters())
        .getMany();
    });
    expect(ids(found)).toEqual([1]);
  });

  it("loads a row's readable children through relation()", async () => {
    const found = await run(() => builder(Project).relation('notes').of(1).loadMany());
    expect(ids(found)).toEqual([1, 5]);
  });

  it("loads a row's parent through relation(), unless it is hidden", async () => {
    const projectOf = (id) => run(() => builder(Note).relation('project').of(id).loadOne());
    expect(await projectOf(1)).toMatchObject({ id: 1 });
    expect(await projectOf(3)).toBeFalsy();
  });

  it('does not tell the parent of a hidden row through relation()', async () => {
    const projectOf = (id) => run(() => builder(Note).relation('project').of(id).loadOne());
    expect(await projectOf(5)).toMatchObject({ id: 1 });
    expect(await projectOf(4)).toBeFalsy();
  });

  it("does not take a property named union for SQL's UNION", async () => {
    const found = await run(() =>
      builder(Worker, 'w').where('w.union = :name', { name: 'north' }).orderBy('w.union').getMany(),
    );
    expect(ids(found)).toEqual([1]);
  });

  // SQLite has no row locks.
  if (dialect !== 'sqljs') {
    it('locks rows that are loaded with a required relation', async () => {
      const { dataSource } = db;
      const plain = dataSource.createQueryBuilder(Task, 't').setFindOptions({ relations: { project: true } });
      // TypeORM 0.3 joins even a required relation with LEFT JOIN, whose side PostgreSQL cannot lock.
      const tables = dialect === 'postgres' && plain.getQuery().includes('LEFT JOIN') ? ['task'] : undefined;
      const lock = { mode: 'pessimistic_write', tables };
      const tryLock = (id) =>
        db.asSystem(() => dataSource.query(`SELECT id FROM task WHERE id = ${id} FOR UPDATE NOWAIT`));
      await run(() =>
        dataSource.transaction(async (manager) => {
          const tasks = repositoryOf(Task);
          const joined = tasks.withManager?.(manager) ?? manager.withRepository(tasks);
          const found = await joined.find({
            relations: { project: true },
            lock,
          });
          expect(found).toMatchObject([{ id: 1, project: { id: 1 } }]);
          await expect(tryLock(1)).rejects.toThrow(/lock/i);
        }),
      );
      expect(await tryLock(1)).toHaveLength(1);
    });
  }
});

describe("a plain repository that is used during a scoped repository's call", () => {
  it('is scoped too, in a Raw condition', async () => {
    // Bob's note 4 is in Alice's project 1, and so is her note 5.
    const projectOf = (note) =>
      db.dataSource
        .getRepository(Note)
        .createQueryBuilder('n')
        .select('n.projectId')
        .where(`n.id = ${note}`)
        .getQuery();
    const find = (note) =>
      db.repository(Project).findBy({ id: Raw((id) => `${id} IN (${projectOf(note)})`) });
    expect(ids(await db.runAs(alice, () => find(5)))).toEqual([1]);
    expect(await db.runAs(alice, () => find(4))).toEqual([]);
  });

  it("is scoped too, in the data source's logger", async () => {
    const { logger } = db.dataSource;
    let count;
    logger.logQuery = () => {
      delete logger.logQuery;
      count = db.dataSource.getRepository(Note).count();
    };
    expect(ids(await db.runAs(alice, () => db.repository(Project).find()))).toEqual([1, 3]);
    expect(await count).toBe(3);
  });
});
