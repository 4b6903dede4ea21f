import { Column, Entity, PrimaryColumn, PrimaryGeneratedColumn } from 'typeorm';
import { idParserFor } from '../../src/policy/schema/id-parser.js';
import { Owned } from '../../src/policy/declaration/owned.decorator.js';
import { dialect } from '../support/database.js';
import { judgeObject } from './judge-object.js';
import { openPolicies } from './open-policies.js';

const ignoringCase = { sqljs: { collation: 'NOCASE' }, mariadb: { collation: 'utf8mb4_general_ci' } }[
  dialect
];

@Entity()
class Note {
  @PrimaryColumn('int') id: number;
  @Column('varchar', { nullable: true, ...ignoringCase }) ownerId: string;
  @Column('varchar', { unique: true, ...ignoringCase }) slug: string;
}

@Entity()
class Ledger {
  @PrimaryColumn('bigint') id: string;
  @Column('bigint') ownerId: string;
}

@Entity()
class Session {
  @PrimaryGeneratedColumn('uuid') id: string;
  @Column('uuid') ownerId: string;
}

class AccountId {
  constructor(readonly value: string) {}
}

@Entity()
@Owned({ owner: ['prefixed', 'wrapped', 'lowered', 'counted', 'padded'] })
class Converted {
  @PrimaryColumn('int', { transformer: { to: (id) => id && parseInt(id), from: (id) => id } }) id: number;
  @Column('varchar', {
    nullable: true,
    transformer: { to: (id) => id && `u:${id}`, from: (id) => id?.slice(2) },
  })
  prefixed: string;
  @Column('varchar', {
    nullable: true,
    transformer: { to: (id) => id?.value, from: (id) => id && new AccountId(id) },
  })
  wrapped: AccountId;
  @Column('varchar', { nullable: true, transformer: { to: (id) => id?.toLowerCase(), from: (id) => id } })
  lowered: string;
  @Column('bigint', {
    nullable: true,
    transformer: { to: (id) => id?.toFixed(0), from: (id) => id && Number(id) },
  })
  counted: number;
  @Column({ type: dialect === 'sqljs' ? 'character' : 'char', length: 8, nullable: true }) padded: string;
}

const uuid = '0b7e3c1a-5d2f-4a6b-9c8d-1e2f3a4b5c6d';
const otherUuid = 'aaaaaaaa-5d2f-4a6b-9c8d-1e2f3a4b5c6d';
let db;
const parse = (entity, property, raw) =>
  idParserFor(db.dataSource.getMetadata(entity).findColumnWithPropertyName(property))(raw);

beforeAll(async () => {
  db = await openPolicies([Note, Ledger, Session, Converted]);
  await db.save(Note, [
    { id: 1, ownerId: 'alice', slug: 'first' },
    { id: 2, ownerId: null, slug: 'second' },
    { id: 3, ownerId: '7', slug: 'third' },
    { id: 4, ownerId: '', slug: 'fourth' },
    { id: 5, ownerId: '\ufffd', slug: 'fifth' },
    { id: 10, ownerId: 'bob', slug: 'tenth' },
  ]);
  const column = db.dataSource.driver.escape('ownerId');
  await db.dataSource.query(
    `INSERT INTO ledger (id, ${column}) VALUES (1, 42), (9007199254740992, 9007199254740992), (9007199254740993, 9007199254740993)`,
  );
  await db.dataSource.getRepository(Session).insert([{ id: uuid, ownerId: otherUuid }]);
  await db.dataSource.getRepository(Converted).insert([
    { id: 1, prefixed: 'alice' },
    { id: 2, wrapped: new AccountId('bob') },
    { id: 3, lowered: 'carol' },
    { id: 4, counted: 42 },
    { id: 5, padded: 'dave' },
  ]);
});
afterAll(() => db.close());

describe('an id from outside', () => {
  it.each([
    '1abc',
    '1e1',
    '0x0a',
    '01',
    '-0',
    '+1',
    ' 1',
    '1\n',
    '1.0',
    '',
    '١',
    1.5,
    2 ** 53,
    NaN,
    true,
    null,
    undefined,
    {},
    [[1]],
  ])('is no integer when it is %p', (raw) => {
    expect(parse(Note, 'id', raw)).toEqual({ kind: 'malformed', expected: 'an integer' });
  });

  it('has one canonical text, however it is typed', () => {
    expect(['42', 42, 42n].map((raw) => parse(Ledger, 'id', raw).text)).toEqual(['42', '42', '42']);
    expect(parse(Session, 'id', uuid.toUpperCase()).text).toBe(uuid);
  });

  it("is impossible beyond the column's range, and valid at its edge", () => {
    expect(parse(Ledger, 'id', '9223372036854775807').kind).toBe('valid');
    expect(parse(Ledger, 'id', '9223372036854775808').kind).toBe('impossible');
    expect(parse(Ledger, 'id', '9'.repeat(100_000)).kind).toBe('impossible');
    expect(parse(Note, 'id', '2147483648').kind).toBe(dialect === 'sqljs' ? 'valid' : 'impossible');
  });

  it('is no UUID unless it has the whole form', () => {
    for (const raw of ['1', uuid.slice(1), `${uuid} `, uuid.replaceAll('-', ''), `{${uuid}}`]) {
      expect(parse(Session, 'id', raw).kind).toBe('malformed');
    }
  });

  it('is not let through by a lenient transformer', () => {
    expect(parse(Converted, 'id', '1').kind).toBe('valid');
    expect(parse(Converted, 'id', '1abc').kind).toBe('malformed');
  });

  it('finds a row by an upper-case UUID', async () => {
    const ids = [uuid.toUpperCase(), uuid, otherUuid];
    expect(await db.verdicts(Session, { id: otherUuid.toUpperCase() }, ids)).toEqual([
      'granted',
      'granted',
      'missing',
    ]);
    expect(await db.verdicts(Session, { id: 'alice' }, [uuid])).toEqual(['denied']);
  });

  it('matches a unique name exactly, whatever the collation', async () => {
    const options = { by: ['slug'] };
    const names = ['first', 'FIRST', 'first ', 'fírst'];
    const expected = ['granted', 'missing', 'missing', 'missing'];
    expect(await db.verdicts(Note, { id: 'alice' }, names, options)).toEqual(expected);
    for (const [index, name] of names.entries()) {
      expect(await db.verdicts(Note, { id: 'alice' }, [name], options)).toEqual([expected[index]]);
    }
  });
});

describe("a caller's id", () => {
  it.each([
    'ALICE',
    'alicé',
    'alice ',
    ' alice',
    'alice\0',
    'alice😀',
    '\ud800',
    0,
    "' OR 1=1 --",
    '%',
    '07',
    ':own_1',
    '?',
  ])('owns nothing when it is %p', async (id) => {
    expect(await db.listed(Note, { id })).toEqual([]);
    expect(await db.verdicts(Note, { id }, [1, 2, 3, 4, 5])).toEqual(Array(5).fill('denied'));
  });

  it('owns the rows that hold exactly it', async () => {
    expect(await db.listed(Note, { id: 'alice' })).toEqual([1]);
    expect(await db.listed(Note, { id: 7 })).toEqual([3]);
  });

  it('is not rounded to its neighbour', async () => {
    const ids = ['1', '9007199254740992', '9007199254740993'];
    expect(await db.verdicts(Ledger, { id: '9007199254740993' }, ids)).toEqual([
      'denied',
      'denied',
      'granted',
    ]);
    expect(await db.verdicts(Ledger, { id: 9007199254740992n }, ids)).toEqual([
      'denied',
      'granted',
      'denied',
    ]);
    expect(await db.verdicts(Ledger, { id: '42' }, ids)).toEqual(['granted', 'denied', 'denied']);
  });

  it("matches nothing where it cannot be of the column's type", async () => {
    for (const id of ['42abc', '042', '4.2e1', '1'.repeat(30)])
      expect(await db.listed(Ledger, { id })).toEqual([]);
  });

  it.each([
    ['alice', [1]],
    ['u:alice', []],
    ['bob', [2]],
    ['carol', [3]],
    ['CAROL', []],
    ['42', [4]],
    ['dave', [5]],
    ['dave ', []],
  ])('goes through transformers: %p owns %p, in SQL and in memory', async (id, owned) => {
    const rows = await db.dataSource.getRepository(Converted).find({ order: { id: 'ASC' } });
    const judged = rows.filter(
      (row) => judgeObject(db.policyOf(Converted), 'read', db.accessFor({ id }), row) === true,
    );
    expect(await db.listed(Converted, { id })).toEqual(owned);
    expect(judged.map((row) => row.id)).toEqual(owned);
  });

  it('is absent for an anonymous caller, who owns no row, not even one with no owner', async () => {
    expect(await db.listed(Note, undefined)).toEqual([]);
    expect(await db.verdicts(Note, undefined, [2, 99])).toEqual(['denied', 'missing']);
  });
});
