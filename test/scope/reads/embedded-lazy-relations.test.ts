import { Owned } from 'nestjs-ownership';
import { Column, Entity, JoinTable, ManyToMany, PrimaryColumn } from 'typeorm';
import { alice, bob, ids, type Started, startScoped } from '../start.js';

@Entity()
@Owned({ owner: 'ownerId' })
class Book {
  @PrimaryColumn('int') id;
  @Column('int') ownerId;
}

class Display {
  @Column('varchar', { default: '' }) label;
  @ManyToMany(() => Book, { lazy: true }) @JoinTable({ name: 'showing' }) books;
}

/** TypeORM puts the getter of `display.books` on the shelf itself, as `books`. */
@Entity()
@Owned({ owner: 'ownerId' })
class Shelf {
  @PrimaryColumn('int') id;
  @Column('int') ownerId;
  // With a lazy list in the embedded object, TypeORM starts only if a new entity has that object.
  @Column(() => Display) display = new Display();
}

let db: Started;

beforeAll(async () => {
  db = await startScoped({
    rows: new Map<any, object[]>([
      [Book, [alice, bob].map((id) => ({ id, ownerId: id }))],
      [Shelf, []],
    ]),
    repositories: [Shelf],
  });
  // TypeORM's `insert` throws for such an entity.
  await db.dataSource.query("INSERT INTO shelf VALUES (1, 1, '')");
  await db.dataSource.query('INSERT INTO showing VALUES (1, 1), (1, 2)');
});
afterAll(() => db.close());

const sources = {
  loaded: (shelves) => shelves.findOneBy({ id: 1 }),
  saved: (shelves) => shelves.save(Object.assign(new Shelf(), { id: 1, display: { label: 'x' } })),
  created: (shelves) => shelves.create({ id: 1, display: {} }),
  merged: (shelves) => shelves.merge(Object.assign(new Shelf(), { display: {} }), { id: 1, display: {} }),
  preloaded: (shelves) => shelves.preload({ id: 1, display: { label: 'x' } }),
};

describe.each(Object.entries(sources))('a lazy relation in an embedded object of a %s row', (_, source) => {
  const plain = () => source(db.dataSource.getRepository(Shelf));

  it('holds every row outside a scope', async () => {
    expect(ids(await (await plain()).books)).toEqual([1, 2]);
  });

  it.each([
    ['a scoped repository', () => db.runAs(alice, () => source(db.repository(Shelf)))],
    ['@Scoped()', () => db.scoped(alice, plain)],
  ])("holds the caller's rows alone after a call through %s", async (_, get) => {
    const shelf = await get();
    expect(await shelf.display.books).toBeUndefined();
    expect(ids(await db.runAs(alice, () => shelf.books))).toEqual([1]);
  });
});
