import { paginate, paginateRaw, paginateRawAndEntities } from 'nestjs-typeorm-paginate';
import { Note, rows } from '../scope/notes.js';
import { alice, bob, type Started, startScoped } from '../scope/start.js';

let db: Started;

beforeAll(async () => {
  db = await startScoped({ rows, repositories: [Note] });
});
afterAll(() => db.close());

const ordered = (notes) => notes.createQueryBuilder('n').orderBy('n.id');

const pagers = {
  'a repository': (notes, options) => paginate(notes, options, { order: { id: 'ASC' } }),
  'a builder': (notes, options) => paginate(ordered(notes), options),
  'a builder with parameters': (notes, options) =>
    paginate(ordered(notes).where('n.id < :most', { most: 99 }).orWhere('n.id = :id', { id: 4 }), options),
  'a builder with a join': (notes, options) =>
    paginate(ordered(notes).leftJoinAndSelect('n.project', 'p'), options),
  'raw rows': (notes, options) => paginateRaw(ordered(notes).select('n.id', 'id'), options),
  'raw rows and entities': async (notes, options) =>
    (await paginateRawAndEntities(ordered(notes), options))[0],
};

describe.each([
  [
    'a plain repository under @Scoped()',
    (caller, work) => db.scoped(caller, () => work(db.dataSource.getRepository(Note))),
  ],
  ['a scoped repository', (caller, work) => db.runAs(caller, () => work(db.repository(Note)))],
])('%s', (_, run) => {
  it.each(Object.entries(pagers))("gives full pages and the caller's total for %s", async (_, pager) => {
    async function page(caller, page) {
      const { items, meta } = await run(caller, (notes) => pager(notes, { page, limit: 2 }));
      return { ids: items.map(({ id }) => id), total: meta.totalItems };
    }
    expect(await page(alice, 1)).toEqual({ ids: [1, 3], total: 3 });
    expect(await page(alice, 2)).toEqual({ ids: [5], total: 3 });
    expect(await page(bob, 1)).toEqual({ ids: [2, 4], total: 3 });
  });
});
