import { setTimeout as pause } from 'node:timers/promises';
import { Owned } from 'nestjs-ownership';
import { Column, DeleteDateColumn, Entity, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { dialect } from '../../support/database.js';
import { someoneWaits } from './lock-waits.js';
import { readTables } from './tables.js';
import { ALICE, BOB, describeOn, expectRefusal, outcomeOf, useApplication } from './use-application.js';
import { insertBuilder, relationOf, waysToCreate, waysToUpdate } from './ways-to-write.js';

@Entity()
@Owned({ owner: ['ownerId', 'memberships.userId'] })
class Project {
  @PrimaryColumn('int') id;
  @Column('int') ownerId;
  @Column('int', { default: 0 }) counter;
  @OneToMany(() => Membership, (membership) => membership.project) memberships;
}

@Entity()
@Owned({ owner: 'project.ownerId' })
class Membership {
  @PrimaryColumn('int') id;
  @Column('int') userId;
  @DeleteDateColumn() deletedAt: Date;
  @ManyToOne(() => Project, (project) => project.memberships) project;
}

@Entity()
class Label {
  @PrimaryColumn('int') id;
}

@Entity()
@Owned({ owner: ['project.ownerId', 'project.memberships.userId'] })
class Task {
  @PrimaryColumn('int') id;
  @Column('varchar', { default: '' }) title;
  @Column('int', { default: 0 }) points;
  @DeleteDateColumn() deletedAt: Date;
  @Column('int', { nullable: true }) projectId;
  @ManyToOne(() => Project) project;
  @ManyToOne(() => Label) label;
}

@Entity()
@Owned({ owner: 'ownerId' })
class Account {
  @PrimaryColumn('int') id;
  @Column('int') ownerId;
  @OneToMany(() => Space, (space) => space.account) spaces;
}

@Entity()
@Owned({ owner: 'account.ownerId', rules: { create: 'isOwner() and this.account.spaces.size() < 3' } })
class Space {
  @PrimaryColumn('int') id;
  @ManyToOne(() => Account, (account) => account.spaces) account;
}

// Task n lies in project n, and task 4 in project 1.
const [OWNED, JOINED, FOREIGN] = [1, 2, 3];

async function seed(manager) {
  await manager.insert(
    Project,
    [ALICE, BOB, BOB].map((ownerId, at) => ({ id: at + 1, ownerId })),
  );
  await manager.insert(Membership, { id: 1, userId: ALICE, project: { id: JOINED } });
  await manager.insert(Label, { id: 1 });
  await manager.insert(
    Task,
    [OWNED, JOINED, FOREIGN, OWNED].map((projectId, at) => ({ id: at + 1, projectId })),
  );
  await manager.insert(Account, { id: 1, ownerId: ALICE });
}

const taskWrites = [
  ...waysToUpdate.map(([name, update]) => [name, (tasks, id) => update(tasks, id, { points: 5 })]),
  ['increment', (tasks, id) => tasks.increment({ id }, 'points', 5)],
  ['update of a reference', (tasks, id) => tasks.update({ id }, { label: { id: 1 } })],
  ['relation().set', (tasks, id) => relationOf(tasks, 'label', id).set(1)],
  ['delete', (tasks, id) => tasks.delete({ id })],
  ['softDelete', (tasks, id) => tasks.softDelete({ id })],
  ['remove', (tasks, id) => tasks.remove(tasks.create({ id }))],
  ['softRemove', (tasks, id) => tasks.softRemove(tasks.create({ id }))],
] as [string, any][];

const taskCreates = waysToCreate.map(([name, create]) => [
  `${name} of a new task`,
  (tasks, projectId) => create(tasks, { id: 9, projectId }),
]) as [string, any][];

function useRaces(type) {
  const application = useApplication({
    owned: [Project, Membership, Task, Account, Space],
    open: [Label],
    database: { type },
    seed,
  });
  const [runners, calls] = [[], []];

  // A failed test must leave no lock and no running call for the next one.
  afterEach(async () => {
    application.dataSource.subscribers.length = 0;
    await Promise.all(
      runners.splice(0).map(async (runner) => {
        while (runner.isTransactionActive) await runner.rollbackTransaction();
        await runner.release();
      }),
    );
    await Promise.all(calls.splice(0));
  });

  return Object.assign(application, {
    /** An open transaction on a connection of its own. */
    async begin(isolation = undefined) {
      const runner = application.dataSource.createQueryRunner();
      runners.push(runner);
      await runner.startTransaction(isolation);
      return runner;
    },

    /** Starts a call, and returns once it has ended or the server shows that it waits for a lock. */
    async start(call) {
      let ended = false;
      const outcome = outcomeOf(call).finally(() => (ended = true));
      calls.push(outcome);
      while (!ended) {
        if (await someoneWaits(application.dataSource)) return { waits: true, outcome };
        await pause(5);
      }
      return { waits: false, outcome };
    },

    /** Runs `step` once, when TypeORM announces the next write of a task. */
    beforeNextWrite(step) {
      let pending = true;
      const once = async () => {
        if (!pending) return;
        pending = false;
        await step();
      };
      const events = ['beforeInsert', 'beforeUpdate', 'beforeRemove', 'beforeSoftRemove'];
      const listeners = Object.fromEntries(events.map((event) => [event, once]));
      application.dataSource.subscribers.push({ listenTo: () => Task, ...listeners });
    },
  });
}

function expectSuccess({ error }: { error?: any }) {
  if (error) throw error;
}

describeOn('postgres', 'mariadb')('a write that races with the loss of the right to it', () => {
  const application = useRaces(dialect);
  const { scoped, plain, asAlice, tables, begin, start, beforeNextWrite } = application;
  const revocations = [
    ['a change of owner', OWNED, (manager) => manager.update(Project, OWNED, { ownerId: BOB })],
    [
      'a transfer',
      OWNED,
      (manager) => asAlice(() => scoped(Project).withManager(manager).transfer(OWNED, BOB)),
    ],
    ['a deleted membership', JOINED, (manager) => manager.delete(Membership, 1)],
    ['a soft-deleted membership', JOINED, (manager) => manager.softDelete(Membership, 1)],
  ] as [string, number, any][];
  const harmless = (manager, id) => manager.update(Project, id, { counter: 1 });

  /** Alice's write waits for a transaction that has made `change` and holds the task, which then commits. */
  async function behind(change, id, write) {
    const other = await begin();
    await change(other.manager, id);
    await other.manager.update(Task, id, { title: 'held' });
    const before = await readTables(application.dataSource, other);
    const { waits, outcome } = await start(() => asAlice(write));
    expect(waits).toBe(true);
    await other.commitTransaction();
    return { outcome: await outcome, before, after: await tables() };
  }

  describe.each([
    ['alone', (write, id) => write(scoped(Task), id)],
    [
      "in the caller's transaction",
      (write, id) =>
        application.dataSource.transaction((manager) => write(scoped(Task).withManager(manager), id)),
    ],
  ])('%s', (_, run) => {
    describe.each(taskWrites)('%s', (_, write) => {
      it.each(revocations)('leaves the task untouched after waiting for %s', async (_, id, revoke) => {
        const { outcome, before, after } = await behind(revoke, id, () => run(write, id));
        expect(after).toEqual(before);
        expectRefusal(outcome);
      });

      it('lands after waiting for a change that leaves her right as it is', async () => {
        const { outcome, before, after } = await behind(harmless, JOINED, () => run(write, JOINED));
        expectSuccess(outcome);
        expect(after.task).not.toEqual(before.task);
      });
    });
  });

  describe.each([...taskWrites, ...taskCreates])('%s', (name, write) => {
    const [ownerChange, , removal] = revocations;

    // TypeORM announces no write of relation(), so nothing can be started in its midst.
    (name === 'relation().set' ? it.skip : it).each([ownerChange, removal])(
      'holds back %s that begins after its check, or is refused',
      async (_, id, revoke) => {
        const before = await tables();
        let revocation;
        beforeNextWrite(async () => (revocation = await start(() => revoke(application.dataSource.manager))));
        const outcome = await outcomeOf(() => asAlice(() => write(scoped(Task), id)));
        expectSuccess(await revocation.outcome);
        if (!revocation.waits) {
          expect((await tables()).task).toEqual(before.task);
          expectRefusal(outcome);
        } else {
          expectSuccess(outcome);
          expect((await tables()).task).not.toEqual(before.task);
        }
      },
    );

    describe.each(['READ COMMITTED', 'REPEATABLE READ'])(
      'in a %s transaction that has already read',
      (level) => {
        async function after(change, id) {
          const own = await begin(level);
          await readTables(application.dataSource, own);
          await change(application.dataSource.manager, id);
          const outcome = await outcomeOf(() =>
            asAlice(() => write(scoped(Task).withManager(own.manager), id)),
          );
          await own.commitTransaction();
          return outcome;
        }

        it.each([ownerChange, removal])('does not land after %s', async (_, id, revoke) => {
          const before = await tables();
          const outcome = await after(revoke, id);
          expect((await tables()).task).toEqual(before.task);
          const cannotSerialize = ['40001', 'ER_CHECKREAD'].includes(outcome.error?.code);
          if (!cannotSerialize || level === 'READ COMMITTED') expectRefusal(outcome);
        });

        it("lands after a change to Bob's other project", async () => {
          const before = await tables();
          expectSuccess(await after((manager) => harmless(manager, FOREIGN), JOINED));
          expect((await tables()).task).not.toEqual(before.task);
        });
      },
    );
  });

  it('moves the tasks that matched when another is added just before the statement', async () => {
    let insert;
    beforeNextWrite(
      async () => (insert = await start(() => plain(Task).insert({ id: 9, projectId: OWNED }))),
    );
    const move = (id) => scoped(Task).update({ project: { id: OWNED } }, { project: { id } });
    const { affected } = await asAlice(() => move(JOINED));
    expectSuccess(await insert.outcome);
    const moved = (await plain(Task).find({ where: { projectId: JOINED }, order: { id: 'ASC' } }))
      .map(({ id }) => id)
      .filter((id) => id !== JOINED);
    expect([
      [1, 4],
      [1, 4, 9],
    ]).toContainEqual(moved);
    expect(affected).toBe(moved.length);
    await application.expectRefused(() => move(FOREIGN));
  });

  it('judges a row that orIgnore inserts because the row in its way is deleted meanwhile', async () => {
    const insertBehindDelete = async (id, projectId) => {
      const other = await begin();
      await other.manager.delete(Task, id);
      const insert = () => insertBuilder(scoped(Task), { id, projectId }).orIgnore().execute();
      const { outcome } = await start(() => asAlice(insert));
      await other.commitTransaction();
      return outcome;
    };
    expectRefusal(await insertBehindDelete(1, FOREIGN));
    expectSuccess(await insertBehindDelete(4, OWNED));
    expect(await plain(Task).findBy([{ id: 1 }, { id: 4 }])).toMatchObject([{ id: 4 }]);
  });

  it("upserts a task of hers that arrives just after the first lookup, but not one of Bob's", async () => {
    const upsertBeside = (id, projectId) => {
      let pending = true;
      application.dataSource.subscribers.push({
        async afterQuery({ query }) {
          if (!pending || !query.startsWith('SELECT')) return;
          pending = false;
          await plain(Task).insert({ id, projectId });
        },
      });
      return outcomeOf(() => asAlice(() => scoped(Task).upsert({ id, projectId: OWNED, points: 5 }, ['id'])));
    };
    expectRefusal(await upsertBeside(8, FOREIGN));
    expectSuccess(await upsertBeside(9, OWNED));
    expect(await plain(Task).findBy({ points: 5 })).toMatchObject([{ id: 9 }]);
  });

  describe('a rule that counts', () => {
    const space = (id) => ({ id, account: { id: 1 } });

    describe.each(waysToCreate)('under %s', (_, create) => {
      it.each([
        ['alone', (write) => write(scoped(Space))],
        [
          'in a transaction that has already read',
          (write) =>
            application.dataSource.transaction(async (manager) => {
              await manager.count(Space);
              return write(scoped(Space).withManager(manager));
            }),
        ],
      ])('admits a second create, %s, only if the first leaves room', async (_, run) => {
        for (const stored of [[space(1)], [space(1), space(2)]]) {
          await application.reset();
          await plain(Space).insert(stored);
          const first = await begin();
          await asAlice(() => create(scoped(Space).withManager(first.manager), space(8)));
          const second = await start(() => asAlice(() => run((spaces) => create(spaces, space(9)))));
          await first.commitTransaction();
          const outcome = await second.outcome;
          expect(await plain(Space).count()).toBe(3);
          (stored.length === 1 ? expectSuccess : expectRefusal)(outcome);
        }
      });

      it('admits three of six creates that start together', async () => {
        const outcomes = await Promise.all(
          [1, 2, 3, 4, 5, 6].map((id) => outcomeOf(() => asAlice(() => create(scoped(Space), space(id))))),
        );
        expect(await plain(Space).count()).toBe(3);
        expect(outcomes.filter(({ error }) => error).map(({ error }) => error.status)).toEqual([
          403, 403, 403,
        ]);
      });
    });
  });
});

describeOn('postgres', 'mariadb').each(dialect === 'mariadb' ? ['mariadb', 'mysql'] : [dialect])(
  'locks with the driver %s',
  (type) => {
    const { scoped, stored, tables, asAlice, begin, start } = useRaces(type);

    /** Alice's call ends while a transaction holds Bob's private project and its task. */
    async function besideBob(call) {
      const other = await begin();
      await other.manager.update(Project, FOREIGN, { counter: 1 });
      await other.manager.update(Task, FOREIGN, { title: 'held' });
      const { waits, outcome } = await start(() => asAlice(call));
      await other.rollbackTransaction();
      await outcome;
      expect({ waits }).toEqual({ waits: false });
      return outcome;
    }

    it.each([...taskWrites, ...taskCreates])(
      "neither refuses nor grants %s by waiting for Bob's rows",
      async (_, write) => {
        const before = await tables();
        expectRefusal(await besideBob(() => write(scoped(Task), FOREIGN)));
        expect(await tables()).toEqual(before);
        expectSuccess(await besideBob(() => write(scoped(Task), OWNED)));
        expect(await tables()).not.toEqual(before);
      },
    );

    it.each([
      ['update by project', 2, (tasks) => tasks.update({ project: { id: OWNED } }, { points: 5 })],
      ['delete by project', 2, (tasks) => tasks.delete({ project: { id: OWNED } })],
      ['update by a list of keys', 1, (tasks) => tasks.update([OWNED, FOREIGN], { points: 5 })],
      ['update by a column with no index', 3, (tasks) => tasks.update({ points: 0 }, { points: 5 })],
      ['delete by a column with no index', 3, (tasks) => tasks.delete({ points: 0 })],
      ['update of a reference', 3, (tasks) => tasks.update({ points: 0 }, { project: { id: OWNED } })],
    ])("writes her tasks by %s without waiting for Bob's", async (_, affected, write) => {
      const bobs = await stored(Task, FOREIGN);
      expect(await besideBob(() => write(scoped(Task)))).toMatchObject({ value: { affected } });
      expect(await stored(Task, FOREIGN)).toEqual(bobs);
    });

    it("refuses a move into Bob's project without waiting for it", async () => {
      expectRefusal(await besideBob(() => scoped(Task).update({ id: 1 }, { projectId: FOREIGN })));
      expectRefusal(await besideBob(() => scoped(Task).save({ id: 1, projectId: FOREIGN })));
      expectSuccess(await besideBob(() => scoped(Task).save({ id: 1, projectId: JOINED })));
      expect(await stored(Task, 1)).toMatchObject({ projectId: JOINED });
    });

    it.each(waysToUpdate)(
      'commits two transactions that each %s a task and then count on its project',
      async (_, update) => {
        const [one, other] = [await begin(), await begin()];
        const edit = ({ manager }, id) =>
          asAlice(() => update(scoped(Task).withManager(manager), id, { title: 'edited' }));
        const finish = async (runner) => {
          await asAlice(() =>
            scoped(Project).withManager(runner.manager).increment({ id: OWNED }, 'counter', 1),
          );
          await runner.commitTransaction();
        };
        await edit(one, 1);
        const second = await start(() => edit(other, 4));
        const outcomes = await Promise.all([
          outcomeOf(() => finish(one)),
          outcomeOf(() => second.outcome.then(expectSuccess).then(() => finish(other))),
        ]);
        outcomes.forEach(expectSuccess);
        expect(await stored(Project, OWNED)).toMatchObject({ counter: 2 });
      },
    );
  },
);
