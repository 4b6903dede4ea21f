import { Controller, Get } from '@nestjs/common';
import { IgnoreOwnership } from 'nestjs-ownership';
import * as typeorm from 'typeorm';
import { as, startApplication } from '../../support/application.js';
import { createDatabase, dialect } from '../../support/database.js';
import { allNotes, Note, notesOf, rows } from '../notes.js';
import { alice, bob, ids, type Started, startScoped } from '../start.js';

const { DataSource } = typeorm;

const prototypes = () =>
  Object.entries(typeorm)
    .filter(([name]) => /^(DataSource|BaseEntity)$|(EntityManager|Repository|QueryBuilder)$/.test(name))
    .map(([name, type]: [string, any]) => [name, Object.getOwnPropertyDescriptors(type.prototype)]);
const prototypesAtFirst = prototypes();

const noteIds = async ({ manager }) => ids(await manager.find(Note));

describe('on a pool of two connections', () => {
  let db: Started;

  beforeAll(async () => {
    db = await startScoped({
      rows,
      repositories: [Note],
      database: dialect === 'sqljs' ? {} : { poolSize: 2 },
    });
  });
  afterAll(() => db.close());

  it('gives each of 1,000 interleaved calls its own rows', async () => {
    const read = () => noteIds(db.dataSource);
    const raw = async () => ids(await db.dataSource.query('SELECT id FROM note'));
    // sql.js has one connection, on which transactions cannot overlap.
    const inTransaction = () =>
      dialect === 'sqljs' ? read() : db.dataSource.transaction((manager) => noteIds({ manager }));
    const twice = (work) => () => work().then(work);
    const kinds: [() => Promise<unknown>, unknown][] = [
      [() => db.scoped(alice, twice(read)), notesOf[alice]],
      [twice(read), allNotes],
      [() => db.scoped(bob, twice(read)), notesOf[bob]],
      [() => db.scoped(alice, () => db.asSystem(twice(raw))), allNotes],
      [() => db.scoped(bob, inTransaction), notesOf[bob]],
      [() => db.runAs(alice, twice(raw)), allNotes],
      [() => db.runAs(alice, async () => ids(await db.repository(Note).find())), notesOf[alice]],
      [() => db.runAs(bob, inTransaction), allNotes],
      [() => db.scoped(alice, raw).catch(({ message }) => message.includes('runAsSystem')), true],
      [() => db.scoped(3, twice(read)), []],
    ];
    const calls = Array.from({ length: 1000 }, (_, index) => kinds[index % kinds.length]);

    const seen = await Promise.all(calls.map(([call]) => call()));
    expect(seen).toEqual(calls.map(([, expected]) => expected));
  });

  it('judges each of many interleaved writes as its own caller', async () => {
    const { manager } = db.dataSource;
    const touch = async () => (await manager.update(Note, [1, 2, 4], { title: 'x' })).affected;
    const kinds: [() => Promise<unknown>, number][] = [
      [() => db.scoped(alice, touch), 1],
      [() => db.scoped(bob, touch), 2],
      [() => db.scoped(3, touch), 0],
      [() => db.scoped(3, () => db.asSystem(touch)), 3],
    ];
    const calls = Array.from({ length: 60 }, (_, index) => kinds[index % kinds.length]);

    expect(await Promise.all(calls.map(([call]) => call()))).toEqual(calls.map(([, affected]) => affected));
  });
});

describe('two applications in one process', () => {
  let strict: Started;
  let lax: Started;

  beforeAll(async () => {
    strict = await startScoped({ rows, options: { scope: 'always' } });
    lax = await startScoped({ rows, options: { bypassRoles: ['ADMIN'] } });
  });
  afterAll(async () => {
    await strict?.close();
    await lax?.close();
  });

  it('each follow their own option', async () => {
    expect(await lax.runAs(alice, () => noteIds(lax.dataSource))).toEqual(allNotes);
    expect(await noteIds(lax.dataSource)).toEqual(allNotes);
    expect(await strict.runAs(alice, () => noteIds(strict.dataSource))).toEqual(notesOf[alice]);
    await expect(noteIds(strict.dataSource)).rejects.toThrow('@RunAsSystem()');
  });

  it('each have their own roles', async () => {
    const asAdmin = (db) =>
      db.context.runAs({ id: alice, roles: ['ADMIN'] }, () => db.inScope(() => noteIds(db.dataSource)));
    expect(await asAdmin(lax)).toEqual(allNotes);
    expect(await asAdmin(strict)).toEqual(notesOf[alice]);
  });

  it("do not scope each other's data sources", async () => {
    const both = () => Promise.all([noteIds(strict.dataSource), noteIds(lax.dataSource)]);
    expect(await strict.scoped(alice, both)).toEqual([notesOf[alice], allNotes]);
  });

  it("do not take each other's callers, or each other's system", async () => {
    const read = () => noteIds(strict.dataSource);
    await expect(lax.runAs(alice, read)).rejects.toThrow();
    await expect(lax.asSystem(read)).rejects.toThrow();
    expect(await strict.asSystem(read)).toEqual(allNotes);
  });

  it('leave alone a data source that belongs to neither', async () => {
    const { options, drop } = await createDatabase([...rows.keys()]);
    const outside = await new DataSource(options).initialize();
    try {
      await outside.manager.insert(Note, { id: 4, ownerId: bob });
      expect(await strict.scoped(alice, () => noteIds(outside))).toEqual([4]);
      expect(await strict.scoped(alice, () => outside.query('SELECT id FROM note'))).toEqual([{ id: 4 }]);
    } finally {
      await outside.destroy();
      await drop();
    }
  });

  it("change none of TypeORM's prototypes", async () => {
    await strict.scoped(alice, () => strict.dataSource.manager.save(Note, { id: 1, title: 'x' }));
    expect(prototypesAtFirst.map(([name]) => name)).toContain('SelectQueryBuilder');
    expect(prototypes()).toEqual(prototypesAtFirst);
  });

  it('stay scoped when the other has closed', async () => {
    await lax.close();
    lax = undefined;
    expect(await strict.runAs(bob, () => noteIds(strict.dataSource))).toEqual(notesOf[bob]);
  });
});

it('sends what plain TypeORM sends, and warns of nothing, with neither @Scoped() nor the option', async () => {
  async function work({ manager }) {
    await manager.insert(Note, { id: 4, ownerId: bob });
    await manager.save(Note, { id: 4, title: 'x' });
    const seen = [ids(await manager.find(Note, { relations: { project: true } }))];
    seen.push(ids(await manager.query('SELECT id FROM note')));
    await manager.delete(Note, 4);
    return seen;
  }

  @Controller()
  class NotesController {
    constructor(private readonly dataSource: typeorm.DataSource) {}

    @Get() @IgnoreOwnership() run() {
      return work(this.dataSource);
    }
  }

  const { http, dataSource, queries, logger, close } = await startApplication({
    entities: [...rows.keys()],
    controllers: [NotesController],
  });
  const { options, drop } = await createDatabase([...rows.keys()], { logger: queries });
  const plain = await new DataSource(options).initialize();
  try {
    const expected = await queries.during(() => work(plain));
    expect(expected).toContain('SELECT id FROM note');
    expect(
      await queries.during(() =>
        http
          .get('/')
          .set(as(alice))
          .expect(200, [[4], [4]]),
      ),
    ).toEqual(expected);
    expect(await queries.during(() => work(dataSource))).toEqual(expected);
    expect(logger.warnings).toEqual([]);
  } finally {
    await plain.destroy();
    await drop();
    await close();
  }
});
