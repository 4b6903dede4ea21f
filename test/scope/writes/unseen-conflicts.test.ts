import { Owned } from 'nestjs-ownership';
import { Column, Entity, Index, PrimaryColumn, PrimaryGeneratedColumn } from 'typeorm';
import { dialect } from '../../support/database.js';
import { ALICE, BOB, describeOn, useApplication } from './use-application.js';
import { insertBuilder } from './ways-to-write.js';

const policy = { owner: 'ownerId', fields: { role: { write: "hasRole('HR')" } } };

describe('an upsert on a table with a unique key that its entity does not declare', () => {
  @Entity('account')
  @Owned(policy)
  class Account {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @Column('varchar') email;
    @Column('varchar', { default: 'user' }) role;
    @Column('varchar', { default: '' }) name;
  }
  const application = useApplication({
    owned: [Account],
    seed: (manager) => manager.insert(Account, { id: 1, ownerId: ALICE, email: 'a' }),
  });
  const { scoped, plain, asAlice, expectRefused } = application;
  beforeAll(() =>
    application.dataSource.query(
      dialect === 'sqljs'
        ? 'CREATE UNIQUE INDEX one_email ON account (email)'
        : 'ALTER TABLE account ADD CONSTRAINT one_email UNIQUE (email)',
    ),
  );

  // PostgreSQL changes a row only once in a statement, but the first of two rows may skip it.
  const upsert = (rows, overwrite, target = undefined) =>
    insertBuilder(scoped(Account), rows)
      .orUpdate(overwrite, dialect === 'postgres' ? 'one_email' : target, {
        skipUpdateIfNoValuesChanged: true,
      })
      .execute();

  it.each([{ role: 'admin' }, { ownerId: BOB }])('does not set %j by a second row', async (values) => {
    const overwrite = ['name', ...Object.keys(values)];
    const first = () => ({ id: 1, email: 'a' });
    await expectRefused(() => upsert([first(), { id: 9, email: 'a', ...values }], overwrite));
    await asAlice(() =>
      upsert(
        [
          { ...first(), name: 'new' },
          { id: 9, email: 'b', name: 'new' },
        ],
        overwrite,
      ),
    );
    expect(await plain(Account).countBy({ name: 'new' })).toBe(2);
  });

  describeOn('mariadb')('on MySQL, where that key is named', () => {
    it('does not set a field by a value that an earlier row has given the key', async () => {
      const named = (...rows) => upsert(rows, ['email', 'role', 'name'], ['email']);
      await expectRefused(() => named({ id: 1, email: 'b' }, { id: 9, email: 'b', role: 'admin' }));
      await asAlice(() => named({ id: 8, email: 'a', name: 'new' }, { id: 9, email: 'b', name: 'new' }));
      expect(await plain(Account).countBy({ name: 'new' })).toBe(2);
    });
  });

  describeOn('mariadb')('on MySQL, where the named columns are not unique', () => {
    it('does not set a field that was judged for another row with the same value', async () => {
      await plain(Account).insert({ id: 2, ownerId: ALICE, email: 'b', role: 'admin' });
      const rows = [
        { id: 1, email: 'a', name: 'other' },
        { id: 9, email: 'a', name: '', role: 'admin' },
      ];
      await expectRefused(() => upsert(rows, ['role'], ['name']));
    });
  });
});

describeOn('postgres')('an upsert on a partial index whose key has several spellings', () => {
  @Entity('seat')
  @Owned(policy)
  @Index(['code'], { unique: true, where: 'live' })
  class Seat {
    @PrimaryGeneratedColumn() id;
    @Column('int') ownerId;
    @Column('citext') code;
    @Column('boolean', { default: true }) live;
    @Column('varchar', { default: 'user' }) role;
    @Column('varchar', { default: '' }) name;
  }
  const { scoped, plain, asAlice, expectRefused } = useApplication({
    owned: [Seat],
    seed: (manager) => manager.insert(Seat, { ownerId: ALICE, code: 'a' }),
  });

  it('does not set a field by a second row in another spelling', async () => {
    const upsert = (...rows) =>
      insertBuilder(scoped(Seat), rows)
        .orUpdate(['role', 'name'], ['code'], { indexPredicate: 'live', skipUpdateIfNoValuesChanged: true })
        .execute();
    await expectRefused(() => upsert({ code: 'a' }, { code: 'A', role: 'admin' }));
    await asAlice(() => upsert({ code: 'a', name: 'new' }, { code: 'b', name: 'new' }));
    expect(await plain(Seat).countBy({ name: 'new' })).toBe(2);
  });
});

describeOn('sqljs', 'postgres')('an upsert on an index that ignores case, though its column does not', () => {
  @Entity('login')
  @Owned(policy)
  class Login {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @Column('varchar') email;
    @Column('varchar', { default: 'user' }) role;
    @Column('varchar', { default: '' }) name;
  }
  const application = useApplication({
    owned: [Login],
    seed: (manager) => manager.insert(Login, { id: 1, ownerId: ALICE, email: 'a' }),
  });
  const { scoped, plain, asAlice, expectRefused } = application;
  beforeAll(async () => {
    if (dialect === 'postgres')
      await application.dataSource.query(
        "CREATE COLLATION IF NOT EXISTS nocase (provider = icu, locale = 'und-u-ks-level2', deterministic = false)",
      );
    await application.dataSource.query('CREATE UNIQUE INDEX one_login ON login (email COLLATE nocase)');
  });

  it.each([{ role: 'admin' }, { ownerId: BOB }])('does not set %j by a second row', async (values) => {
    const upsert = (...rows) =>
      scoped(Login).upsert(rows, { conflictPaths: ['email'], skipUpdateIfNoValuesChanged: true });
    await expectRefused(() => upsert({ id: 1, email: 'a' }, { id: 1, email: 'A', ...values }));
    await asAlice(() => upsert({ id: 1, email: 'a', name: 'new' }, { id: 2, email: 'b', name: 'new' }));
    expect(await plain(Login).countBy({ name: 'new' })).toBe(2);
  });
});

describeOn('postgres')('an upsert on a key that a sequence may generate again', () => {
  @Entity('ticket')
  @Owned(policy)
  class Ticket {
    @PrimaryGeneratedColumn('identity') id;
    @Column('int') ownerId;
    @Column('varchar', { default: 'user' }) role;
    @Column('varchar', { default: '' }) name;
  }
  const { scoped, plain, asAlice, expectRefused } = useApplication({ owned: [Ticket] });

  it('does not set a field by a second row that gets the key of a stored one', async () => {
    const id = (await plain(Ticket).save({ ownerId: ALICE })).id + 1;
    await asAlice(() => scoped(Ticket).insert({ id }));
    const upsert = (...rows) =>
      scoped(Ticket).upsert(rows, { conflictPaths: ['id'], skipUpdateIfNoValuesChanged: true });
    await expectRefused(() => upsert({ id }, { role: 'admin' }));
    await asAlice(() => upsert({ id, name: 'new' }, { name: 'new' }));
    expect(await plain(Ticket).countBy({ name: 'new' })).toBe(2);
  });
});
