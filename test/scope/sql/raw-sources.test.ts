import { Column, Entity, ManyToOne, PrimaryColumn, ViewColumn, ViewEntity } from 'typeorm';
import { dialect } from '../../support/database.js';
import { Note, notesOf, rows, Tag } from '../notes.js';
import { alice, anyError, bob, ids, type Started, startScoped } from '../start.js';

/** It has no policy, and a column with the name of a protected table. */
@Entity()
class Visit {
  @PrimaryColumn('int') id;
  @Column('varchar', { default: '' }) note;
  @ManyToOne(() => Tag) tag;
}

/** It has no policy, and spells the table of Note in another way. */
@Entity({
  synchronize: false,
  ...{ sqljs: { name: 'NOTE' }, postgres: { name: 'note', schema: 'public' }, mariadb: { name: 'note' } }[
    dialect
  ],
})
class NoteTitle {
  @PrimaryColumn('int') id;
  @Column('varchar') title;
}

@ViewEntity({ expression: 'SELECT n.id FROM tag t, note n' })
class Pairing {
  @ViewColumn() id;
}

let db: Started;

beforeAll(async () => {
  db = await startScoped({
    rows: new Map<any, object[]>([
      ...rows,
      [Visit, [{ id: 1, note: 'late', tag: { id: 1 } }]],
      [NoteTitle, []],
      [Pairing, []],
    ]),
  });
});
afterAll(() => db.close());

const builder = () => db.dataSource.createQueryBuilder();
const repository = (entity) => db.dataSource.getRepository<any>(entity);

/** The rows that Alice gets. A refusal gives her none. */
const seenByAlice = (work) =>
  db.scoped(alice, work).catch((error) => {
    if (!/cannot be scoped/.test(error.message)) throw error;
    return [];
  });
const ofBob = (found) => ids(found).filter((id) => notesOf[bob].includes(id));

describe("a builder's raw source", () => {
  const sources = [
    'SELECT n.id FROM tag t, note n WHERE t.id = 1',
    'SELECT id FROM /* all of them */ note',
    'SELECT id FROM -- all of them\n note',
    ...{
      sqljs: [
        "SELECT id FROM 'note'",
        "SELECT n.id FROM tag JOIN (SELECT 1) ON tag.id = 1, 'note' n",
        'SELECT id FROM main.note main',
      ],
      postgres: [
        'SELECT id FROM (TABLE note) n',
        'SELECT id FROM public . note',
        'SELECT id FROM public.note public',
        'SELECT id FROM U&"not\\0065"',
      ],
      mariadb: [
        'SELECT n.id FROM tag t STRAIGHT_JOIN note n ON t.id = 1',
        'SELECT id FROM .note',
        'SELECT id FROM /*!50000note*/',
      ],
    }[dialect],
  ];
  const uses = {
    FROM: (sql) => builder().select('s.id', 'id').from(`(${sql})`, 's'),
    join: (sql) => builder().select('s.id', 'id').from(Tag, 'g').innerJoin(`(${sql})`, 's', 'g.id = 1'),
    'common table expression': (sql) =>
      builder().addCommonTableExpression(sql, 'found').select('s.id', 'id').from('found', 's'),
  };

  describe.each(Object.entries(uses))('as a %s', (_, use) => {
    it.each(sources)("gives no stranger's row for %j", async (sql) => {
      expect(ofBob(await use(sql).getRawMany())).toEqual(notesOf[bob]);
      expect(ofBob(await seenByAlice(() => use(sql).getRawMany()))).toEqual([]);
    });

    it.each([
      'SELECT v.id FROM visit v WHERE v.note IS NOT NULL',
      "SELECT id, 'note' AS note FROM tag WHERE name IN ('red', 'task')",
    ])('runs %j, which names no protected table', async (sql) => {
      expect(ids(await db.scoped(alice, () => use(sql).getRawMany()))).toEqual([1]);
    });

    it("takes a scoped builder's SQL whatever names it holds, but not with a condition appended", async () => {
      const own = () =>
        repository(Note)
          .createQueryBuilder('note')
          .select('note.id', 'id')
          .leftJoin('note.project', 'project')
          .where('EXISTS (SELECT 1 FROM task)')
          .getQuery();
      const both = () => use(`${own()} UNION ${own()}`).getRawMany();
      expect(ids(await db.scoped(alice, both))).toEqual(notesOf[alice]);
      for (const change of [(sql) => `${sql} OR 1 = 1`, (sql) => sql.replace('(SELECT 1', '(SELECT 2')])
        await expect(db.scoped(alice, () => use(change(own())).getRawMany())).rejects.toThrow(/raw SQL/);
    });

    it("gives no stranger's row where a scoped query stands beside raw SQL", async () => {
      const own = () => repository(Note).createQueryBuilder('n').select('n.id', 'id').getQuery();
      expect(ids(await db.scoped(alice, () => use(own()).getRawMany()))).toEqual(notesOf[alice]);
      expect(ofBob(await seenByAlice(() => use(`${own()} UNION SELECT id FROM note`).getRawMany()))).toEqual(
        [],
      );
    });
  });
});

// MariaDB takes no alias after a table in parentheses.
if (dialect !== 'mariadb')
  it("gives no stranger's row for a builder's source that is a table in parentheses", async () => {
    const source = dialect === 'postgres' ? '(note CROSS JOIN (SELECT 1) one)' : '(note)';
    const read = () => builder().select('n.id', 'id').from(source, 'n').getRawMany();
    expect(ofBob(await read())).toEqual(notesOf[bob]);
    expect(ofBob(await seenByAlice(read))).toEqual([]);
  });

it('warns at start-up of a view that names a protected table after a comma', () => {
  expect(db.logger.warnings.join()).toContain('Pairing (Note');
});

it('runs a subquery of an entity with no policy that has FROM before a column named like a protected table', async () => {
  const condition = dialect === 'mariadb' ? "TRIM(BOTH 'x' FROM v.note) <> ''" : "'' IS DISTINCT FROM v.note";
  const read = () =>
    builder()
      .select('s.id', 'id')
      .from((inner) => inner.select('v.id', 'id').from(Visit, 'v').where(condition), 's')
      .getRawMany();
  expect(ids(await db.scoped(alice, read))).toEqual([1]);
});

describe('an entity that spells a protected table in another way', () => {
  it('is read under its policy', async () => {
    expect(ids(await db.scoped(alice, () => repository(NoteTitle).find()))).toEqual(notesOf[alice]);
  });

  it('is written under its policy', async () => {
    const titles = repository(NoteTitle);
    const rename = () => titles.update([1, 2], { title: 'x' });
    await db.scoped(alice, rename);
    expect(ids(await titles.findBy({ title: 'x' }))).toEqual([1]);
    await db.refuses(() => db.scoped(alice, () => titles.save({ id: 2, title: 'x' })), anyError);
    expect(await db.changesBy(() => db.scoped(alice, () => titles.delete(2)))).toEqual([]);
  });
});
