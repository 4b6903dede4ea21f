// Reads of books, whose owner is a column: under a scope, with that condition by hand, and outside any scope.
import assert from 'node:assert/strict';
import { DataSource, type Repository } from 'typeorm';
import { CALLERS, ownerOfBook } from '../harness/callers.js';
import { serve, turn, workerSettings } from '../harness/serve.js';
import { type ApplicationSettings, dataSourceOptions, startApplication, timed } from './application.js';
import { Book } from './book.entity.js';

const settings = workerSettings<ApplicationSettings>();
const { dataSource, as } = await startApplication(settings, [Book]);
const books = dataSource.getRepository(Book);

let calls = 0;
const nextId = (): number => ((calls++ * 7919) % settings.rows) + 1;
const byHand = (ownerId: string) => (settings.isSecured ? {} : { ownerId });

const one = (id: number, caller: string) => as(caller, () => books.findOneBy({ id, ...byHand(caller) }));
const page = (caller: string) =>
  as(caller, () => books.find({ where: byHand(caller), order: { id: 'ASC' }, take: 20 }));

assert.equal((await one(7, ownerOfBook(8))).result, null);
assert.deepEqual((await page('stranger')).result, []);

const READS = {
  async one(id: number) {
    const { result, milliseconds } = await one(id, ownerOfBook(id));
    assert.equal(result?.title, `Book ${id}`);
    return milliseconds;
  },
  async page(id: number) {
    const { result, milliseconds } = await page(ownerOfBook(id));
    const first = id % CALLERS || CALLERS;
    assert.ok(result.length === 20 && result.every((book, nth) => book.id === first + nth * CALLERS));
    return milliseconds;
  },
};

const UNSCOPED = {
  one: async (from: Repository<Book>, id: number) => (await from.findOneBy({ id }))?.id === id,
  save: async (from: Repository<Book>, id: number) => (await from.save({ id, pages: -calls })).id === id,
};

// No provider holds this data source, so the package does not know it.
const unknown = await new DataSource(dataSourceOptions(settings, [Book])).initialize();
const REPOSITORIES = { known: books, unknown: unknown.getRepository(Book) };

serve({
  turn: (read: keyof typeof READS) => turn(() => READS[read](nextId())),
  unscopedTurn: (call: keyof typeof UNSCOPED, source: keyof typeof REPOSITORIES) =>
    turn(async () => {
      // The first books stay as they are, for the rows that compare them with what was stored.
      const id = Math.max(nextId(), CALLERS);
      const { result, milliseconds } = await timed(() => UNSCOPED[call](REPOSITORIES[source], id));
      assert.ok(result);
      return milliseconds;
    }),
});
