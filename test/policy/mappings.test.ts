import { Column, Entity, EntitySchema, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { Owned } from '../../src/policy/declaration/owned.decorator.js';
import { dialect } from '../support/database.js';
import { openPolicies } from './open-policies.js';

const ignoringCase = dialect === 'sqljs' ? { collation: 'NOCASE' } : {};

@Entity()
class Account {
  @PrimaryColumn('varchar', { ...ignoringCase }) login: string;
  @Column('boolean', { default: true }) active: boolean;
  @OneToMany(() => Post, (post) => post.owner) posts: Promise<any[]>;
}

@Entity()
@Owned({
  rules: {
    create: 'isOwner() and this.owner.active',
    feature: "this.owner.login.toUpperCase() == 'ALICE'",
    quote: "!this.title.startsWith('alice ') and this.title.startsWith('alicé')",
    reply: "this.owner.posts.?[id == 3 and this.title == 'alice'].size() > 0",
  },
})
class Post {
  @PrimaryColumn('int') id: number;
  @Column('varchar', { ...ignoringCase }) title: string;
  @ManyToOne(() => Account, (account) => account.posts, { lazy: true }) owner: any;
}

const hex = {
  to: (id) => (typeof id === 'string' ? Buffer.from(id.replaceAll('-', ''), 'hex') : id),
  from: (bytes) =>
    bytes &&
    Buffer.from(bytes)
      .toString('hex')
      .replace(/(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-'),
};
const binary = {
  sqljs: { type: 'blob' },
  postgres: { type: 'bytea' },
  mariadb: { type: 'binary', length: 16 },
}[dialect];

@Entity()
class Device {
  @PrimaryColumn({ ...binary, transformer: hex }) id: string;
  @Column({ ...binary, transformer: hex }) ownerId: string;
}

@Entity()
class Reading {
  @PrimaryColumn('date') day: string;
  @PrimaryColumn({ type: 'simple-enum', enum: ['gas', 'power'] }) meter: string;
  @Column('varchar', dialect === 'mariadb' ? { charset: 'latin1' } : {}) ownerId: string;
}

const Invoice = new EntitySchema({
  name: 'Invoice',
  columns: {
    id: { type: 'int', primary: true },
    payer: { type: 'int' },
    next: { type: 'int', virtualProperty: true, query: (alias) => `SELECT ${alias}.id + 1` },
  },
});
Owned({ owner: 'payer', rules: { pay: 'this.next == 2' } })(Invoice);

const [first, second] = ['0b7e3c1a-5d2f-4a6b-9c8d-1e2f3a4b5c6d', 'aaaaaaaa-5d2f-4a6b-9c8d-1e2f3a4b5c6d'];
const alice = { id: 'alice' };
let db;

beforeAll(async () => {
  db = await openPolicies([Account, Post, Device, Reading, Invoice]);
  const { manager } = db.dataSource;
  await manager.insert(Account, [{ login: 'alice' }, { login: 'bob', active: false }]);
  await manager.insert(Post, [
    { id: 1, title: 'alice', owner: { login: 'alice' } },
    { id: 2, title: 'ALICE', owner: { login: 'alice' } },
    // Where the key ignores case, the foreign key may be spelt otherwise and still refer to alice.
    { id: 3, title: 'alicé', owner: { login: dialect === 'postgres' ? 'alice' : 'ALICE' } },
    { id: 4, title: 'alice', owner: { login: 'bob' } },
  ]);
  await manager.insert(Device, [
    { id: first, ownerId: first },
    { id: second, ownerId: second },
  ]);
  await manager.insert(Reading, [
    { day: '2030-01-01', meter: 'gas', ownerId: 'zoë' },
    { day: '2030-01-02', meter: 'gas', ownerId: 'zo?' },
  ]);
  await manager.insert(Invoice, [
    { id: 1, payer: 1 },
    { id: 2, payer: 1 },
  ]);
});
afterAll(() => db.close());

it("compares the caller with the related row's own key, however the foreign key spells it", async () => {
  expect(await db.listed(Post, alice)).toEqual([1, 2, 3]);
  expect(await db.listed(Post, { id: 'ALICE' })).toEqual([]);
});

it('keeps apart texts that only the collation calls equal, in one rule and in a subquery', async () => {
  expect(await db.listed(Post, alice, 'quote')).toEqual([3]);
  expect(await db.listed(Post, alice, 'reply')).toEqual([1]);
});

it('reads a lazy relation with no query of its own', async () => {
  const statements = await db.queries.during(async () => {
    expect(await db.verdicts(Post, alice, [1, 4], { action: 'feature' })).toEqual(['granted', 'denied']);
  });
  expect(statements).toHaveLength(1);
});

it('judges a new row by the stored end of a lazy relation', async () => {
  const judge = (id, login) =>
    db
      .policyOf(Post)
      .judgeNew(db.accessFor({ id }), Object.assign(new Post(), { owner: { login, active: true } }));
  expect(await judge('alice', 'alice')).toBe(true);
  expect(await judge('bob', 'bob')).toBe('this.owner.active is false');
  expect(await judge('ALICE', 'ALICE')).not.toBe(true);
});

it('finds UUIDs that are stored as bytes', async () => {
  const outcomes = await db.check(Device, { id: first }, [second, first.toUpperCase()], { load: true });
  expect(outcomes).toMatchObject([{ verdict: 'denied' }, { verdict: 'granted', row: { id: first } }]);
});

it('finds rows by a date and an enum, and an owner in another character set', async () => {
  const keys = [
    ['2030-01-01', 'gas'],
    ['2030-01-02', 'gas'],
    ['2030-01-01', 'power'],
  ];
  expect(await db.verdicts(Reading, { id: 'zoë' }, keys)).toEqual(['granted', 'denied', 'missing']);
  expect(await db.verdicts(Reading, { id: 'zo😀' }, keys)).toEqual(['denied', 'denied', 'missing']);
});

it('loads a virtual column, and judges it in memory', async () => {
  const outcomes = await db.check(Invoice, { id: 1 }, [1, 2], { action: 'pay', load: true });
  expect(outcomes).toMatchObject([
    { verdict: 'granted', row: { next: dialect === 'mariadb' ? '2' : 2 } },
    { verdict: 'denied' },
  ]);
});
