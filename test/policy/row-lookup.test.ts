import {
  AfterLoad,
  Column,
  DeleteDateColumn,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  RelationId,
} from 'typeorm';
import { Owned } from '../../src/policy/declaration/owned.decorator.js';
import { openPolicies } from './open-policies.js';

@Entity()
class Label {
  @PrimaryColumn('int') id: number;
  @Column('varchar') name: string;
}

@Entity()
@Owned({
  owner: 'ownerId',
  rules: {
    read: 'isOwner() or this.shared',
    audit:
      "isOwner() and @auditor.allows(this) and this.pages.?[ownerId == 'bob'].size() == 1 and this.pin == '1234'",
    archive: '@auditor.allows(this)',
  },
})
class Folder {
  @PrimaryColumn('int') id: number;
  @Column('varchar') ownerId: string;
  @Column('boolean', { default: false }) shared: boolean;
  @Column('varchar', { select: false, default: '1234' }) pin: string;
  @Column('varchar', {
    default: 'a,b',
    transformer: {
      to: (tags) => tags?.join(),
      from: (text) => (typeof text === 'string' ? text.split(',') : text),
    },
  })
  tags: string[];
  @ManyToMany(() => Label, { eager: true }) @JoinTable() labels: any;
  @OneToMany(() => Page, (page) => page.folder) pages: any;
  @DeleteDateColumn() deletedAt: Date;

  title: string;
  @AfterLoad() setTitle() {
    this.title = `Folder ${this.id}`;
  }
}

@Entity()
@Owned({ rules: { archive: '@auditor.allows(this.folder)' } })
class Page {
  @PrimaryColumn('int') id: number;
  @Column('varchar') ownerId: string;
  @ManyToOne(() => Folder, (folder) => folder.pages, { nullable: false }) folder: any;
  @RelationId((page: Page) => page.folder) folderId: number;
  @DeleteDateColumn() deletedAt: Date;
}

@Entity()
class Bookmark {
  @PrimaryColumn('int') id: number;
  @Column('varchar') ownerId: string;
  @ManyToOne(() => Page, { eager: true, nullable: false }) page: any;
}

@Entity()
class Seat {
  @PrimaryColumn('varchar') hall: string;
  @PrimaryColumn('int') number: number;
  @Column('varchar') ownerId: string;
}

const [alice, bob] = [{ id: 'alice' }, { id: 'bob' }];
const deletedAt = new Date('2030-01-01T00:00:00Z');
const audited = [];
const auditor = {
  async allows(folder) {
    audited.push(folder);
    return folder.id !== 2;
  },
};
let db;

beforeAll(async () => {
  db = await openPolicies([Label, Folder, Page, Bookmark, Seat], {
    providers: { auditor },
    database: { cache: { alwaysEnabled: true, duration: 60_000 }, relationLoadStrategy: 'query' },
  });
  await db.save(Label, [
    { id: 1, name: 'red' },
    { id: 2, name: 'blue' },
  ]);
  await db.save(Folder, [
    { id: 1, ownerId: 'alice', shared: true, labels: [{ id: 1 }, { id: 2 }] },
    { id: 2, ownerId: 'alice' },
    { id: 3, ownerId: 'bob' },
    { id: 4, ownerId: 'alice', deletedAt },
  ]);
  await db.save(Page, [
    { id: 1, ownerId: 'alice', folder: { id: 1 } },
    { id: 2, ownerId: 'bob', folder: { id: 1 } },
    { id: 3, ownerId: 'alice', folder: { id: 1 }, deletedAt },
    { id: 4, ownerId: 'alice', folder: { id: 3 } },
  ]);
  await db.save(Bookmark, [
    { id: 1, ownerId: 'alice', page: { id: 1 } },
    { id: 2, ownerId: 'alice', page: { id: 2 } },
  ]);
  const seats = Array.from({ length: 300 }, (_, number) => ({
    hall: 'east',
    number,
    ownerId: number % 2 ? 'bob' : 'alice',
  }));
  await db.dataSource.getRepository(Seat).insert(seats);
});
afterAll(() => db.close());

async function inOneStatement(work) {
  let result;
  expect(await db.queries.during(async () => (result = await work()))).toHaveLength(1);
  return result;
}
const idsOf = (rows) => rows.map(({ id }) => id).sort();

describe('a by-id check', () => {
  it('tells granted, denied and missing apart, in the order asked', async () => {
    const verdicts = await inOneStatement(() => db.verdicts(Folder, alice, [3, 99, 2, 4, 2]));
    expect(verdicts).toEqual(['denied', 'missing', 'granted', 'missing', 'granted']);
  });

  it('finds a soft-deleted row only when asked to', async () => {
    expect(await db.verdicts(Folder, alice, [4], { withDeleted: true })).toEqual(['granted']);
    expect(await db.verdicts(Folder, bob, [4], { withDeleted: true })).toEqual(['denied']);
  });

  it('judges 1,000 composite keys in one statement', async () => {
    const keys = Array.from({ length: 1000 }, (_, number) => [number === 0 ? 'EAST' : 'east', number]);
    const outcomes = await inOneStatement(() => db.check(Seat, alice, keys, { load: true }));
    const expected = (number) =>
      number === 0 || number >= 300 ? 'missing' : number % 2 ? 'denied' : 'granted';
    expect(outcomes.map(({ verdict }) => verdict)).toEqual(keys.map((_, number) => expected(number)));
    expect(outcomes[298].row).toEqual({ hall: 'east', number: 298, ownerId: 'alice' });
  });

  it("calls another parent's child missing", async () => {
    const under = (folder) =>
      db.verdicts(Page, alice, [1, 2, 4], { parents: ['folder'], parentIds: [folder] });
    expect(await under(1)).toEqual(['granted', 'denied', 'missing']);
    expect(await under(3)).toEqual(['missing', 'missing', 'granted']);
  });

  it('sees a change at once, though the query cache is always on', async () => {
    const setOwner = (ownerId) => db.dataSource.getRepository(Folder).update(2, { ownerId });
    expect(await db.verdicts(Folder, alice, [2], { load: true })).toEqual(['granted']);
    await setOwner('bob');
    expect(await db.verdicts(Folder, alice, [2], { load: true })).toEqual(['denied']);
    await setOwner('alice');
  });

  it('asks for a connection to the primary, and gives it back', async () => {
    const original = db.dataSource.createQueryRunner;
    const modes = [];
    db.dataSource.createQueryRunner = (mode) => (modes.push(mode), original.call(db.dataSource, mode));
    try {
      for (let round = 0; round < 25; round++) await db.check(Folder, alice, [1], { load: true });
    } finally {
      db.dataSource.createQueryRunner = original;
    }
    expect(modes).toEqual(Array(25).fill('master'));
  });

  it('fails when the database does', async () => {
    await db.dataSource.query('ALTER TABLE seat RENAME TO moved');
    await expect(db.check(Seat, alice, [['east', 2]])).rejects.toThrow(/seat/);
    await db.dataSource.query('ALTER TABLE moved RENAME TO seat');
  });

  it.each([
    [Seat, { by: ['hall'] }, /\(hall\) is not a whole unique key[^]*\(hall, number\)/],
    [Folder, { by: ['ownerID'] }, /no column 'ownerID'.*Did you mean ownerId/],
    [Folder, { relations: { page: true } }, /no relation 'page'\. Did you mean pages/],
    [Page, { parents: ['foldr'] }, /belongsTo 'foldr'.*Did you mean folder/],
    [Page, { action: 'audit' }, /no rule for the action 'audit'/],
  ])('is refused at start-up for %p with %j', (entity, options, message) => {
    expect(() => db.policyOf(entity).lookup({ action: 'read', load: true, ...options })).toThrow(message);
  });
});

describe("the handler's row", () => {
  it('is what findOne gives, from the same statement', async () => {
    const [{ row }] = await inOneStatement(() => db.check(Folder, alice, [1], { load: true }));
    const found = await db.dataSource
      .getRepository(Folder)
      .findOne({ where: { id: 1 }, cache: false, relationLoadStrategy: 'join' });
    for (const { labels } of [row, found]) labels.sort((first, second) => first.id - second.id);
    expect(row).toStrictEqual(found);
    expect(row).toMatchObject({
      title: 'Folder 1',
      tags: ['a', 'b'],
      labels: [{ name: 'red' }, { name: 'blue' }],
    });
    expect(row.pin).toBeUndefined();
  });

  it('has its relation ids, time after time', async () => {
    for (let round = 0; round < 2; round++) {
      const [{ row }] = await inOneStatement(() => db.check(Page, alice, [4], { load: true }));
      expect(row.folderId).toBe(3);
    }
  });

  it('is shown to subscribers only when it is granted', async () => {
    const loaded = [];
    db.dataSource.subscribers.push({ listenTo: () => Page, afterLoad: ({ id }) => loaded.push(id) });
    await db.check(Page, alice, [1, 2], { load: true });
    db.dataSource.subscribers.pop();
    expect(loaded).toEqual([1]);
  });

  it('holds only the related rows that the caller may read', async () => {
    const pagesFor = async (identity, options = {}) => {
      const [{ row }] = await inOneStatement(() =>
        db.check(Folder, identity, [1], { load: true, relations: { pages: true }, ...options }),
      );
      return idsOf(row.pages);
    };
    expect(await pagesFor(alice)).toEqual([1]);
    expect(await pagesFor(bob)).toEqual([2]);
    expect(await pagesFor(alice, { withDeleted: true })).toEqual([1, 3]);
    expect(await pagesFor('system')).toEqual([1, 2]);
  });

  it('has null for a required or eager relation that the caller may not read', async () => {
    const outcomes = await db.check(Bookmark, alice, [1, 2], { load: true, relations: ['page.folder'] });
    expect(outcomes.map(({ row }) => row.page?.folder.labels.length ?? null)).toEqual([2, null]);
    const [{ row }] = await db.check(Page, alice, [4], { load: true, relations: ['folder'] });
    expect(row.folder).toBeNull();
  });
});

describe('a rule that SQL cannot express', () => {
  it('is named, and cannot be bound', () => {
    expect(db.policyOf(Folder).sqlProblem('read')).toBeUndefined();
    expect(db.policyOf(Folder).sqlProblem('audit')).toContain('@auditor.allows(this)');
    expect(() => db.policyOf(Folder).bind('audit', db.accessFor(alice))).toThrow('@auditor.allows(this)');
  });

  it('is judged in memory, on all that it reads', async () => {
    const verdicts = await inOneStatement(() =>
      db.verdicts(Folder, alice, [1, 2, 3, 99], { action: 'audit' }),
    );
    expect(verdicts).toEqual(['granted', 'denied', 'denied', 'missing']);
    expect(await db.verdicts(Folder, bob, [1], { action: 'audit' })).toEqual(['denied']);
    expect(audited.at(-1)).toBeInstanceOf(Folder);
  });

  it("leaks nothing that it read into the handler's row", async () => {
    const [{ row }] = await db.check(Folder, alice, [1], { action: 'audit', load: true });
    expect([row.pages, row.pin, idsOf(row.labels)]).toEqual([undefined, undefined, [1, 2]]);
    const [scoped] = await db.check(Folder, alice, [1], {
      action: 'audit',
      load: true,
      relations: ['pages'],
    });
    expect(idsOf(scoped.row.pages)).toEqual([1]);
  });

  it('reads a related row that the caller may not, still in one statement', async () => {
    const [{ row }] = await inOneStatement(() =>
      db.check(Page, alice, [4], { action: 'archive', load: true, relations: [] }),
    );
    expect(audited.at(-1)).toMatchObject({ id: 3, ownerId: 'bob' });
    expect(row.folder).toBeUndefined();
  });
});
