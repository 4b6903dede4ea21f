import { Owned } from 'nestjs-ownership';
import { Column, Entity, JoinTable, ManyToMany, PrimaryColumn } from 'typeorm';
import { dialect } from '../../support/database.js';
import { allNotes, rows } from '../notes.js';
import { alice, ids, type Started, startScoped } from '../start.js';
import { canStream, collect } from '../streams.js';

/** It has no policy, its table's name starts like a protected one's, and a column has that very name. */
@Entity()
class Notebook {
  @PrimaryColumn('int') id;
  @Column('varchar', { default: '' }) note;
}

@Entity()
class Person {
  @PrimaryColumn('int') id;
}

@Entity()
@Owned({ owner: 'members' })
class Team {
  @PrimaryColumn('int') id;
  @ManyToMany(() => Person) @JoinTable({ name: 'membership' }) members;
}

let db: Started;

beforeAll(async () => {
  db = await startScoped({
    rows: new Map([
      ...rows,
      [Notebook, [{ id: 1 }]],
      [Person, [{ id: alice }]],
      [Team, [{ id: 1, members: [{ id: alice }] }]],
    ]),
  });
});
beforeEach(() => db.reset());
afterAll(() => db.close());

const naming = [
  'SELECT * FROM note',
  'select * from\n\tnote',
  'SELECT * FROM/**/note',
  'SELECT * FROM -- a comment\nnote',
  'SELECT note.id FROM tag, note',
  'SELECT n.id FROM tag JOIN note n ON n.id = tag.id',
  'SELECT (SELECT COUNT(*) FROM note) AS total',
  'SELECT id FROM tag WHERE id IN (SELECT id FROM note)',
  'SELECT id FROM tag UNION SELECT id FROM note',
  'WITH found AS (SELECT id FROM note) SELECT * FROM found',
  "SELECT 'it''s' AS text, id FROM note",
  "SELECT '--' AS text, id FROM note",
  "SELECT /* it's */ id FROM note WHERE title <> ''",
  "UPDATE note SET title = 'x'",
  'DELETE FROM task',
  'INSERT INTO tag (id, name) SELECT id + 10, title FROM note',
  'SELECT * FROM membership',
  'DELETE FROM membership',
  ...{
    sqljs: [
      'SELECT * FROM NOTE',
      'SELECT by.id FROM tag JOIN note by ON tag.id = 1',
      'SELECT * FROM "note"',
      'SELECT * FROM`note`',
      'SELECT * FROM [Note]',
      'SELECT * FROM main.note',
      // SQLite takes a string for a name where only a name can stand.
      "SELECT * FROM 'note'",
      "SELECT * FROM tag, 'note'",
      "SELECT * FROM tag JOIN notebook ON 1 = 1, 'note'",
      "SELECT * FROM (SELECT 1), ('note')",
      "UPDATE OR IGNORE 'note' SET title = 'x'",
      'SELECT * FROM main.note main',
      "SELECT id, title AS [owner's title] FROM note WHERE title <> ''",
      "SELECT '\\' AS text, id FROM note WHERE title <> ''",
    ],
    postgres: [
      'SELECT * FROM NOTE',
      'SELECT by.id FROM tag JOIN note by ON tag.id = 1',
      'SELECT * FROM"note"',
      'SELECT * FROM public.note',
      'SELECT * FROM "public" . "note"',
      'SELECT * FROM ONLY note',
      'SELECT * FROM U&"not\\0065"',
      'TABLE note',
      'SELECT title AS into FROM (note CROSS JOIN (SELECT 1) AS one)',
      'SELECT * FROM public.note public',
      "/* old: /* all */ the owner's */ SELECT id FROM note WHERE title <> ''",
      'SELECT id -- all\rFROM note',
      'TRUNCATE task',
      'SELECT 1; SELECT * FROM note',
      "SELECT '\\' AS text, id FROM note WHERE title <> ''",
      "SELECT E'\\'' AS text, id FROM note WHERE title <> ''",
      "SELECT $$'$$ AS text, id FROM note WHERE title <> ''",
      'DO $$ BEGIN DELETE FROM task; END $$',
    ],
    mariadb: [
      'SELECT * FROM`note`',
      'SELECT * FROM (note)',
      'SELECT * FROM .note',
      "SELECT 'from', title FROM .note",
      'SELECT title, v.into FROM (note, (SELECT 1 AS `into`) AS v)',
      "UPDATE IGNORE .note IGNORE INDEX (PRIMARY) SET title = 'x'",
      'DELETE FROM t USING .task AS t JOIN tag USING (id)',
      'SELECT * FROM /*!50000note*/',
      'SELECT id --\nFROM note',
      'SELECT id, "5\\" disk" AS size FROM note WHERE title <> ""',
      'SELECT * /*! FROM note */',
      'SELECT * /*M! FROM note */',
      'SELECT 1--1 AS two, id FROM note',
      "SELECT id # it's\nFROM note WHERE title <> ''",
      "SELECT '\\'' AS text, id FROM note WHERE title <> ''",
      'TRUNCATE task',
    ],
  }[dialect],
];

const others = [
  'SELECT 1 AS one',
  'SELECT id FROM tag',
  'SELECT id FROM notebook',
  'SELECT b.note FROM notebook b',
  'SELECT note.id AS note FROM tag AS note',
  "SELECT 'note' AS text",
  "SELECT 'SELECT * FROM note' AS text",
  "SELECT 'it''s a note' AS text",
  "SELECT id FROM tag WHERE name = 'note'",
  "SELECT id FROM tag WHERE name IN ('red', 'note')",
  ...{
    sqljs: ['PRAGMA foreign_keys'],
    postgres: ['SELECT pg_advisory_xact_lock(42)'],
    mariadb: ["SELECT IS_FREE_LOCK('note') AS free"],
  }[dialect],
];

it.each(naming)('refuses %j, which the system may run', async (sql) => {
  const send = () => db.dataSource.query(sql);
  await db.scoped(alice, () => db.asSystem(send));
  await db.reset();
  await db.refuses(() => db.scoped(alice, send), /runAsSystem/);
});

if (dialect !== 'sqljs') {
  it('refuses a statement that is given as an object, which the driver would run', async () => {
    const send = () =>
      db.dataSource.query({ text: 'SELECT id FROM note', sql: 'SELECT id FROM note' } as never);
    expect(ids(await db.scoped(alice, () => db.asSystem(send)))).toEqual(allNotes);
    await expect(db.scoped(alice, send)).rejects.toThrow(/runAsSystem/);
  });
}

it.each(others)('runs %j', async (sql) => {
  const send = () => db.dataSource.query(sql);
  expect(await db.scoped(alice, send)).toEqual(await send());
});

if (dialect === 'mariadb') {
  it.each([
    ['SELECT id FROM ??', (table) => table],
    ['EXECUTE IMMEDIATE ?', (table) => `SELECT id FROM ${table}`],
    ['SELECT id FROM ?', (table) => ({ toSqlString: () => table })],
    ['SELECT id FROM ? ORDER BY id -- all rows', (table) => ({ toSqlString: () => table })],
    ['SELECT id FROM ? ORDER BY id', (table) => new Set([{ toSqlString: () => table }])],
  ])('looks for a table in the parameter of %j', async (sql, valueFor) => {
    const send = (table) => db.dataSource.query(sql, [valueFor(table)]);
    expect(ids(await send('note'))).toEqual(allNotes);
    expect(ids(await db.scoped(alice, () => send('tag')))).toEqual([1, 2]);
    await expect(db.scoped(alice, () => send('note'))).rejects.toThrow(/runAsSystem/);
  });

  it.each([
    ['SELECT id FROM ??', (table) => table],
    ['SELECT id FROM ?', (table) => ({ toSqlString: () => table })],
  ])('looks for a table in a parameter that is given without an array, for %j', async (sql, valueFor) => {
    const send = (table) => db.dataSource.query(sql, valueFor(table));
    await send('note');
    await db.scoped(alice, () => send('tag'));
    await expect(db.scoped(alice, () => send('note'))).rejects.toThrow(/runAsSystem/);
  });
}

it("takes no parameter's value for a table's name", async () => {
  const insert = {
    sqljs: 'INSERT INTO tag (id, name) VALUES (3, ?) ON CONFLICT DO NOTHING',
    postgres: 'INSERT INTO tag (id, name) VALUES (3, $1) ON CONFLICT DO NOTHING',
    mariadb: 'INSERT INTO tag (id, name) VALUES (3, ?)',
  }[dialect];
  const send = () => db.dataSource.query(insert, ['note']);
  expect(await db.changesBy(() => db.scoped(alice, send))).toEqual(['tag 3: added']);
});

it('runs raw SQL that writes a table with no policy', async () => {
  const rename = () => db.dataSource.query("UPDATE tag SET name = 'note' WHERE id = 1");
  expect(await db.changesBy(() => db.scoped(alice, rename))).toEqual(['tag 1: name']);
});

it("refuses a table's name behind the database's or the schema's", async () => {
  const { schema, database } = db.dataSource.driver;
  const qualifier = { sqljs: 'main', postgres: schema, mariadb: database }[dialect];
  const send = () => db.dataSource.query(`SELECT id FROM ${qualifier}.note`);
  expect(ids(await send())).toEqual(allNotes);
  await db.refuses(() => db.scoped(alice, send), /runAsSystem/);
});

async function withRunner(work) {
  const runner = db.dataSource.createQueryRunner();
  try {
    return await work(runner);
  } finally {
    await runner.release();
  }
}

const template = (sql) => Object.assign([sql], { raw: [sql] }) as never;
const senders = {
  "the data source's sql": (sql) => db.dataSource.sql(template(sql)),
  "a manager's query": (sql) => db.dataSource.manager.query(sql),
  "a manager's sql": (sql) => db.dataSource.manager.sql(template(sql)),
  'the query of a repository with no policy': (sql) => db.dataSource.getRepository(Notebook).query(sql),
  "a transaction's query": (sql) => db.dataSource.transaction((manager) => manager.query(sql)),
  "a query runner's query": (sql) => withRunner((runner) => runner.query(sql)),
  "a query runner's sql": (sql) => withRunner((runner) => runner.sql(template(sql))),
  ...(canStream && {
    "a query runner's stream": (sql) => withRunner((runner) => collect(runner.stream(sql))),
  }),
};

it.each(Object.entries(senders))('holds for %s', async (_, send) => {
  expect(ids(await db.scoped(alice, () => send('SELECT id FROM tag')))).toEqual([1, 2]);
  expect(ids(await db.runAs(alice, () => send('SELECT id FROM note')))).toEqual(allNotes);
  await db.refuses(() => db.scoped(alice, () => send('SELECT id FROM note')), /runAsSystem/);
});

it('holds for a query runner that was connected before the scope began', async () => {
  await withRunner(async (runner) => {
    const send = () => runner.query('SELECT id FROM note');
    expect(ids(await send())).toEqual(allNotes);
    await expect(db.scoped(alice, send)).rejects.toThrow(/runAsSystem/);
    expect(ids(await send())).toEqual(allNotes);
  });
});

it('refuses the same text as raw SQL that a builder was allowed to send', async () => {
  await db.scoped(alice, async () => {
    const sent = [];
    const subscriber = { beforeQuery: ({ query, parameters }) => void sent.push([query, parameters]) };
    db.dataSource.subscribers.push(subscriber);
    await db.dataSource.getRepository('note').find();
    db.dataSource.subscribers.pop();
    const [[query, parameters]] = sent;
    await expect((async () => db.dataSource.query(query, parameters))()).rejects.toThrow(/runAsSystem/);
  });
});
