import { Controller, ForbiddenException, Get, Param } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { Owned, Scoped, VerifiedEntity, VerifyOwnership } from 'nestjs-ownership';
import { Column, DataSource, Entity, PrimaryColumn } from 'typeorm';
import { as, startApplication } from '../support/application.js';
import { startPgBouncer } from './pgbouncer.js';
import { createPostgresDatabase } from './postgres.js';

@Entity()
@Owned({ owner: 'ownerId' })
class Note {
  @PrimaryColumn() id: number;
  @Column() ownerId: string;
  @Column() text: string;
}

@Controller('notes')
class NotesController {
  @Get(':id')
  @VerifyOwnership(Note)
  one(@VerifiedEntity() note: Note) {
    return note;
  }
}

@Controller('scoped')
@Scoped()
class ScopedController {
  constructor(private readonly dataSource: DataSource) {}

  @Get() page() {
    return this.dataSource.manager.find(Note, { take: 20 });
  }

  @Get('now/:id') async now(@Param('id') id: number) {
    const builder = this.dataSource.createQueryBuilder(Note, 'note').where('note.id = :id', { id });
    return builder.select("'now'::timestamptz::text", 'now').getRawOne();
  }

  @Get('varied/:id') async varied(@Param('id') id: number) {
    for (let n = 0; n < 220; n++)
      await this.dataSource.createQueryBuilder(Note, `note${n}`).where(`note${n}.id = :id`, { id }).getOne();
  }

  @Get(':id') async one(@Param('id') id: number) {
    const note = await this.dataSource.manager.findOneBy(Note, { id });
    if (note === null) throw new ForbiddenException();
    return note;
  }
}

let database, cleanUps;

beforeEach(async () => {
  database = await createPostgresDatabase();
  cleanUps = [database.drop];
});
afterEach(async () => {
  for (const cleanUp of cleanUps.reverse()) await cleanUp();
});

async function start(path, url, poolSize) {
  const { app, http, close } = await startApplication({
    imports: [
      TypeOrmModule.forRoot({ type: 'postgres', url, entities: [Note], synchronize: true, poolSize }),
    ],
    controllers: [NotesController, ScopedController],
  });
  cleanUps.push(close);
  const dataSource: DataSource = app.get(DataSource);
  await dataSource.manager.save(Note, { id: 1, ownerId: 'alice', text: 'hers' });
  const get = (caller) => http.get(path).set(as(caller));
  return {
    dataSource,
    get,
    http,
    statuses: async () => [(await get('alice')).status, (await get('bob')).status],
    prepared: () => dataSource.query('SELECT name FROM pg_prepared_statements'),
  };
}

describe.each([
  ['a by-id check', '/notes/1'],
  ['a scoped read by key', '/scoped/1'],
])('%s', (_, path) => {
  it('is prepared once, and judges the row as it is at each request', async () => {
    const { dataSource, statuses, prepared } = await start(path, database.url, 1);
    for (let round = 0; round < 8; round++) expect(await statuses()).toEqual([200, 403]);
    expect(await prepared()).toEqual([{ name: expect.stringMatching(/^ownership_/) }]);
    await dataSource.manager.update(Note, 1, { ownerId: 'bob' });
    expect(await statuses()).toEqual([403, 200]);
  });

  it("goes on answering after a migration has changed a column's type", async () => {
    const { dataSource, statuses } = await start(path, database.url, 1);
    expect(await statuses()).toEqual([200, 403]);
    await dataSource.query('ALTER TABLE note ALTER COLUMN text TYPE text');
    expect(await statuses()).toEqual([200, 403]);
  });

  it('keeps a transaction that raw SQL has begun', async () => {
    const { dataSource, statuses } = await start(path, database.url, 1);
    await statuses();
    await dataSource.query('BEGIN; ALTER TABLE note ALTER COLUMN "text" TYPE text');
    expect(await statuses()).toEqual([200, 403]);
    await dataSource.query('ROLLBACK');
  });

  it('fails while the table is gone, and answers once it is back', async () => {
    const { dataSource, statuses } = await start(path, database.url, 1);
    await dataSource.query('ALTER TABLE note RENAME TO gone');
    expect(await statuses()).toEqual([500, 500]);
    await dataSource.query('ALTER TABLE gone RENAME TO note');
    expect(await statuses()).toEqual([200, 403]);
  });

  it.each([
    ['lacks the statement', { clients: 1, servers: 3 }],
    ['has the statement already', { clients: 5, servers: 1 }],
  ])('answers every request behind PgBouncer, whose connection %s', async (_name, { clients, servers }) => {
    const pooler = await startPgBouncer(database.url, servers);
    cleanUps.push(pooler.stop);
    // Statements that overlap make PgBouncer open all of its connections.
    const other = await new DataSource({ type: 'postgres', url: pooler.url }).initialize();
    await Promise.all(Array.from({ length: servers }, () => other.query('SELECT pg_sleep(0.3)')));
    await other.destroy();

    const { get } = await start(path, pooler.url, clients);
    const callers = Array.from({ length: 40 }, (_, index) => (index % 2 ? 'bob' : 'alice'));
    const answers = await Promise.all(callers.map(get));
    expect(answers.map(({ status }) => status)).toEqual(callers.map((it) => (it === 'alice' ? 200 : 403)));
  });
});

it('does not prepare a page, whose best plan depends on the caller', async () => {
  const { get, prepared } = await start('/scoped', database.url, 1);
  for (let round = 0; round < 8; round++) expect((await get('alice')).body).toHaveLength(1);
  expect((await get('bob')).body).toEqual([]);
  expect(await prepared()).toEqual([]);
});

it("does not prepare a read with a literal, since 'now' would stand still", async () => {
  const { get } = await start('/scoped/now/1', database.url, 1);
  const { now } = (await get('alice')).body;
  expect((await get('alice')).body.now).not.toBe(now);
  expect((await get('bob')).body).toEqual({});
});

it('prepares the by-id check however many reads have been prepared', async () => {
  const { get, prepared, http } = await start('/scoped/varied/1', database.url, 1);
  await get('alice');
  expect(await prepared()).toHaveLength(200);
  await http.get('/notes/1').set(as('alice')).expect(200);
  await http.get('/notes/1').set(as('bob')).expect(403);
  expect(await prepared()).toHaveLength(201);
});
