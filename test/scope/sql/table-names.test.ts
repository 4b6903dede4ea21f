import { Owned } from 'nestjs-ownership';
import {
  Column,
  Entity,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  Tree,
  TreeChildren,
  TreeParent,
} from 'typeorm';
import { dialect } from '../../support/database.js';
import { alice, bob, ids, type Started, startScoped } from '../start.js';

abstract class Row {
  @PrimaryColumn('int') id;
  @Column('int') ownerId;
}

function protectedTable(name) {
  @Entity(name)
  @Owned({ owner: 'ownerId' })
  class Named extends Row {}
  return Object.defineProperty(Named, 'name', { value: name.replace('.', '_').toUpperCase() });
}

/** Each of these is a likely name for an entity, and a word of SQL too. */
const words = ['transaction', 'commit', 'release', 'level', 'case', 'limit', 'order', 'like', 'note'];
const entities = Object.fromEntries(words.map((word) => [word, protectedTable(word)]));
const Memo = protectedTable(dialect === 'postgres' ? 'public.memo' : 'memo');

/** It has no policy, and columns with the names of protected tables. */
@Entity()
class Visit {
  @PrimaryGeneratedColumn() id;
  @Column('varchar', { default: '' }) note;
  @Column('int', { default: 0 }) level;
}

/** It has no policy. TypeORM keeps a nested set in order with raw SQL that has CASE in it. */
@Entity()
@Tree('nested-set')
class Topic {
  @PrimaryColumn('int') id;
  @TreeParent() parent;
  @TreeChildren() children;
}

const twoRows = [
  { id: 1, ownerId: alice },
  { id: 2, ownerId: bob },
];

let db: Started;

beforeAll(async () => {
  db = await startScoped({
    rows: new Map<any, object[]>([
      ...[...Object.values(entities), Memo].map((entity) => [entity, twoRows] as [any, object[]]),
      [Visit, []],
      [Topic, [{ id: 1 }]],
    ]),
  });
});
beforeEach(() => db.reset());
afterAll(() => db.close());

const quoted = (name) => db.dataSource.driver.escape(name);
const asAlice = (sql) => db.scoped(alice, () => db.dataSource.query(sql));

describe('a protected table whose name is a word of SQL', () => {
  it('lets a transaction start, nest, commit and roll back', async () => {
    const add = (manager, id) => manager.save(entities.transaction, { id, ownerId: alice });
    const work = () =>
      db.dataSource.transaction('SERIALIZABLE', async (manager) => {
        await manager.transaction((inner) => add(inner, 3));
        const undone = manager.transaction(async (inner) => {
          await add(inner, 4);
          throw new Error('Undo it.');
        });
        await expect(undone).rejects.toThrow('Undo it.');
      });
    expect(await db.changesBy(() => db.scoped(alice, work))).toEqual(['transaction 3: added']);
  });

  it.each(words)("is saved and read as the caller's, and closed to raw SQL: %s", async (word) => {
    const { manager } = db.dataSource;
    await db.scoped(alice, () => manager.save(entities[word], { id: 3, ownerId: alice }));
    expect(ids(await db.scoped(alice, () => manager.find(entities[word])))).toEqual([1, 3]);
    const { schema, database } = db.dataSource.driver;
    const qualifier = { sqljs: 'main', postgres: schema, mariadb: database }[dialect];
    for (const table of [quoted(word), `${qualifier}.${word}`])
      await expect(asAlice(`SELECT id FROM ${table}`)).rejects.toThrow(/runAsSystem/);
  });

  it.each(['BEGIN; DELETE FROM note', 'COMMIT; SELECT id FROM level', 'SELECT id FROM level'])(
    'refuses %j',
    (sql) => db.refuses(() => asAlice(sql), /runAsSystem/),
  );

  if (dialect === 'sqljs')
    it.each(['SELECT id FROM like', "SELECT l.id FROM topic, like 'l'"])(
      'refuses %j, where SQLite takes the word for a name',
      async (sql) => {
        expect(ids(await db.dataSource.query(sql))).toEqual([1, 2]);
        await db.refuses(() => asAlice(sql), /runAsSystem/);
        const source = () => db.dataSource.createQueryBuilder().select('s.id').from(`(${sql})`, 's');
        await db.refuses(() => db.scoped(alice, () => source().getRawMany()), /raw SQL/);
      },
    );

  it.each([
    'SELECT CASE WHEN id = 1 THEN 1 END AS id FROM topic ORDER BY id LIMIT 1',
    "SELECT id FROM topic WHERE 'ab' LIKE 'a%'",
  ])("runs %j, also as a builder's source", async (sql) => {
    const source = () => db.dataSource.createQueryBuilder().select('s.id', 'id').from(`(${sql})`, 's');
    expect(ids(await asAlice(sql))).toEqual([1]);
    expect(ids(await db.scoped(alice, () => source().getRawMany()))).toEqual([1]);
  });

  it('lets a nested set with no policy grow', async () => {
    const add = () => db.dataSource.manager.save(Topic, { id: 2, parent: { id: 1 } });
    expect(await db.changesBy(() => db.scoped(alice, add))).toContain('topic 2: added');
  });
});

describe('a column with the name of a protected table, in an entity with no policy,', () => {
  it('is written and read in every way', async () => {
    const visits = db.dataSource.getRepository<any>(Visit);
    await db.scoped(alice, async () => {
      const { id } = await visits.save({ note: 'a' });
      await visits.save({ id, note: 'b' });
      await visits.insert({ note: 'c' });
      await visits.upsert({ id, note: 'd' }, ['id']);
      await visits.update({ note: 'd' }, { note: 'e' });
      await visits.increment({ note: 'e' }, 'level', 2);
      await visits.delete({ note: 'c' });
      expect(await visits.findBy({ level: 2 })).toMatchObject([{ note: 'e' }]);
      expect(await visits.sum('level')).toBe(2);
    });
  });

  it('is written by raw SQL, where it cannot be qualified', async () => {
    await asAlice("INSERT INTO visit (id, note, level) VALUES (7, 'a', 1)");
    await asAlice("UPDATE visit SET note = 'b', level = 2 WHERE note = 'a'");
    const onConflict =
      dialect === 'mariadb'
        ? 'DUPLICATE KEY UPDATE level = 3'
        : 'CONFLICT (id) DO UPDATE SET level = excluded.level';
    await asAlice(`INSERT INTO visit (id, level) VALUES (7, 3) ON ${onConflict}`);
    expect(await db.dataSource.manager.find(Visit)).toEqual([{ id: 7, note: 'b', level: 3 }]);
  });

  it.each([
    'INSERT INTO visit (id, level) SELECT id, id FROM note',
    'INSERT INTO visit (SELECT id, id, id FROM note)',
    'INSERT INTO visit (SELECT 1, 2, 3 FROM topic, note)',
    'INSERT INTO visit (TABLE note)',
    'INSERT INTO note (id) VALUES (9)',
    'UPDATE visit SET level = (SELECT MAX(id) FROM note)',
    'SELECT 1 WHERE (2, 2) IN note = 1',
    'SELECT 1 WHERE (2, 2) IN main.note = 1',
  ])('does not open the table to %j', (sql) => db.refuses(() => asAlice(sql), /runAsSystem/));
});

if (dialect === 'postgres')
  it("protects a table whose entity has the schema in the table's name", async () => {
    expect(ids(await db.scoped(alice, () => db.dataSource.manager.find(Memo)))).toEqual([1]);
    for (const table of ['memo', 'public.memo', '"public"."memo"']) {
      const sql = `SELECT id FROM ${table}`;
      const source = () => db.dataSource.createQueryBuilder().select('s.id').from(`(${sql})`, 's');
      await expect(asAlice(sql)).rejects.toThrow(/runAsSystem/);
      await expect(db.scoped(alice, () => source().getRawMany())).rejects.toThrow(/raw SQL/);
    }
  });
