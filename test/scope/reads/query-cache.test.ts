import { Column, Entity, ManyToOne, PrimaryColumn } from 'typeorm';
import { allNotes, Note, notesOf, rows, Tag } from '../notes.js';
import { alice, bob, ids, type Started, startScoped } from '../start.js';

/** It has no policy, and a column with the name of a protected table. */
@Entity()
class Visit {
  @PrimaryColumn('int') id;
  @Column('varchar', { default: '' }) note;
  @ManyToOne(() => Tag) tag;
}

const anHour = 3_600_000;
let db: Started;
let manager;

beforeAll(async () => {
  db = await startScoped({
    rows: new Map<any, object[]>([...rows, [Visit, [{ id: 1, tag: { id: 1 } }]]]),
    database: { cache: { duration: anHour } },
  });
  ({ manager } = db.dataSource);
});
// On TypeORM 0.3, `queryResultCache.clear()` never releases its connection.
beforeEach(() => manager.query(`DELETE FROM ${cacheTable()}`));
afterAll(() => db.close());

const cacheTable = () => db.dataSource.driver.escape('query-result-cache');
const cached = () => manager.query(`SELECT id FROM ${cacheTable()}`);
const tags = () => manager.createQueryBuilder(Tag, 'tag');

/** Each gives the ids of the notes that it reached. */
const reads = {
  'a find': async (id) => ids(await manager.find(Note, { cache: id ? { id, milliseconds: anHour } : true })),
  'a join from an entity with no policy': async (id) => {
    const joined = tags().innerJoin(Note, 'n', 'tag.id = 1').select('n.id', 'id');
    return ids(await joined.cache(id ?? true).getRawMany());
  },
  'a subquery': async (id) => {
    const inner = (builder) => builder.select('n.id', 'id').from(Note, 'n');
    const outer = manager.createQueryBuilder().select('found.id', 'id').from(inner, 'found');
    return ids(await outer.cache(id ?? true).getRawMany());
  },
};

describe.each(Object.entries(reads))('%s', (_, read) => {
  it.each([undefined, 'notes'])('does not read what an unscoped call has cached (id: %s)', async (id) => {
    expect(await read(id)).toEqual(allNotes);
    expect(await cached()).toHaveLength(1);
    expect(await db.scoped(alice, () => read(id))).toEqual(notesOf[alice]);
  });

  it.each([undefined, 'notes'])('does not fill the cache (id: %s)', async (id) => {
    for (const caller of [alice, bob])
      expect(await db.scoped(caller, () => read(id))).toEqual(notesOf[caller]);
    expect(await cached()).toEqual([]);
  });
});

it('keeps a count out of the cache', async () => {
  const count = () => manager.count(Note, { cache: { id: 'total', milliseconds: anHour } });
  expect(await db.scoped(alice, count)).toBe(3);
  expect(await count()).toBe(6);
  expect(await db.scoped(alice, count)).toBe(3);
});

it('caches a statement that touches no protected table', async () => {
  const nameOfTag = async () => (await manager.findOne(Tag, { where: { id: 1 }, cache: true })).name;
  expect(await db.scoped(alice, nameOfTag)).toBe('red');
  await manager.update(Tag, 1, { name: 'blue' });
  expect(await db.scoped(alice, nameOfTag)).toBe('red');
});

it('keeps out of a cache that is on for every statement', async () => {
  const other = await startScoped({ rows, database: { cache: { alwaysEnabled: true, duration: anHour } } });
  try {
    const { manager } = other.dataSource;
    expect(await other.scoped(alice, () => manager.countBy(Note, { title: 'x' }))).toBe(0);
    await manager.update(Note, [1, 4], { title: 'x' });
    expect(await other.scoped(alice, () => manager.countBy(Note, { title: 'x' }))).toBe(1);
  } finally {
    await other.close();
  }
});

it.each([true, 'notes'])(
  'does not answer, under a scope, for a builder that was made outside it (%s)',
  async (id) => {
    const kept = manager.createQueryBuilder(Note, 'n').cache(id);
    expect(ids(await kept.getMany())).toEqual(allNotes);
    await expect(db.scoped(alice, () => kept.getMany())).rejects.toThrow(/runAsSystem/);
  },
);

it.each([false, true])(
  'loads a page of an entity with no policy, whatever its names (cache: %s)',
  async (cache) => {
    const page = () =>
      manager
        .createQueryBuilder(Visit, 'v')
        .leftJoinAndSelect('v.tag', 't')
        .where("v.note <> '\\\\'")
        .take(5)
        .cache(cache)
        .getMany();
    const found = () => manager.find(Visit, { relations: { tag: true }, take: 5, cache });
    for (const read of [page, page, found, found])
      expect(await db.scoped(alice, read)).toEqual([
        { id: 1, note: '', tag: { id: 1, name: expect.any(String) } },
      ]);
    expect((await cached()).length > 0).toBe(cache);
  },
);
