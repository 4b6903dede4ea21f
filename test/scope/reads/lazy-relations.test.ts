import { setImmediate } from 'node:timers/promises';
import { Owned } from 'nestjs-ownership';
import { Column, Entity, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { alice, bob, ids, type Started, startScoped } from '../start.js';

@Entity()
@Owned({ owner: 'ownerId' })
class Shelf {
  @PrimaryColumn('int') id;
  @Column('int') ownerId;
  @Column('varchar', { default: '' }) name;
  @OneToMany(() => Book, (book) => book.shelf, { lazy: true }) books;
}

@Entity()
@Owned({ owner: 'ownerId', rules: { read: '@library.isOpen() and isOwner()' } })
class Book {
  @PrimaryColumn('int') id;
  @Column('int') ownerId;
  @ManyToOne(() => Shelf, (shelf) => shelf.books, { lazy: true }) shelf;
}

@Entity()
@Owned({ owner: 'ownerId' })
class Worker {
  @PrimaryColumn('int') id;
  @Column('int') ownerId;
  @ManyToOne(() => Shelf) shelf;
}

const library = {
  failure: undefined,
  isOpen() {
    if (this.failure) throw this.failure;
    return true;
  },
};

let db: Started;

beforeAll(async () => {
  const owned = (id, ownerId, shelf?) => ({ id, ownerId, ...(shelf && { shelf: { id: shelf } }) });
  db = await startScoped({
    rows: new Map<any, object[]>([
      [Shelf, [owned(1, alice), owned(2, bob)]],
      [Book, [owned(1, alice, 1), owned(2, bob, 1), owned(3, alice, 2), owned(4, bob, 2)]],
      [Worker, [owned(1, alice, 1)]],
    ]),
    repositories: [Shelf, Book, Worker],
    providers: [{ provide: 'library', useValue: library }],
  });
});
beforeEach(() => db.reset());
afterAll(() => db.close());

/** The rejections that nobody handles during `work`. Each of them would end an application's process. */
async function unhandledDuring(work) {
  const unhandled = [];
  const record = (reason) => unhandled.push(reason);
  process.on('unhandledRejection', record);
  try {
    await work();
    await setImmediate();
  } finally {
    process.off('unhandledRejection', record);
  }
  return unhandled;
}

describe.each([
  ['a scoped repository', (entity) => db.repository(entity), (work) => db.runAs(alice, work)],
  ['@Scoped()', (entity) => db.dataSource.getRepository(entity), (work) => db.scoped(alice, work)],
])('a lazy relation, through %s,', (_, repositoryOf, run) => {
  const shelves = () => repositoryOf(Shelf);
  const loadShelf = () => shelves().findOneBy({ id: 1 });
  const newShelf = (values) => Object.assign(new Shelf(), values);
  const preloadWorker = (shelf) => repositoryOf(Worker).preload({ id: 1, shelf: { id: shelf } });

  const sources: Record<string, () => any> = {
    loaded: loadShelf,
    saved: () => shelves().save(newShelf({ id: 1, name: 'x' })),
    'saved in a list': async () => (await shelves().save([newShelf({ id: 1, name: 'x' })]))[0],
    created: () => shelves().create({ id: 1 }),
    merged: () => shelves().merge(new Shelf(), { id: 1 }),
    preloaded: () => shelves().preload({ id: 1, name: 'x' }),
    joined: async () => (await repositoryOf(Worker).find({ relations: { shelf: true } }))[0].shelf,
    'created inside another': () => repositoryOf(Worker).create({ id: 1, shelf: { id: 1 } }).shelf,
    'preloaded inside another': async () => (await preloadWorker(1)).shelf,
    'loaded lazily itself': async () => (await repositoryOf(Book).findOneBy({ id: 1 })).shelf,
  };

  it.each(Object.keys(sources))("holds the caller's rows alone on a row that was %s", async (source) => {
    expect(ids(await run(async () => (await sources[source]()).books))).toEqual([1]);
  });

  it("holds no stranger's row on a hidden parent that preload was given", async () => {
    const books = await run(async () => (await preloadWorker(2)).shelf.books);
    expect(ids(books)).not.toContain(4);
  });

  it('gives null for a hidden parent', async () => {
    const shelfOf = (id) => run(async () => (await repositoryOf(Book).findOneBy({ id })).shelf);
    expect(await shelfOf(1)).toMatchObject({ id: 1 });
    expect(await shelfOf(3)).toBeNull();
  });

  it('stays scoped after the call that loaded the row, for whoever is the caller then', async () => {
    const [first, second] = [await run(loadShelf), await run(loadShelf)];
    expect(ids(await db.runAs(alice, () => first.books))).toEqual([1]);
    expect(ids(await db.runAs(bob, () => second.books))).not.toContain(1);
  });

  it('throws with no security context, and leaves no rejection unhandled', async () => {
    const shelf = await run(loadShelf);
    expect(await unhandledDuring(() => expect((async () => shelf.books)()).rejects.toThrow())).toEqual([]);
  });

  it('throws when a rule fails, and leaves no rejection unhandled', async () => {
    library.failure = new Error('The library is on fire.');
    try {
      const load = () => run(async () => (await loadShelf()).books);
      expect(await unhandledDuring(() => expect(load()).rejects.toThrow())).toEqual([]);
    } finally {
      library.failure = undefined;
    }
  });

  it('throws when the database fails, and leaves no rejection unhandled', async () => {
    await db.dataSource.query('ALTER TABLE book RENAME TO away');
    try {
      const load = () => run(async () => (await loadShelf()).books);
      expect(await unhandledDuring(() => expect(load()).rejects.toThrow(/book/))).toEqual([]);
    } finally {
      await db.dataSource.query('ALTER TABLE away RENAME TO book');
    }
  });
});
