import { Injectable } from '@nestjs/common';
import * as transactional from 'typeorm-transactional';
import { Scoped } from 'nestjs-ownership';
import { In } from 'typeorm';
import { allNotes, Note, notesOf, Project, rows, Task } from '../scope/notes.js';
import { alice, bob, ids, type Started, startScoped } from '../scope/start.js';
import { dialect } from '../support/database.js';

const { addTransactionalDataSource, Propagation, runInTransaction, Transactional } = transactional;
transactional.initializeTransactionalContext({ storageDriver: transactional.StorageDriver.AUTO });

@Injectable()
class Units {
  @Transactional()
  async plain(work) {
    return work();
  }

  @Scoped()
  @Transactional()
  async scopedOutside(work) {
    return work();
  }

  @Transactional()
  @Scoped()
  async scopedInside(work) {
    return work();
  }
}

const undo = () => Promise.reject(new Error('undo'));

describe.each(['before', 'after'])('with the data source added %s the application starts', (when) => {
  let db: Started;
  let plain;

  beforeAll(async () => {
    db = await startScoped({
      rows,
      database: when === 'before' ? { onConnect: addTransactionalDataSource } : {},
      repositories: [Note, Task],
      providers: [Units],
    });
    // Like injected ones, these are made outside any transaction.
    plain = new Map([Note, Project, Task].map((entity) => [entity, db.dataSource.getRepository(entity)]));
    if (when === 'after') addTransactionalDataSource(db.dataSource);
  });
  beforeEach(() => db.reset());
  afterAll(async () => {
    transactional.deleteDataSourceByName('default');
    await db.close();
  });

  const through = (method) => (work) => db.runAs(alice, () => db.app.get(Units)[method](work));
  const plainOf = (entity) => plain.get(entity);
  const scopedOf = (entity) => db.repository(entity);

  describe.each([
    ['a scoped repository in @Transactional()', scopedOf, through('plain')],
    [
      'a scoped repository in runInTransaction',
      scopedOf,
      (work) => db.runAs(alice, () => runInTransaction(work)),
    ],
    ['a plain repository under @Scoped() @Transactional()', plainOf, through('scopedOutside')],
    ['a plain repository under @Transactional() @Scoped()', plainOf, through('scopedInside')],
  ])('%s', (_, repositoryOf, inTransaction) => {
    const run = (work) => inTransaction(async () => work(repositoryOf(Note)));

    it("reads the caller's rows alone", async () => {
      const seen = await run(async (notes) => [
        ids(await notes.find()),
        ids(await notes.createQueryBuilder('n').getMany()),
        await notes.count(),
        await notes.findOneBy({ id: 4 }),
      ]);
      expect(seen).toEqual([notesOf[alice], notesOf[alice], 3, null]);
    });

    it("updates and deletes the caller's rows alone", async () => {
      const criteria = { id: In([1, 4]) };
      expect(await db.changesBy(() => run((notes) => notes.update(criteria, { title: 'x' })))).toEqual([
        'note 1: title',
      ]);
      expect(await db.changesBy(() => run((notes) => notes.delete(criteria)))).toEqual(['note 1: removed']);
    });

    it("inserts in the caller's name alone", async () => {
      const insert = (id, ownerId) => run((notes) => notes.insert({ id, ownerId }));
      expect(await db.changesBy(() => insert(20, alice))).toEqual(['note 20: added']);
      await db.refuses(() => insert(21, bob));
    });

    it("stays scoped through the transaction's manager", async () => {
      const seen = await run(async (notes) => {
        const { manager } = db.dataSource;
        const joined = [
          notes.withManager?.(manager) ?? notes,
          manager.withRepository(notes),
          notes.extend({}),
        ];
        return [...(await Promise.all(joined.map((one) => one.find()))), await notes.manager.find(Note)];
      });
      expect(seen.map(ids)).toEqual(Array(4).fill(notesOf[alice]));
    });

    it('refuses raw SQL that names a protected table, and runs other raw SQL', async () => {
      expect(ids(await run((notes) => notes.query('SELECT id FROM tag')))).toEqual([1, 2]);
      await db.refuses(() => run((notes) => notes.query('SELECT id FROM note')), /runAsSystem/);
    });

    it('has its writes undone by a rollback', async () => {
      async function work(notes) {
        await notes.save({ id: 20, ownerId: alice });
        await notes.update({ id: 1 }, { title: 'x' });
        await notes.delete({ id: 3 });
        expect(ids(await notes.findBy({ ownerId: alice }))).toEqual([1, 5, 20]);
        await undo();
      }
      await db.refuses(() => run(work), 'undo');
    });

    it('has an earlier write undone by a refusal', async () => {
      await db.refuses(() =>
        run(async (notes) => {
          await notes.save({ id: 1, title: 'x' });
          await notes.save({ id: 4, title: 'x' });
        }),
      );
    });

    it('commits an update and a save of the same row together', async () => {
      await run(async (notes) => {
        await notes.update({ id: 1 }, { title: 'a', projectId: 3 });
        await notes.save({ id: 1, title: 'b' });
      });
      expect(await plainOf(Note).findOneBy({ id: 1 })).toMatchObject({ title: 'b', projectId: 3 });
    });

    it('judges a child by the parent that the transaction has just saved', async () => {
      const addBoth = (id, ownerId) =>
        run(async () => {
          await db.asSystem(() => plainOf(Project).save({ id, ownerId }));
          await repositoryOf(Task).save({ id, project: { id } });
        });
      expect(await db.changesBy(() => addBoth(20, alice))).toEqual(['project 20: added', 'task 20: added']);
      await db.refuses(() => addBoth(21, bob));
    });

    // sql.js has one connection, and so one transaction at a time.
    if (dialect !== 'sqljs') {
      it('is scoped in a new transaction inside, which outlives a rollback of the outer one', async () => {
        async function work(notes) {
          await notes.save({ id: 20, ownerId: alice });
          const propagation = Propagation.REQUIRES_NEW;
          await runInTransaction(() => notes.update([1, 4], { title: 'x' }), { propagation });
          await undo();
        }
        expect(await db.changesBy(() => expect(run(work)).rejects.toThrow('undo'))).toEqual([
          'note 1: title',
        ]);
      });
    }
  });

  it("scopes the data source's own builders and manager, inside a transaction and outside", async () => {
    const { dataSource } = db;
    const read = async () => [
      ids(await dataSource.createQueryBuilder(Note, 'n').getMany()),
      ids(await dataSource.createQueryBuilder().select('n').from(Note, 'n').getMany()),
      ids(await dataSource.manager.find(Note)),
    ];
    expect(await through('plain')(read)).toEqual(Array(3).fill(allNotes));
    expect(await through('scopedInside')(read)).toEqual(Array(3).fill(notesOf[alice]));
    expect(await db.scoped(alice, read)).toEqual(Array(3).fill(notesOf[alice]));
  });

  it("keeps the data source's own builders in the transaction", async () => {
    async function work() {
      const rename = db.dataSource.createQueryBuilder().update(Note).set({ title: 'x' }).whereInIds([1, 4]);
      expect((await rename.execute()).affected).toBe(1);
      await undo();
    }
    await db.refuses(() => through('scopedInside')(work), 'undo');
  });
});
