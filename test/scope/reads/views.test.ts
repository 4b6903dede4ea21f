import { Owned } from 'nestjs-ownership';
import { ViewColumn, ViewEntity } from 'typeorm';
import { allNotes, Note, notesOf, Project, rows } from '../notes.js';
import { alice, bob, ids, type Started, startScoped } from '../start.js';

const selecting = (columns) => (dataSource) =>
  Object.entries(columns).reduce(
    (builder, [name, column]) => builder.addSelect(`note.${column}`, name),
    dataSource.createQueryBuilder().from(Note, 'note'),
  );

/** Its `ownerId` gives it a policy. */
@ViewEntity({ expression: selecting({ id: 'id', ownerId: 'ownerId' }) })
class NoteView {
  @ViewColumn() id;
  @ViewColumn() ownerId;
}

@ViewEntity({ expression: selecting({ id: 'id', author: 'ownerId' }) })
@Owned({ owner: 'author' })
class Byline {
  @ViewColumn() id: number;
  @ViewColumn() author: number;
}

@ViewEntity({ expression: selecting({ id: 'id' }) })
class NoteNumber {
  @ViewColumn() id;
}

const withViews = new Map([...rows, [NoteView, []], [Byline, []], [NoteNumber, []]]);

describe.each([
  ['listed in forFeature', [Project, NoteView, Byline]],
  ['not listed in forFeature', [Project]],
])('a view that is %s', (_, repositories) => {
  let db: Started;

  beforeAll(async () => {
    db = await startScoped({ rows: withViews, repositories });
  });
  afterAll(() => db?.close());

  if (repositories.includes(NoteView)) {
    it.each([NoteView, Byline])("gives the caller's rows through its scoped repository: %p", async (view) => {
      for (const caller of [alice, bob]) {
        expect(ids(await db.runAs(caller, () => db.repository(view).find()))).toEqual(notesOf[caller]);
      }
    });

    it('takes no malformed id for an owner, though its column has no type', async () => {
      expect(await db.runAs('1', () => db.repository(NoteView).find())).toHaveLength(3);
      for (const id of ['1abc', '01', '1.0', '1 ']) {
        expect(await db.runAs(id, () => db.repository(NoteView).find())).toEqual([]);
      }
    });
  }

  it.each([NoteView, Byline])("gives the caller's rows under @Scoped(): %p", async (view) => {
    expect(ids(await db.scoped(alice, () => db.dataSource.manager.find(view)))).toEqual(notesOf[alice]);
  });

  it("joins only the caller's rows to a scoped builder", async () => {
    const joined = await db.runAs(alice, () =>
      db
        .repository(Project)
        .createQueryBuilder('p')
        .innerJoin(NoteView, 'v', '1 = 1')
        .select('v.id', 'id')
        .where('p.id = 1')
        .getRawMany(),
    );
    expect(ids(joined)).toEqual(notesOf[alice]);
  });

  it('is read as before if it has no policy, and is closed to raw SQL if it has one', async () => {
    const { manager } = db.dataSource;
    expect(ids(await db.scoped(alice, () => manager.find(NoteNumber)))).toEqual(allNotes);
    await db.refuses(() => db.scoped(alice, () => manager.query('SELECT * FROM note_view')), /runAsSystem/);
  });
});

it("starts under scope: 'always' with a view that a query builder defines", async () => {
  const db = await startScoped({ rows: withViews, options: { scope: 'always' } });
  try {
    expect(db.logger.warnings.join()).toContain('NoteNumber (Note)');
    expect(ids(await db.runAs(alice, () => db.dataSource.manager.find(NoteView)))).toEqual(notesOf[alice]);
  } finally {
    await db.close();
  }
});
