import { IsNull } from 'typeorm';
import { Note, notesOf, rows, Tag } from '../notes.js';
import { alice, anyError, bob, ids, type Started, startScoped } from '../start.js';

const loose = [
  { id: 7, ownerId: alice, title: '', projectId: null },
  { id: 8, ownerId: bob, title: '', projectId: null },
];

function application(database) {
  const started = {} as Started;
  beforeAll(async () => {
    const withLoose = new Map([...rows, [Note, [...rows.get(Note), ...loose]]]);
    Object.assign(started, await startScoped({ rows: withLoose, database, repositories: [Note] }));
  });
  afterAll(() => started.close());
  return started;
}

const calls = Object.entries({
  findBy: (notes, projectId) => notes.findBy({ projectId }),
  findOne: (notes, projectId) => notes.findOne({ where: { projectId } }),
  countBy: (notes, projectId) => notes.countBy({ projectId }),
  'one of several conditions': (notes, projectId) => notes.findBy([{ id: 1 }, { projectId }]),
  "a relation's condition": (notes, id) => notes.findBy({ project: { id } }),
  "a builder's where": (notes, projectId) => notes.createQueryBuilder('n').where({ projectId }).getMany(),
  update: (notes, projectId) => notes.update({ ownerId: alice, projectId }, { title: 'x' }),
  delete: (notes, projectId) => notes.delete({ ownerId: alice, projectId }),
});

describe('with no setting on the data source', () => {
  const db = application({});
  const run = (call, value) => db.scoped(alice, () => call(db.dataSource.getRepository(Note), value));

  it.each(calls)('throws on undefined and null in %s', async (_, call) => {
    await db.reset();
    await db.refuses(() => run(call, undefined), anyError);
    await db.refuses(() => run(call, null), anyError);
    await expect(run(call, 1)).resolves.toBeDefined();
  });

  it('takes IsNull()', async () => {
    await db.reset();
    expect(ids(await run((notes, projectId) => notes.findBy({ projectId }), IsNull()))).toEqual([7]);
  });

  it.each([undefined, null])('leaves %s to TypeORM on an entity with no policy', async (name) => {
    const find = () => db.dataSource.manager.findBy(Tag, { name }).then(ids, ({ message }) => message);
    expect(await db.scoped(alice, find)).toEqual(await find());
  });
});

describe('where the data source sets invalidWhereValuesBehavior', () => {
  const db = application({ invalidWhereValuesBehavior: { undefined: 'ignore', null: 'sql-null' } });

  it("follows the setting under @Scoped(), within the caller's rows", async () => {
    const find = (projectId) => db.scoped(alice, () => db.dataSource.manager.findBy(Note, { projectId }));
    expect(ids(await find(undefined))).toEqual([...notesOf[alice], 7]);
    expect(ids(await find(null))).toEqual([7]);
  });

  describe.each(['runAs', 'scoped'])('a scoped repository inside %s', (method) => {
    it.each(calls)('throws all the same in %s', async (_, call) => {
      const run = (value) => db[method](alice, () => call(db.repository(Note), value));
      await db.refuses(() => run(undefined), anyError);
      await db.refuses(() => run(null), anyError);
      await expect(run(1)).resolves.toBeDefined();
      await db.reset();
    });
  });
});
