import { randomBytes } from 'node:crypto';
import { setTimeout as pause } from 'node:timers/promises';
import { DataSource } from 'typeorm';
import { AccessDeniedException } from '../../src/authentication/refusals/exceptions.js';
import type { Repositories } from '../scope/open-repositories.js';
import { alice, bob, Doc, openTracker, Project, seed, Task } from '../scope/tracker.js';

describe.each([
  {
    type: 'postgres',
    url: process.env.POSTGRES_URL ?? 'postgres://postgres@127.0.0.1:5432/postgres',
    waiting: (name) =>
      `SELECT 1 FROM pg_stat_activity WHERE datname = '${name}' AND wait_event_type = 'Lock'`,
  },
  {
    type: 'mariadb',
    url: process.env.MARIADB_URL ?? 'mysql://root@127.0.0.1:3306/test',
    waiting: (name) =>
      'SELECT 1 FROM information_schema.innodb_trx JOIN information_schema.processlist ON id = trx_mysql_thread_id ' +
      `WHERE db = '${name}' AND trx_state = 'LOCK WAIT'`,
  },
])('a transfer that races a write on $type', ({ type, url, waiting }) => {
  const name = `ownership_${randomBytes(6).toString('hex')}`;
  let server: DataSource;
  let db: Repositories;
  let docs, projects, tasks;

  beforeAll(async () => {
    server = await new DataSource({ type, url } as never).initialize();
    await server.query(`CREATE DATABASE ${name}`);
    db = await openTracker({
      database: { type, url: Object.assign(new URL(url), { pathname: `/${name}` }).href },
    });
    [docs, projects, tasks] = [Doc, Project, Task].map(db.repository);
  });
  beforeEach(() => seed(db));
  afterAll(async () => {
    await db?.close();
    await server.query(`DROP DATABASE ${name}`);
    await server.destroy();
  });

  /** Starts `second` while the transaction of `first` is open, and commits once `second` waits for it. */
  async function race(first, second) {
    let outcome;
    await db.dataSource.transaction(async (manager) => {
      await db.as(alice, () => first(manager));
      let isOver = false;
      outcome = db
        .as(alice, second)
        .catch((error) => error)
        .finally(() => (isOver = true));
      // InnoDB renews its list of transactions only if it was not read for 100 ms.
      do await pause(120);
      while (!isOver && (await server.query(waiting(name))).length === 0);
      expect(isOver).toBe(false);
    });
    return outcome;
  }

  const transferDoc = (manager) => docs.withManager(manager).transfer(2, 'bob');
  const transferProject = (manager) => projects.withManager(manager).transfer(2, 'bob');
  const inTransaction = (write) => () =>
    db.dataSource.transaction(async (manager) => {
      // On MariaDB this fixes a snapshot in which Alice is still the owner.
      await manager.find(Project);
      return write(tasks.withManager(manager));
    });

  it.each<[string, () => Promise<any>]>([
    ['update', () => docs.update(2, { title: 'late' })],
    ['update with the owner', () => docs.update(2, { title: 'late', ownerId: 'alice' })],
    ['delete', () => docs.delete(2)],
  ])('leaves nothing for a waiting %s', async (_, write) => {
    expect((await race(transferDoc, write)).affected).toBe(0);
    expect(await db.plain(Doc).findOneBy({ id: 2 })).toMatchObject({ ownerId: 'bob', title: 'b' });
  });

  it.each<[string, () => Promise<any>]>([
    ['save', () => docs.save({ id: 2, ownerId: 'alice', title: 'late' })],
    ['upsert', () => docs.upsert({ slug: 'two', title: 'late' }, ['slug'])],
    ['remove', () => docs.remove({ id: 2 })],
    ['second transfer', () => docs.transfer(2, 'carol')],
  ])('refuses a waiting %s', async (_, write) => {
    expect(await race(transferDoc, write)).toBeInstanceOf(AccessDeniedException);
    expect(await db.plain(Doc).findOneBy({ id: 2 })).toMatchObject({ ownerId: 'bob', title: 'b' });
  });

  it.each<[string, () => Promise<any>]>([
    ['save of a child', () => tasks.save({ id: 3, title: 'late' })],
    ['new child', () => tasks.save({ title: 'late', project: { id: 2 } })],
    ['move of a child', () => tasks.update(1, { title: 'late', project: { id: 2 } })],
    [
      "save of a child in the caller's transaction",
      inTransaction((inside) => inside.save({ id: 3, title: 'late' })),
    ],
    [
      "new child in the caller's transaction",
      inTransaction((inside) => inside.insert({ title: 'late', project: { id: 2 } })),
    ],
  ])("refuses a %s that waits for its parent's transfer", async (_, write) => {
    expect(await race(transferProject, write)).toBeInstanceOf(AccessDeniedException);
    expect(await db.plain(Task).countBy({ title: 'late' })).toBe(0);
  });

  it('makes the transfer wait for a write that was judged first', async () => {
    const save = (manager) => tasks.withManager(manager).save({ id: 3, title: 'early' });
    expect((await race(save, () => projects.transfer(2, 'bob'))).affected).toBe(1);
    expect((await db.as(bob, () => tasks.findOneBy({ id: 3 }))).title).toBe('early');
  });

  it('never lets a save undo a transfer, whichever comes first', async () => {
    for (let round = 0; round < 25; round++) {
      await db.plain(Doc).update(2, { ownerId: 'alice' });
      const calls = [
        () => docs.save({ id: 2, ownerId: 'alice', size: round }),
        () => docs.transfer(2, 'bob'),
      ];
      await db.as(alice, () =>
        Promise.allSettled((round % 2 ? calls : calls.reverse()).map((call) => call())),
      );
      expect((await db.plain(Doc).findOneBy({ id: 2 })).ownerId).toBe('bob');
    }
  });
});
