// Where the owner is a column of the row, a write has it judged by statements that TypeORM sends anyway.
import { Owned } from 'nestjs-ownership';
import { AfterLoad, Column, Entity, ManyToOne, PrimaryGeneratedColumn, VersionColumn } from 'typeorm';
import { ALICE, BOB, describeOn, useApplication } from './use-application.js';
import { waysToCreate } from './ways-to-write.js';

const loads = [];

@Entity()
@Owned({ owner: 'ownerId' })
class Book {
  @PrimaryGeneratedColumn() id: number;
  @Column('int') ownerId: number;
  @Column('varchar', { unique: true }) title: string;
  @Column('simple-json', { nullable: true }) notes;
  @Column('varchar', { select: false, default: 'none' }) secret: string;
  @VersionColumn() version: number;
  @ManyToOne(() => Book) sequel;
  @AfterLoad() noteLoad() {
    loads.push({ ...this });
  }
}

@Entity()
@Owned({ owner: 'ownerId', rules: { create: 'isOwner() and this.amount <= 500' } })
class Expense {
  @PrimaryGeneratedColumn() id: number;
  @Column('int') ownerId: number;
  @Column('int') amount: number;
}

@Entity()
@Owned({ owner: 'ownerId' })
class Ticket {
  @PrimaryGeneratedColumn() id: number;
  @Column('int') ownerId: number;
  @Column('int') assigneeId: number;
}

@Entity()
@Owned({ owner: 'ownerId' })
class Reading {
  @PrimaryGeneratedColumn() id: number;
  @Column('varchar') ownerId: string;
  @Column('varchar') a: string;
  @Column('varchar') b: string;
  @Column('varchar') c: string;
  @Column('varchar') d: string;
}

const application = useApplication({
  owned: [Book, Expense, Ticket, Reading],
  seed: (manager) =>
    manager.insert(Book, [
      { ownerId: ALICE, title: 'hers', notes: { read: true } },
      { ownerId: BOB, title: 'his' },
    ]),
});
const { scoped, plain, asAlice, expectRefused, reset } = application;
const idOf = async (title) => (await plain(Book).findOneByOrFail({ title })).id;

it('shows TypeORM the same stored row that its own query would', async () => {
  const save = async (repository) => {
    const id = await idOf('hers');
    loads.length = 0;
    const saved = await repository.save({ id, title: 'hers', notes: { read: false }, sequel: null });
    return [saved, ...loads].map((row) => ({ ...row, id: row.id === id }));
  };
  const expected = await save(plain(Book));
  await reset();
  expect(await asAlice(() => save(scoped(Book)))).toEqual(expected);
  expect(expected[1]).toMatchObject({ notes: { read: true }, version: 1 });
  const id = await idOf('his');
  await expectRefused(() => scoped(Book).save({ id, title: 'hers now' }));
});

describeOn('postgres')('on PostgreSQL', () => {
  it.each<[string, (id: number) => object]>([
    ['a new row', () => ({ ownerId: ALICE, title: 'new' })],
    ['a changed row', (id) => ({ id, title: 'changed' })],
  ])('saves %s in as many statements as TypeORM takes', async (_, rowFor) => {
    const statementsOf = async (repository) => {
      await reset();
      const row = rowFor(await idOf('hers'));
      return application.queries.during(() => asAlice(() => repository.save(row)));
    };
    expect((await statementsOf(scoped(Book))).length).toBe((await statementsOf(plain(Book))).length);
    const id = await idOf('his');
    await expectRefused(() => scoped(Book).save({ ...rowFor(id), ownerId: BOB, title: 'other' }));
  });

  async function withTrigger(when, table, body, work) {
    const { dataSource } = application;
    await dataSource.query(
      `CREATE FUNCTION meddle() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN ${body}; RETURN NEW; END $$`,
    );
    await dataSource.query(
      `CREATE TRIGGER meddle ${when} ON ${table} FOR EACH ROW EXECUTE FUNCTION meddle()`,
    );
    await work().finally(() => dataSource.query('DROP FUNCTION meddle CASCADE'));
  }

  it.each(waysToCreate)('judges the owner that a trigger gives to the row of one %s', (_, write) =>
    withTrigger(
      'BEFORE INSERT',
      'book',
      `IF NEW.title = 'gift' THEN NEW."ownerId" = ${BOB}; END IF`,
      async () => {
        await expectRefused(() => write(scoped(Book), [{ title: 'kept' }, { title: 'gift' }]));
        await asAlice(() => write(scoped(Book), [{ title: 'kept' }]));
        expect(await plain(Book).countBy({ ownerId: ALICE })).toBe(2);
      },
    ),
  );

  it.each(waysToCreate)('judges a column that a trigger computes after one %s', (_, write) =>
    withTrigger(
      'AFTER INSERT',
      'expense',
      'UPDATE expense SET amount = amount * 2 WHERE id = NEW.id',
      async () => {
        await expectRefused(() => write(scoped(Expense), [{ amount: 300 }]));
        await asAlice(() => write(scoped(Expense), [{ amount: 200 }]));
        expect(await plain(Expense).find()).toMatchObject([{ amount: 400 }]);
      },
    ),
  );

  it.each(waysToCreate)('judges the owner that a trigger sets after one %s', (_, write) =>
    withTrigger('AFTER INSERT', 'ticket', 'UPDATE ticket SET "ownerId" = "assigneeId"', async () => {
      await expectRefused(() => write(scoped(Ticket), [{ assigneeId: BOB }]));
      await asAlice(() => write(scoped(Ticket), [{ assigneeId: ALICE }]));
      expect(await plain(Ticket).find()).toMatchObject([{ ownerId: ALICE }]);
    }),
  );

  it("does not take another schema's table for the one that it knows to have no trigger", async () => {
    const { dataSource } = application;
    await asAlice(() => scoped(Reading).insert({ a: '', b: '', c: '', d: '' }));
    await dataSource.query('CREATE SCHEMA other; CREATE TABLE other.reading (LIKE reading INCLUDING ALL)');
    onTestFinished(() => dataSource.query('DROP SCHEMA other CASCADE'));
    const [{ path }] = await dataSource.query("SELECT 'other, ' || current_setting('search_path') AS path");
    const insertFor = (owner) =>
      dataSource.transaction(async (manager) => {
        await manager.query(`SET LOCAL search_path = ${path}`);
        const readings = manager.withRepository(scoped(Reading));
        return asAlice(() => readings.insert({ a: String(owner), b: '', c: '', d: '' }));
      });
    await withTrigger('AFTER INSERT', 'other.reading', 'UPDATE other.reading SET "ownerId" = a', async () => {
      await expect(insertFor(BOB)).rejects.toMatchObject({ status: 403 });
      await insertFor(ALICE);
      expect(await dataSource.query('SELECT a FROM other.reading')).toEqual([{ a: String(ALICE) }]);
    });
  });

  it('inserts as many values as one statement can take', async () => {
    const rowsOf = (owner) =>
      Array.from({ length: 65_535 / 5 }, () => ({ ownerId: String(owner), a: '', b: '', c: '', d: '' }));
    await expectRefused(() => scoped(Reading).insert(rowsOf(BOB)));
    await asAlice(() => scoped(Reading).insert(rowsOf(ALICE)));
    expect(await plain(Reading).count()).toBe(13_107);
  });

  it('judges a new row again if a later statement of the save has changed it', () =>
    withTrigger(
      'BEFORE UPDATE',
      'book',
      `IF NEW.title = 'changed' THEN UPDATE book SET "ownerId" = ${BOB} WHERE title = 'gift'; END IF`,
      async () => {
        const id = await idOf('hers');
        await expectRefused(() => scoped(Book).save([{ title: 'gift' }, { id, title: 'changed' }]));
        await asAlice(() => scoped(Book).save([{ title: 'kept' }, { id, title: 'changed' }]));
        expect(await plain(Book).countBy({ ownerId: ALICE })).toBe(2);
      },
    ));
});
