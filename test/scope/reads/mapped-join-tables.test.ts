import { Owned } from 'nestjs-ownership';
import { Entity, JoinTable, ManyToMany, PrimaryColumn } from 'typeorm';
import { alice, bob, ids, type Started, startScoped } from '../start.js';

@Entity()
class Reader {
  @PrimaryColumn('int') id;
  @ManyToMany(() => Article, (article) => article.readers) articles;
}

@Entity()
class Article {
  @PrimaryColumn('int') id;
  @ManyToMany(() => Reader, (reader) => reader.articles) @JoinTable({ name: 'bookmark' }) readers;
}

/** The join table as an entity. Neither of its ends has a policy. */
@Entity({ name: 'bookmark', synchronize: false })
@Owned({ owner: 'readerId' })
class Bookmark {
  @PrimaryColumn('int') articleId;
  @PrimaryColumn('int') readerId;
}

let db: Started;

beforeAll(async () => {
  const readers = [{ id: alice }, { id: bob }];
  db = await startScoped({
    rows: new Map<any, object[]>([
      [Reader, readers],
      [Article, [{ id: 1, readers }]],
      [Bookmark, []],
    ]),
  });
});
afterAll(() => db.close());

const articles = () => db.dataSource.getRepository<any>(Article);
const readersBy = (options) => async () => (await articles().find(options))[0].readers;

describe('a join table that is also a protected entity', () => {
  it.each(
    Object.entries({
      'a join': readersBy({ relations: { readers: true } }),
      'a page': readersBy({ relations: { readers: true }, take: 1 }),
      'a query of its own': readersBy({ relations: { readers: true }, relationLoadStrategy: 'query' }),
      'relation ids': readersBy({ loadRelationIds: { disableMixedMap: true } }),
      'relation()': () => articles().createQueryBuilder().relation('readers').of(1).loadMany(),
      "the table's name": () =>
        db.dataSource.createQueryBuilder().select('b.readerId', 'id').from('bookmark', 'b').getRawMany(),
      'a condition on the other end': () =>
        db.dataSource.manager.findBy<any>(Reader, { articles: { id: 1 } }),
    }),
  )("gives the caller's links alone through %s", async (_, read) => {
    expect(ids(await read())).toEqual([alice, bob]);
    expect(ids(await db.scoped(alice, read))).toEqual([alice]);
  });

  it("does not lose a stranger's link when a loaded list is saved", async () => {
    const resave = async () => articles().save(await articles().find({ relations: { readers: true } }));
    await db.refuses(() => db.scoped(alice, resave));
  });
});
