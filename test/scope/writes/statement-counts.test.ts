import { Owned } from 'nestjs-ownership';
import {
  Column,
  Entity,
  In,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
} from 'typeorm';
import { dialect } from '../../support/database.js';
import { ALICE, BOB, useApplication } from './use-application.js';
import { insertBuilder, relationOf, waysToCreate } from './ways-to-write.js';

@Entity()
@Owned({ owner: 'ownerId' })
class Project {
  @PrimaryColumn('int') id;
  @Column('int') ownerId;
  @OneToMany(() => Task, (task) => task.project, { cascade: true }) tasks;
  @OneToMany(() => Membership, (membership) => membership.project) memberships;
  @OneToMany(() => Quota, (quota) => quota.project) quotas;
  @ManyToMany(() => Task) @JoinTable() pinned;
}

@Entity()
@Owned({ owner: 'project.ownerId' })
class Task {
  @PrimaryGeneratedColumn() id: number;
  @Column('varchar', { unique: true }) code;
  @Column('int', { default: 0 }) points;
  @ManyToOne(() => Project, (project) => project.tasks) project;
}

const create = '!this.project.memberships.?[userId == principal.id].empty';

@Entity()
@Owned({ owner: 'userId', rules: { create } })
class Membership {
  @PrimaryColumn('int') id;
  @Column('int') userId;
  @ManyToOne(() => Project, (project) => project.memberships) project;
}

@Entity()
@Owned({ owner: 'ownerId', rules: { create: 'isOwner() and this.project.quotas.size() < 3' } })
class Quota {
  @PrimaryColumn('int') id;
  @Column('int') ownerId;
  @ManyToOne(() => Project, (project) => project.quotas) project;
}

const upTo = (count) => Array.from({ length: count }, (_, index) => index + 1);

// Projects 1 to 201 are Alice's, and task n lies in project n. Project 202 and its task are Bob's.
const [SPARE, BOBS] = [201, 202];

const application = useApplication({
  owned: [Project, Task, Membership, Quota],
  async seed(manager) {
    await manager.insert(
      Project,
      upTo(BOBS).map((id) => ({ id, ownerId: id === BOBS ? BOB : ALICE })),
    );
    await manager.insert(
      Task,
      upTo(BOBS).map((id) => ({ code: `stored ${id}`, project: { id } })),
    );
    await manager.insert(
      Membership,
      upTo(SPARE).map((id) => ({ id, userId: ALICE, project: { id } })),
    );
  },
});
const { scoped, plain, asAlice, tables, expectRefused, reset } = application;
// On sql.js, TypeORM itself asks for the last key once for each inserted row.
const countOf = async (call) =>
  (await application.queries.during(call)).filter((sql) => !sql.includes('last_insert_rowid')).length;

const newTasks = (ids) => ids.map((id) => ({ code: `new ${id}`, project: { id } }));
const changedTasks = (ids) => ids.map((id) => ({ code: `stored ${id}`, points: 5, project: { id } }));
const keys = (ids) => ids.map((id) => ({ id }));

it.each([
  ['insert', (of, ids) => of(Task).insert(newTasks(ids))],
  ['upsert of stored rows', (of, ids) => of(Task).upsert(changedTasks(ids), ['code'])],
  [
    'upsert of new and stored rows',
    (of, ids) => of(Task).upsert([...newTasks(ids), ...changedTasks(ids)], ['code']),
  ],
  [
    'orIgnore',
    (of, ids) =>
      insertBuilder(of(Task), [...newTasks(ids), ...changedTasks(ids)])
        .orIgnore()
        .execute(),
  ],
  ['save of new rows', (of, ids) => of(Task).save(newTasks(ids))],
  ['save of stored rows', (of, ids) => of(Task).save(ids.map((id) => ({ id, points: 5 })))],
  ['save of a reference', (of, ids) => of(Task).save(ids.map((id) => ({ id, project: { id: SPARE } })))],
  [
    'save with a cascade',
    (of, ids) => of(Project).save(ids.map((id) => ({ id, tasks: [{ id, points: 5 }] }))),
  ],
  ['save of links', (of, ids) => of(Project).save({ id: SPARE, pinned: keys(ids) })],
  ['remove', (of, ids) => of(Task).remove(of(Task).create(keys(ids)))],
  ['relation().add of links', (of, ids) => relationOf(of(Project), 'pinned', SPARE).add(ids)],
  ['relation().add of children', (of, ids) => relationOf(of(Project), 'tasks', SPARE).add(ids)],
  ...waysToCreate.slice(0, 3).flatMap(([name, write]) => [
    [
      `${name} of memberships of many projects, under a rule that reads their table`,
      (of, ids) =>
        write(
          of(Membership),
          ids.map((id) => ({ id: 1000 + id, userId: 5, project: { id } })),
        ),
    ],
    [
      `${name} of memberships of one project, under a rule that reads their table`,
      (of, ids) =>
        write(
          of(Membership),
          ids.map((id) => ({ id: 1000 + id, userId: 1000 + id, project: { id: id === BOBS ? id : 1 } })),
        ),
    ],
  ]),
] as [string, any][])(
  'adds no more statements to %s for 200 rows than for 10, and judges each',
  async (_, write) => {
    await expectRefused(() => write(scoped, [...upTo(200), BOBS]));
    const [few, many] = [await statementsAdded(write, 10), await statementsAdded(write, 200)];
    expect(many).toBeLessThanOrEqual(few);
  },
);

async function statementsAdded(write, rows) {
  await reset();
  const byTypeOrm = await countOf(() => write(plain, upTo(rows)));
  const expected = await tables();
  await reset();
  const all = await countOf(() => asAlice(() => write(scoped, upTo(rows))));
  expect(await tables()).toEqual(expected);
  return all - byTypeOrm;
}

it('adds no more statements to a criteria update of a reference for 200 rows than for 10', async () => {
  const move = (to) => (of, ids) => of(Task).update({ id: In(ids) }, { project: { id: to } });
  await expectRefused(() => move(BOBS)(scoped, upTo(200)));
  const [few, many] = [await statementsAdded(move(SPARE), 10), await statementsAdded(move(SPARE), 200)];
  expect(many).toBeLessThanOrEqual(few);
});

// On SQLite, TypeORM's own query to reload 1,000 rows is nested too deeply.
const MANY = dialect === 'sqljs' ? 900 : 1000;

it(`upserts ${MANY} rows in at most 20 statements`, async () => {
  const rows = () => [
    ...changedTasks(upTo(200)),
    ...upTo(MANY - 200).map((id) => ({ code: `new ${id}`, points: 5, project: { id: 1 } })),
  ];
  await expectRefused(() => scoped(Task).upsert([...rows(), ...changedTasks([BOBS])], ['code']));
  expect(await countOf(() => asAlice(() => scoped(Task).upsert(rows(), ['code'])))).toBeLessThanOrEqual(20);
  expect(await plain(Task).countBy({ points: 5 })).toBe(MANY);
});

it.each(waysToCreate)('lets no row of one %s vouch for itself or for an earlier one', async (_, write) => {
  const join = (projectId) => [
    { id: 1001, userId: 5, project: { id: projectId } },
    { id: 1002, userId: ALICE, project: { id: projectId } },
    { id: 1003, userId: ALICE, project: { id: projectId } },
  ];
  await plain(Project).insert({ id: 300, ownerId: ALICE });
  await expectRefused(() => write(scoped(Membership), join(300)));
  await expectRefused(() => write(scoped(Membership), join(300).slice(1)));
  await asAlice(() => write(scoped(Membership), join(1)));
  expect(await plain(Membership).countBy({ project: { id: 1 } })).toBe(4);
});

it.each(waysToCreate)('counts the earlier rows of one %s under a rule that counts', async (_, write) => {
  const quotas = (count) => upTo(count).map((id) => ({ id, ownerId: ALICE, project: { id: 1 } }));
  await expectRefused(() => write(scoped(Quota), quotas(4)));
  await asAlice(() => write(scoped(Quota), quotas(3)));
  expect(await plain(Quota).count()).toBe(3);
});
