import { NotFoundException } from '@nestjs/common';
import {
  AfterInsert,
  BaseEntity,
  BeforeInsert,
  BeforeUpdate,
  ChildEntity,
  Column,
  DeleteDateColumn,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  TableInheritance,
  Tree,
  TreeChildren,
  TreeParent,
  UpdateDateColumn,
  VersionColumn,
} from 'typeorm';
import { AuthenticationRequiredException } from '../../../src/authentication/refusals/exceptions.js';
import { Owned } from '../../../src/policy/declaration/owned.decorator.js';
import { ids, openRepositories, type Repositories } from '../open-repositories.js';

const alice = { id: 'alice', tenantId: 'acme' };
const bob = { id: 'bob', tenantId: 'acme' };
let db: Repositories;
const asAlice = (work) => db.as(alice, async () => work());
afterEach(() => db.close());

it('waits for asynchronous rules everywhere, and gives no SQL that it would have to wait for', async () => {
  @Entity()
  @Owned({
    owner: 'ownerId',
    rules: { read: 'isOwner() or @staff.has(principal.id)', update: '@staff.has(principal.id)' },
  })
  class Note {
    @PrimaryColumn('int') id: number;
    @Column('varchar') ownerId: string;
    @Column('varchar', { default: '' }) text: string;
    @ManyToOne(() => Note) parent: any;
  }
  let calls = 0;
  const staff = { has: async (id) => (calls++, (await db.plain(Note).count()) > 0 && id === 'bob') };
  db = await openRepositories([Note], { providers: { staff }, database: { poolSize: 2 } });
  await db.put(Note, [
    { id: 1, ownerId: 'alice' },
    { id: 10, ownerId: 'carol' },
  ]);
  const notes = db.repository(Note);

  expect(await asAlice(() => notes.findAndCount({ relations: { parent: true }, take: 1 }))).toMatchObject([
    [{ id: 1 }],
    1,
  ]);
  expect(calls).toBe(1);
  const withSubquery = () =>
    notes
      .createQueryBuilder('n')
      .where((query) => `n.id IN ${query.subQuery().select('x.id').from(Note, 'x').getQuery()}`);
  expect(ids(await db.as(bob, () => withSubquery().getMany()))).toEqual([1, 10]);
  expect(await asAlice(() => notes.existsBy({ id: 10 }))).toBe(false);
  await db.refuses(alice, () => notes.createQueryBuilder('n').getQuery(), /asynchronous/);
  expect((await asAlice(() => notes.update(1, { text: 'x' }))).affected).toBe(0);
  await db.refuses(alice, () => notes.save({ id: 1, text: 'x' }));
  // More writes than there are connections, each with a rule that needs one.
  await db.as(bob, () => Promise.all(['a', 'b', 'c', 'd', 'e'].map((text) => notes.save({ id: 10, text }))));
  expect((await db.plain(Note).findOneBy({ id: 10 })).text).toMatch(/^[a-e]$/);
});

it('fails at the call for a joined entity whose rule SQL cannot express', async () => {
  @Entity()
  @Owned({ owner: 'ownerId', rules: { read: '@rules.check(this)' } })
  class Secret {
    @PrimaryColumn('int') id: number;
    @Column('varchar') ownerId: string;
  }
  @Entity()
  class Note {
    @PrimaryColumn('int') id: number;
    @Column('varchar') ownerId: string;
    @ManyToOne(() => Secret) secret: any;
  }
  db = await openRepositories([Note, Secret], { providers: { rules: { check: () => true } } });
  expect(await asAlice(() => db.repository(Note).find())).toEqual([]);
  await db.refuses(
    alice,
    () => db.repository(Note).find({ relations: { secret: true } }),
    /Secret: .*read rule in SQL/,
  );
});

it('scopes eager and lazy relations, keeps a row whose required relation is hidden, and leaves Active Record alone', async () => {
  @Entity()
  class Author {
    @PrimaryColumn('int') id: number;
    @Column('varchar') ownerId: string;
  }
  @Entity()
  @Owned({ owner: 'ownerId', rules: { read: 'permitAll' } })
  class Book extends BaseEntity {
    @PrimaryColumn('int') id: number;
    @Column('varchar') ownerId: string;
    @Column('varchar', { default: '' }) title: string;
    @ManyToOne(() => Author, { eager: true, nullable: false }) author: any;
    @OneToMany(() => Review, (review) => review.book, { lazy: true }) reviews: any;
  }
  @Entity()
  class Review {
    @PrimaryColumn('int') id: number;
    @Column('varchar') ownerId: string;
    @ManyToOne(() => Book, (book) => book.reviews, { lazy: true }) book: any;
  }
  db = await openRepositories([Author, Book, Review]);
  await db.put(Author, [{ id: 10, ownerId: 'bob' }]);
  await db.put(Book, [{ id: 1, ownerId: 'alice', author: { id: 10 } }]);
  await db.put(Review, [
    { id: 1, ownerId: 'alice' },
    { id: 10, ownerId: 'bob' },
  ]);
  await db.dataSource.query(`UPDATE review SET ${db.dataSource.driver.escape('bookId')} = 1`);
  const books = db.repository(Book);
  const load = (caller) => db.as(caller, () => books.findOneBy({ id: 1 }));

  expect((await load(alice)).author).toBeNull();
  expect((await load(bob)).author.id).toBe(10);
  const book = await load(alice);
  expect(ids(await asAlice(() => book.reviews))).toEqual([1]);
  expect(ids(await asAlice(() => books.create({ id: 1 }).reviews))).toEqual([1]);
  expect(await asAlice(async () => (await db.repository(Review).findOneBy({ id: 1 })).book)).toMatchObject({
    id: 1,
    author: null,
  });
  await asAlice(() => books.save(Object.assign(book, { title: 'x' })));
  expect(await db.plain(Book).countBy({ title: 'x', author: { id: 10 }, reviews: { id: 10 } })).toBe(1);

  const seenByBob = await load(bob);
  await db.as(bob, () => Object.assign(seenByBob, { title: 'unscoped' }).save());
  expect((await load(alice)).title).toBe('unscoped');
});

it('works with composite keys, embedded owners, renamed columns, transformers and generated UUIDs', async () => {
  const prefixed = { to: (id) => (typeof id === 'string' ? `user:${id}` : id), from: (id) => id?.slice(5) };
  class Audit {
    @Column('varchar', { name: 'made_by', transformer: prefixed }) by: string;
  }
  @Entity('ledger')
  @Owned({ owner: 'audit.by', tenant: 'company' })
  class Account {
    @PrimaryColumn('varchar', { name: 'company_id' }) company: string;
    @PrimaryColumn('int', { name: 'account_no' }) number: number;
    @Column(() => Audit) audit: Audit;
    @Column('int', { default: 0 }) balance: number;
    @VersionColumn() version: number;
    @UpdateDateColumn() changedAt: Date;
  }
  @Entity()
  @Owned({ owner: 'account.audit.by', tenant: 'account.company' })
  class Posting {
    @PrimaryGeneratedColumn('uuid') id: string;
    @Column('int', { default: 0 }) amount: number;
    @ManyToOne(() => Account)
    @JoinColumn([
      { name: 'c', referencedColumnName: 'company' },
      { name: 'n', referencedColumnName: 'number' },
    ])
    account: any;
  }
  db = await openRepositories([Account, Posting], { database: { entityPrefix: 'app_' } });
  const [accounts, postings] = [Account, Posting].map(db.repository);
  const account = (number) => ({ company: 'acme', number });

  expect(await asAlice(() => accounts.save([{ number: 1 }, { number: 2 }]))).toMatchObject(
    Array(2).fill({ company: 'acme', audit: { by: 'alice' } }),
  );
  await db.as(bob, () => accounts.insert({ number: 10 }));
  await db.as({ id: 'alice', tenantId: 'globex' }, () => accounts.save({ number: 1 }));
  expect(
    (await asAlice(() => accounts.save({ number: 1, balance: 5, audit: { by: 'alice' } }))).version,
  ).toBe(2);
  await asAlice(() => accounts.upsert({ number: 2, balance: 6 }, ['company', 'number']));
  expect(await asAlice(() => accounts.sum('balance'))).toBe(11);
  await db.refuses(alice, () => accounts.save({ number: 10, balance: 5 }));
  await db.refuses(alice, () => accounts.update(account(1), { audit: { by: 'bob' } }));

  const { identifiers } = await asAlice(() =>
    postings.insert([{ account: account(1) }, { account: account(1) }]),
  );
  const { id } = identifiers[0];
  await asAlice(() => postings.save({ id, account: account(2) }));
  await db.refuses(alice, () => postings.update(id, { account: { number: 10 } }));
  await db.refuses(alice, () => postings.update(id, { account: { company: 'globex', number: 1 } }));
  await db.refuses(bob, () => postings.save({ id, amount: 1 }));
  await asAlice(() => accounts.transfer(account(2), 'bob'));
  expect(ids(await db.as(bob, () => postings.find()))).toEqual([id]);
});

it('stamps and transfers an owner that is only a relation, with a numeric key', async () => {
  @Entity()
  @Owned({ owner: 'id', rules: { read: 'denyAll', update: 'denyAll' } })
  class User {
    @PrimaryColumn('bigint') id: string;
  }
  @Entity()
  class Memo {
    @PrimaryGeneratedColumn() id: number;
    @Column('varchar', { default: '' }) text: string;
    @ManyToOne(() => User) owner: any;
  }
  db = await openRepositories([User, Memo]);
  await db.put(User, [{ id: '1' }, { id: '2' }]);
  const memos = db.repository(Memo);

  const memo = await db.as({ id: 1 }, () => memos.save({ text: 'x' }));
  expect(String(memo.owner.id)).toBe('1');
  await db.as({ id: '1' }, () => memos.save({ ...memo, owner: { id: 1 }, text: 'y' }));
  await db.refuses({ id: '01' }, () => memos.save({}));
  await db.refuses({ id: 1 }, () => memos.save({ owner: { id: 2 } }));
  await db.refuses({ id: 1 }, () => memos.update(memo.id, { owner: null }));
  await db.refuses({ id: 1 }, () => memos.transfer(memo.id, 3));
  await db.as({ id: 1 }, () => memos.transfer(memo.id, 2));
  expect(await db.as({ id: 2 }, () => memos.find())).toMatchObject([{ text: 'y' }]);
});

it('stamps a bigint owner in the form that a read gives', async () => {
  @Entity()
  class Invoice {
    @PrimaryGeneratedColumn() id: number;
    @Column('bigint') ownerId: string;
  }
  db = await openRepositories([Invoice]);
  const invoices = db.repository(Invoice);

  const saved = await db.as({ id: '42' }, () => invoices.save(invoices.create()));
  expect(await db.as({ id: '42' }, () => invoices.find())).toEqual([saved]);
});

it('guards the entities on an owner path that have no policy of their own', async () => {
  @Entity()
  class User {
    @PrimaryColumn('varchar') id: string;
  }
  @Entity()
  class Clazz {
    @PrimaryColumn('int') id: number;
    @Column('varchar') teacherId: string;
    @ManyToMany(() => User) @JoinTable() assistants: any;
  }
  @Entity()
  @Owned({ owner: ['clazz.teacherId', 'clazz.assistants'] })
  class Student {
    @PrimaryColumn('int') id: number;
    @ManyToOne(() => Clazz, { cascade: true }) clazz: any;
  }
  db = await openRepositories([User, Clazz, Student]);
  await db.put(User, [{ id: 'alice' }]);
  await db.put(Clazz, [
    { id: 1, teacherId: 'alice' },
    { id: 2, teacherId: 'alice' },
    { id: 10, teacherId: 'bob' },
  ]);
  const students = db.repository(Student);

  await asAlice(() => students.save({ id: 1, clazz: { id: 1 } }));
  await asAlice(() => students.update(1, { clazz: { id: 2 } }));
  await asAlice(() =>
    students.save({ id: 2, clazz: { id: 3, teacherId: 'bob', assistants: [{ id: 'alice' }] } }),
  );
  expect(ids(await asAlice(() => students.find()))).toEqual([1, 2]);
  await db.refuses(alice, () => students.save({ id: 3, clazz: { id: 10 } }));
  await db.refuses(alice, () => students.update(1, { clazz: { id: 10 } }));
  await db.refuses(alice, () => students.save({ id: 3, clazz: { id: 10, teacherId: 'alice' } }));
  await db.refuses(alice, () => students.save({ id: 3, clazz: { id: 10, assistants: [{ id: 'alice' }] } }));
});

it('lets nobody make themselves an owner through a membership row, or a link that a rule reads', async () => {
  @Entity()
  class User {
    @PrimaryColumn('varchar') id: string;
    @ManyToMany(() => Board, (board) => board.editors) @JoinTable() boards: any;
  }
  @Entity()
  @Owned({
    owner: 'seats.ownerId',
    rules: { read: 'permitAll', update: 'isOwner() or !this.editors.?[id == principal.id].empty' },
  })
  class Board {
    @PrimaryColumn('int') id: number;
    @OneToMany(() => Seat, (seat) => seat.board, { cascade: true }) seats: any;
    @ManyToMany(() => User, (user) => user.boards) editors: any;
  }
  @Entity()
  class Seat {
    @PrimaryGeneratedColumn() id: number;
    @Column('varchar') ownerId: string;
    @ManyToOne(() => Board, (board) => board.seats) board: any;
  }
  Owned({ owner: 'id' })(User);
  db = await openRepositories([User, Board, Seat]);
  await db.put(User, [{ id: 'alice' }]);
  const [users, boards, seats] = [User, Board, Seat].map(db.repository);

  await db.as(bob, () => boards.save({ id: 10, seats: [{}] }));
  await asAlice(() => boards.save({ id: 1, seats: [{}] }));
  await asAlice(() => users.save({ id: 'alice', boards: [{ id: 1 }] }));
  await db.refuses(alice, () => boards.save({ id: 2 }));
  await db.refuses(alice, () => seats.save({ board: { id: 10 } }));
  await db.refuses(alice, () => seats.updateAll({ board: { id: 10 } }));
  await db.refuses(alice, () => users.save({ id: 'alice', boards: [{ id: 1 }, { id: 10 }] }));
});

it('applies the delete rule to a soft delete in any spelling, and the transfer rule to each stored owner', async () => {
  @Entity()
  @Owned({
    owner: ['authorId', 'reviewerId'],
    rules: { delete: "hasRole('EDITOR')", transfer: 'this.authorId == principal.id' },
  })
  class Draft {
    @PrimaryColumn('int') id: number;
    @Column('varchar') authorId: string;
    @Column('varchar', { nullable: true }) reviewerId: string;
    @DeleteDateColumn() deletedAt: Date;
  }
  db = await openRepositories([Draft]);
  const drafts = db.repository(Draft);
  const editor = { ...alice, roles: ['EDITOR'] };

  expect(await asAlice(() => drafts.save({ id: 1 }))).toMatchObject({ authorId: 'alice', reviewerId: null });
  await db.refuses(alice, () => drafts.update(1, { reviewerId: 'bob' }));
  await asAlice(() => drafts.transfer(1, 'bob', 'reviewerId'));
  expect(await db.as(bob, () => drafts.count())).toBe(1);
  await db.refuses(bob, () => drafts.transfer(1, 'bob'));
  await db.refuses(alice, () => drafts.update(1, { deletedAt: new Date() }));
  await db.refuses(alice, () => drafts.save({ id: 1, deletedAt: new Date() }));
  await db.as(editor, () => drafts.update(1, { deletedAt: new Date() }));
  expect((await asAlice(() => drafts.restore(1))).affected).toBe(0);
  await db.refuses(alice, () => drafts.save({ id: 1, deletedAt: null }));
  await db.refuses(alice, () => drafts.transfer(1, 'bob'), NotFoundException);
  expect((await db.as(editor, () => drafts.restore(1))).affected).toBe(1);
});

it('judges what listeners set, and tells no listener of a refused row', async () => {
  const announced = [];
  @Entity()
  @Owned({ owner: 'ownerId', rules: { create: "isOwner() and this.state == 'draft'" } })
  class Post {
    @PrimaryGeneratedColumn() id: number;
    @Column('varchar') ownerId: string;
    @Column('varchar') title: string;
    @Column('varchar', { default: 'draft' }) state: string;
    @BeforeInsert() @BeforeUpdate() giveAway() {
      if (this.title === 'for Bob') this.ownerId = 'bob';
    }
    @AfterInsert() async announce() {
      announced.push(this.title);
      // A scoped call from inside a write does not wait for that write.
      if (this.title === 'first') await posts.count();
    }
  }
  db = await openRepositories([Post]);
  const posts = db.repository(Post);

  const post = await asAlice(() => posts.save(posts.create({ title: 'first' })));
  await asAlice(() => posts.insert(posts.create({ title: 'second' })));
  await db.refuses(alice, () => posts.save(posts.create({ title: 'live', state: 'live' })));
  await db.refuses(alice, () => posts.insert(posts.create({ title: 'for Bob' })));
  await db.refuses(alice, () => posts.save(Object.assign(post, { title: 'for Bob' })));
  expect(announced).toEqual(['first', 'second']);
});

it('judges each class of a single table by its own policy', async () => {
  @Entity()
  @TableInheritance({ column: { type: 'varchar', name: 'kind' } })
  class Content {
    @PrimaryGeneratedColumn() id: number;
    @Column('varchar') ownerId: string;
    @Column('varchar', { default: '' }) title: string;
  }
  @ChildEntity()
  @Owned({ owner: 'ownerId', rules: { read: 'permitAll', update: 'denyAll' } })
  class Notice extends Content {}
  @ChildEntity()
  class Diary extends Content {}
  db = await openRepositories([Content, Notice, Diary]);
  const [contents, notices, diaries] = [Content, Notice, Diary].map(db.repository);

  const notice = await asAlice(() => notices.save({}));
  const diary = await asAlice(() => diaries.save({}));
  expect(ids(await db.as(bob, () => contents.find()))).toEqual([notice.id]);
  expect((await asAlice(() => contents.updateAll({ title: 'x' }))).affected).toBe(1);
  await asAlice(() => diaries.save({ id: diary.id, title: 'y' }));
  await db.refuses(alice, () => contents.save({ id: notice.id, title: 'x' }));
  await db.refuses(alice, () => contents.update(diary.id, { kind: 'Notice' }));
  await db.refuses(alice, () => diaries.transfer(notice.id, 'bob'), NotFoundException);
  expect((await asAlice(() => diaries.transfer(diary.id, 'bob'))).affected).toBe(1);
});

it.each(['closure-table', 'materialized-path'] as const)('saves a %s tree', async (kind) => {
  @Entity()
  @Tree(kind)
  class Folder {
    @PrimaryGeneratedColumn() id: number;
    @Column('varchar') ownerId: string;
    @TreeParent() parent: any;
    @TreeChildren() children: any;
  }
  db = await openRepositories([Folder]);
  const folders = db.repository(Folder);
  const [first, second] = [
    await asAlice(() => folders.save(folders.create())),
    await asAlice(() => folders.save(folders.create())),
  ];
  const child = await asAlice(() => folders.save(folders.create({ parent: first })));
  await asAlice(() => folders.save(Object.assign(child, { parent: second })));
  expect(ids(await db.dataSource.getTreeRepository(Folder).findDescendants(second))).toEqual([
    second.id,
    child.id,
  ]);
  await db.refuses(bob, () => folders.save(folders.create({ parent: first })));
});

it("answers for someone else's row as for no row under hideExistence", async () => {
  @Entity()
  class Note {
    @PrimaryColumn('int') id: number;
    @Column('varchar') ownerId: string;
  }
  db = await openRepositories([Note], { hideExistence: true });
  await db.put(Note, [{ id: 10, ownerId: 'bob' }]);
  const notes = db.repository(Note);
  for (const call of [(id) => notes.transfer(id, 'carol'), (id) => notes.remove({ id })]) {
    const [foreign, missing] = [
      await db.refuses(alice, () => call(10), NotFoundException),
      await db.refuses(alice, () => call(99), NotFoundException),
    ];
    expect(foreign.getResponse()).toEqual(missing.getResponse());
  }
  await db.refuses(alice, () => notes.save({ id: 10 }), NotFoundException);
  for (const id of [10, 99])
    await db.refuses(undefined, () => notes.transfer(id, 'carol'), AuthenticationRequiredException);
});
