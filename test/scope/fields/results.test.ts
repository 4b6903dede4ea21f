import { inspect } from 'node:util';
import { Owned } from 'nestjs-ownership';
import {
  Column,
  CreateDateColumn,
  DeleteDateColumn,
  Entity,
  Generated,
  Index,
  PrimaryColumn,
  UpdateDateColumn,
  VersionColumn,
} from 'typeorm';
import { dialect } from '../../support/database.js';
import { ALICE, BOB, describeOn, outcomeOf, useApplication } from '../writes/use-application.js';
import { HR, quoted } from './company.js';

const anyone = 'isAuthenticated()';
const open = { owner: 'ownerId', rules: { read: anyone, create: anyone, update: anyone, delete: anyone } };
const hr = "hasRole('HR')";
const nullable = true;
const printed = (value) => inspect(value, { depth: 9 });

describe('what a write gives back', () => {
  @Entity()
  @Index('one_desk', ['desk', 'pin'], { unique: true })
  @Owned({
    ...open,
    fields: {
      pin: { read: 'isOwner()', write: anyone },
      twice: { read: 'isOwner()' },
      email: { read: 'isOwner()' },
      grade: { read: hr },
    },
  })
  class Badge {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @Column('varchar', { default: '' }) name;
    @Column('int', { nullable }) desk;
    @Column('int', { nullable }) pin;
    @Column('int', {
      nullable,
      asExpression: 'pin * 2',
      generatedType: 'STORED',
      insert: false,
      update: false,
    })
    twice;
    @Column('varchar', { nullable, unique: true }) email;
    @Column('int', { default: 7777777 }) grade;
  }
  const { scoped, as, asAlice, asBob, expectRefused, stored, plain } = useApplication({
    owned: [Badge],
    seed: (manager) =>
      manager.insert(Badge, [
        { id: 1, ownerId: ALICE, desk: 1, pin: 1111111, email: 'a@x' },
        { id: 2, ownerId: BOB, desk: 2, pin: 4343434, email: 'b@x' },
        { id: 3, ownerId: BOB, desk: 3, pin: 4343434, email: 'c@x' },
      ]),
  });
  const badges = () => scoped(Badge);

  it.each(
    Object.entries({
      save: () => badges().save({ id: 2, name: 'x' }),
      upsert: async (row = { id: 2, name: 'x' }) => [row, await badges().upsert(row, ['id'])],
      whereEntity: async (row = { id: 2 }) => [
        row,
        await badges().createQueryBuilder().update().set({ name: 'x' }).whereEntity(row).execute(),
      ],
    }),
  )('has no hidden generated column after %s', async (name, write) => {
    expect(printed(await asAlice(() => write()))).not.toContain('8686868');
    await plain(Badge).update(2, { name: '' });
    if (name === 'save') expect(printed(await asBob(() => write()))).toContain('8686868');
  });

  it.each(['save', 'insert'])("has no new row's hidden default after %s", async (method) => {
    const write = async (row) => printed([row, await badges()[method](row)]);
    expect(await asAlice(() => write({ id: 7 }))).not.toContain('7777777');
    expect(await as(HR, () => write({ id: 8 }))).toContain('7777777');
  });

  it('shows a generated column that has become NULL to those who may read it', async () => {
    const saved = await asBob(() => badges().save({ id: 2, pin: null, twice: 8686868 }));
    expect(saved.twice).toBeNull();
  });

  it.each([{ name: null }, { desk: 3 }])(
    "has no hidden value in the database's error for %j",
    async (values) => {
      for (const write of [() => badges().update(2, values), () => badges().save({ id: 2, ...values })]) {
        const { error } = await outcomeOf(() => asAlice(write));
        expect(error.name).toBe('QueryFailedError');
        expect(printed(error)).not.toMatch(/4343434|b@x/);
      }
    },
  );

  it('keeps the error for a duplicate that holds no hidden value', async () => {
    const insert = (rows) => outcomeOf(() => rows.insert({ id: 2, ownerId: ALICE }));
    const [{ error }, expected] = [await asAlice(() => insert(badges())), (await insert(plain(Badge))).error];
    expect([error.message, error.detail]).toEqual([expected.message, expected.detail]);
  });

  it.each(
    Object.entries({
      update: (pin) => badges().update(2, { pin }),
      upsert: (pin) => badges().upsert({ id: 2, pin }, ['id']),
    }),
  )('is the same for a right guess and a wrong one, by %s', async (_, guess) => {
    expect(printed(await asAlice(() => guess(4343434)))).toBe(printed(await asAlice(() => guess(5))));
    expect((await stored(Badge, 2)).pin).toBe(5);
  });

  it('does not find a row by a hidden unique value', async () => {
    const rename = (email) =>
      badges()
        .createQueryBuilder()
        .insert()
        .values({ id: 7, email, name: 'found' })
        .orUpdate(['name'], ['email'])
        .execute();
    await expectRefused(() => rename('b@x'));
    await asAlice(() => rename('a@x'));
    expect((await stored(Badge, 1)).name).toBe('found');
  });

  it("lets SQL name an open column with the table's name", async () => {
    await asAlice(() => badges().update(2, { desk: () => `${quoted('badge')}.${quoted('desk')} + 10` }));
    expect((await stored(Badge, 2)).desk).toBe(12);
    await expectRefused(() => badges().update(2, { desk: () => 'badge.pin' }));
  });

  describeOn('postgres')("under an insert's alias", () => {
    const upsert = (options = {}) =>
      badges()
        .createQueryBuilder('b')
        .insert()
        .values({ id: 2, name: 'x' })
        .orUpdate(['name'], ['id'], options);

    it.each(['b', 'to_json(b)', 'b.to_json'])('refuses to return %s', async (returning) => {
      await expect(asAlice(() => upsert().returning(returning).execute())).rejects.toThrow('hidden field');
    });

    it('refuses a condition on the whole row, or on a hidden field', async () => {
      const where = (sql) => upsert({ overwriteCondition: { where: sql } }).execute();
      await expectRefused(() => where("CAST(b AS text) LIKE '%4343%'"));
      await expectRefused(() => upsert({ indexPredicate: 'pin > 5' }).execute());
      await asAlice(() => where('b.desk = 2'));
      expect((await stored(Badge, 2)).name).toBe('x');
    });
  });
});

describe('a field of any type', () => {
  const samples = {
    flag: [{ type: 'boolean', default: false }, false, true],
    price: [{ type: 'decimal', precision: 8, scale: 2, default: 0 }, '0.00', '2.50'],
    ratio: [{ type: 'float', default: 0.5 }, 0.5, 0.1],
    big: [{ type: 'bigint', default: 0 }, '0', '123456789012'],
    level: [{ type: 'simple-enum', enum: ['low', 'high'], default: 'low' }, 'low', 'high'],
    day: [{ type: 'date', default: '2030-01-01' }, '2030-01-01', '2031-02-03'],
    moment: [{ type: Date, nullable }, null, new Date('2031-02-03T04:05:06Z')],
    list: [{ type: 'simple-array', default: '' }, [], ['a', 'b']],
    settings: [{ type: 'simple-json', default: '{}' }, {}, { b: 1, a: [2] }],
    data: [{ type: dialect === 'postgres' ? 'jsonb' : 'json', nullable }, null, { long: 1, a: [2] }],
    bytes: [{ type: dialect === 'postgres' ? 'bytea' : 'blob', nullable }, null, Buffer.from('ab')],
    ...(dialect === 'postgres' && {
      tags: [{ type: 'text', array: true, default: '{}' }, [], ['a', 'b']],
      extras: [{ type: 'jsonb', default: {} }, {}, { a: 1 }],
    }),
  } as Record<string, [object, unknown, unknown]>;
  const automatic = ['token', 'createdAt', 'updatedAt', 'version'];
  const rule = { read: anyone, write: hr };

  @Entity()
  @Owned({
    ...open,
    fields: {
      ...Object.fromEntries([...Object.keys(samples), ...automatic].map((name) => [name, rule])),
      deletedAt: { read: anyone },
    },
  })
  class Sample {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @Column('varchar', { default: '' }) name;
    @Column('uuid') @Generated('uuid') token;
    @CreateDateColumn() createdAt;
    @UpdateDateColumn() updatedAt;
    @DeleteDateColumn() deletedAt;
    @VersionColumn() version;
  }
  for (const [name, [options]] of Object.entries(samples)) Column(options)(Sample.prototype, name);
  const given = Object.fromEntries(Object.entries(samples).map(([name, [, , value]]) => [name, value]));
  const { scoped, asAlice, expectRefused, stored } = useApplication({
    owned: [Sample],
    seed: (manager) => manager.insert(Sample, { id: 1, ownerId: ALICE, ...given }),
  });

  it('is read as TypeORM reads it', async () => {
    expect(await asAlice(() => scoped(Sample).findOneBy({ id: 1 }))).toEqual(await stored(Sample, 1));
  });

  it.each(Object.keys(samples))('needs no right for its default or its stored value: %s', async (name) => {
    const [, byDefault, value] = samples[name];
    await asAlice(() => scoped(Sample).update(1, { [name]: value }));
    await expectRefused(() => scoped(Sample).update(1, { [name]: byDefault }));
    await asAlice(() => scoped(Sample).insert({ id: 2, [name]: byDefault }));
    await expectRefused(() => scoped(Sample).insert({ id: 3, [name]: value }));
  });

  it('needs no right where TypeORM sets it', async () => {
    await asAlice(async () => {
      const row = await scoped(Sample).save({ id: 2 });
      await scoped(Sample).save(Object.assign(row, { name: 'x' }));
      await scoped(Sample).upsert({ id: 2, name: 'y' }, ['id']);
      expect((await scoped(Sample).recover(await scoped(Sample).softRemove(row))).deletedAt).toBeNull();
    });
    await expectRefused(() =>
      scoped(Sample).insert({ id: 3, token: '0b7e3c1a-5d2f-4a6b-9c8d-1e2f3a4b5c6d' }),
    );
  });

  it('needs the right for a value that is only spelt like the stored one', async () => {
    await expectRefused(() => scoped(Sample).update(1, { bytes: Buffer.from('ab').toString('hex') }));
    await asAlice(() => scoped(Sample).update(1, { name: 'x', bytes: Buffer.from('ab') }));
  });

  it("needs the right for SQL that only looks like TypeORM's own", async () => {
    await expectRefused(() => scoped(Sample).update(1, { version: () => '98 + 1' }));
    await expectRefused(() =>
      scoped(Sample).update(1, { updatedAt: () => "CURRENT_TIMESTAMP-'1day'::interval" }),
    );
  });
});
