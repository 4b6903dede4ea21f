import { Controller, Get } from '@nestjs/common';
import { Owned, Scoped } from 'nestjs-ownership';
import { Column, Entity, ManyToOne, PrimaryColumn, ViewColumn, ViewEntity, VirtualColumn } from 'typeorm';
import { as } from '../../support/application.js';
import { Note, rows, Tag } from '../notes.js';
import { alice, anyError, bob, ids, type Started, startScoped } from '../start.js';

@Entity()
class Bookmark {
  @PrimaryColumn('int') id;
  @Column('varchar', { default: '' }) label;
  @ManyToOne(() => Note, { cascade: ['insert', 'update'] }) note;
}

@ViewEntity({ expression: 'SELECT id FROM note' })
class NoteNumber {
  @ViewColumn() id;
}

@Entity()
@Owned({ owner: 'ownerId' })
class Dashboard {
  @PrimaryColumn('int') id;
  @Column('int') ownerId;
  @VirtualColumn('int', { query: () => 'SELECT COUNT(*) FROM note' }) everyonesTotal;
}

@Entity()
@Owned({ owner: 'ownerId', rules: { read: "isOwner() and this.code.matches('[a-z]+')" } })
class Voucher {
  @PrimaryColumn('int') id;
  @Column('int') ownerId;
  @Column('varchar') code;
}

let db: Started;
let manager;

@Controller()
@Scoped()
class BoardController {
  @Get('tags') tags() {
    return manager.find(Tag);
  }

  @Get('notes') notes() {
    return manager.find(Note);
  }
}

beforeAll(async () => {
  const bookmarks = [
    { id: 1, note: { id: 1 } },
    { id: 2, note: { id: 2 } },
  ];
  const dashboards = [
    { id: 1, ownerId: alice },
    { id: 2, ownerId: bob },
  ];
  db = await startScoped({
    rows: new Map([
      ...rows,
      [Bookmark, bookmarks],
      [NoteNumber, []],
      [Dashboard, dashboards],
      [Voucher, [{ id: 1, ownerId: alice, code: 'abc' }]],
    ]),
    controllers: [BoardController],
  });
  ({ manager } = db.dataSource);
});
beforeEach(() => db.reset());
afterAll(() => db.close());

const asAlice = (work) => db.scoped(alice, work);
const warningsOf = (pattern) => db.logger.warnings.filter((warning) => pattern.test(warning));

describe('an entity with no policy', () => {
  it('is read and written as before', async () => {
    const changes = await db.changesBy(() =>
      asAlice(async () => {
        expect(ids(await manager.find(Tag))).toEqual([1, 2]);
        await manager.save(Tag, { id: 3, name: 'green' });
        await manager.upsert(Tag, { id: 1, name: 'blue' }, ['id']);
        await manager.delete(Tag, 2);
        await manager.update(Bookmark, 2, { label: 'x' });
      }),
    );
    expect(changes).toEqual(['bookmark 2: label', 'tag 1: name', 'tag 2: removed', 'tag 3: added']);
  });

  it.each(['join', 'query'])("loads no stranger's row as a relation, by %s", async (relationLoadStrategy) => {
    const found = await asAlice(() =>
      manager.find(Bookmark, { relations: { note: true }, relationLoadStrategy, order: { id: 'ASC' } }),
    );
    expect(found.map(({ id, note }) => [id, note?.id])).toEqual([
      [1, 1],
      [2, undefined],
    ]);
  });

  it("matches nothing by a column of a stranger's row", async () => {
    const count = (title) => asAlice(() => manager.countBy(Bookmark, { note: { title } }));
    expect(await count('plan a')).toBe(1);
    expect(await count('plan b')).toBe(0);
  });

  it.each([Note, 'note'])("joins only the caller's rows of %p", async (target) => {
    const found = await asAlice(() =>
      manager.createQueryBuilder(Tag, 'tag').innerJoin(target, 'n', 'n.id = tag.id').getMany(),
    );
    expect(ids(found)).toEqual([1]);
  });

  it("cascades into the caller's rows and no others", async () => {
    const save = (id, note) => asAlice(() => manager.save(Bookmark, { id, note }));
    expect(await db.changesBy(() => save(1, { id: 1, title: 'x' }))).toEqual(['note 1: title']);
    await db.refuses(() => save(2, { id: 2, title: 'x' }));
    await db.refuses(() => save(3, { id: 20, ownerId: bob }));
  });

  it('is listed in one start-up warning if it refers to a protected entity, as is a view of one', () => {
    const warnings = warningsOf(/Bookmark|NoteNumber/);
    expect(warnings).toHaveLength(1);
    expect(warnings[0]).toMatch('Bookmark');
    expect(warnings[0]).toMatch('NoteNumber');
    expect(warnings[0]).not.toMatch(/\bTag\b/);
  });

  it('gets a scoped handler one warning, if that reaches nothing else', async () => {
    for (const path of ['/tags', '/notes', '/tags', '/notes'])
      await db.http.get(path).set(as(alice)).expect(200);
    expect(warningsOf(/BoardController/)).toEqual([expect.stringContaining('BoardController.tags')]);
  });
});

describe("the application's own SQL", () => {
  it('is not scoped inside a condition or a selection, though the rows around it are', async () => {
    const found = await asAlice(() =>
      manager
        .createQueryBuilder(Note, 'n')
        .select('n.id', 'id')
        .addSelect('(SELECT COUNT(*) FROM project)', 'projects')
        .where('n.id IN (SELECT id FROM task)')
        .getRawMany(),
    );
    expect(found.map(({ id, projects }) => [id, Number(projects)])).toEqual([[1, 3]]);
  });

  it('is not scoped inside a virtual column, of which start-up warns', async () => {
    const found = await asAlice(() => manager.find(Dashboard));
    expect(found.map(({ id, everyonesTotal }) => [id, Number(everyonesTotal)])).toEqual([[1, 6]]);
    expect(warningsOf(/everyonesTotal/)).toHaveLength(1);
  });
});

it('throws for a rule that SQL cannot express when that is needed, and not before', async () => {
  await db.refuses(() => asAlice(() => manager.find(Voucher)), anyError);
  expect(await db.changesBy(() => asAlice(() => manager.delete(Voucher, 1)))).toEqual(['voucher 1: removed']);
});
