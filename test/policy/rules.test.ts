import { Column, DeleteDateColumn, Entity, JoinTable, ManyToMany, ManyToOne, PrimaryColumn } from 'typeorm';
import { Owned } from '../../src/policy/declaration/owned.decorator.js';
import { dialect } from '../support/database.js';
import { judgeObject } from './judge-object.js';
import { openPolicies } from './open-policies.js';

/** Each rule, and the rows that it permits to alice. */
const inSql: [string, number[]][] = [
  ["this.state != 'draft'", [2, 3]],
  ['this.state == null', [3]],
  ['this.title == this.note', [1]],
  ['!(this.title == this.note)', [2]],
  ['this.title != principal.nothing', []],
  ["!(this.project.name == 'apollo')", []],
  ["!(this.project?.name == 'apollo')", [2, 3]],
  ['this.project == null', [2, 3]],
  ['!(this.size == true)', [3]],
  ["this.size == '7'", [1]],
  ["this.size == '07'", []],
  ["this.title == 'plan'", [1]],
  ['!this.isLocked()', [2]],
  ["(this.note ?: 'none') == 'none'", [2, 3]],
  ['this.price between {2.5, 3}', [1]],
  ['this.price * this.size > 17', [1]],
  ['!(this.price / this.size > 17)', [1]],
  ['this.cost == 0', [3]],
  ['this.cost < 2.6', [1, 3]],
  ['this.confirmed', [1]],
  ['!this.confirmed', [2]],
  ['principal.sizes.contains(this.size)', [1]],
  ["this.title.startsWith('pl')", [1]],
  ["this.title.contains('%')", []],
  ["this.state.toUpperCase() == 'LIVE'", [2]],
  ['this.project.members.![id].contains(principal.id)', [1]],
  ["this.project.members.?[name.startsWith('b')].size() == 1", [1]],
  ['!this.project.members.?[name.empty or id == 1].empty', [1]],
  ["this.project.members.?[name.startsWith('z')].empty", [1]],
  ['this.createdAt <= principal.now', [1, 2, 3]],
  ['this.createdAt == principal.now', [1, 2, 3]],
  ["hasPlan('pro') and this.size > 0", [1]],
];

const inMemoryOnly: [string, number[]][] = [
  ["this.title.toLowerCase().trim() == 'plan'", [1, 2]],
  ["this.title matches 'p.*'", [1]],
  ["this.title < 'a'", [2]],
  ['this.size % 2 == 1', [1]],
  ['this.shouting', [2]],
  ["this.settings?.theme == 'dark'", [1]],
  ["this.project.members.^[id == 2].name == 'bob'", [1]],
  ["hasPermission(this.project.id, 'Project', 'read')", [1]],
];

const others = [
  'rowIsLocked()',
  'this.size + principal.suffix == principal.label',
  "hasRole('ADMIN') or @plans.allows(principal.id) and this.size > 0",
  '@plans.fails() or this.size > 0',
];
const rules = [...inSql, ...inMemoryOnly].map(([rule]) => rule).concat(others);
const actionOf = (rule) => `action${rules.indexOf(rule)}`;

@Entity()
class Member {
  @PrimaryColumn('int') id: number;
  @Column('varchar', { nullable: true }) name: string;
}

@Entity()
@Owned({ owner: 'members' })
class Project {
  @PrimaryColumn('int') id: number;
  @Column('varchar') name: string;
  @ManyToMany(() => Member) @JoinTable() members: any;
  @DeleteDateColumn() deletedAt: Date;
}

const yesNo = {
  to: (flag) => (typeof flag === 'boolean' ? (flag ? 'Y' : 'N') : null),
  from: (text) => text && text === 'Y',
};

@Entity()
@Owned({
  owner: 'project.members',
  rules: {
    ...Object.fromEntries(rules.map((rule) => [actionOf(rule), rule])),
    create:
      "!this.locked and this.state != 'live' and (this.project == null or this.project.name == 'apollo')",
  },
})
class Task {
  @PrimaryColumn('int') id: number;
  @Column('simple-enum', { enum: ['draft', 'live'], nullable: true }) state: string;
  @Column('varchar', { nullable: true }) title: string;
  @Column('varchar', { nullable: true }) note: string;
  @Column('int', { nullable: true }) size: number;
  @Column('boolean', { nullable: true, default: false }) locked: boolean;
  @Column('decimal', { precision: 6, scale: 2, nullable: true }) price: string;
  @Column('decimal', {
    precision: 6,
    scale: 2,
    nullable: true,
    transformer: { to: (cost) => cost, from: Number },
  })
  cost: number;
  @Column('varchar', { nullable: true, transformer: yesNo }) confirmed: boolean;
  @Column('simple-json', { nullable: true }) settings: object;
  @Column(dialect === 'postgres' ? 'timestamp' : 'datetime', { precision: 6, nullable: true })
  createdAt: Date;
  @Column('int', { nullable: true }) projectId: number;
  @ManyToOne(() => Project) project: any;

  get shouting() {
    return this.title === 'PLAN ';
  }
}

const now = new Date(dialect === 'sqljs' ? '2030-01-01T12:00:00Z' : '2030-01-01T12:00:00');
const alice = { id: 1, principal: { id: 1, sizes: ['7', 9], now, suffix: 'x', label: '7x' } };
const asked = [];
let db;

beforeAll(async () => {
  db = await openPolicies([Member, Project, Task], {
    providers: {
      plans: {
        allows: async (id) => asked.push(id) > 0,
        fails: () => Promise.reject(new Error('plans are down')),
      },
    },
    functions: {
      hasPlan: (context, plan) => plan === 'pro' && context.principal.id === 1,
      rowIsLocked(context) {
        try {
          return context.target.locked === true;
        } catch {
          return true;
        }
      },
    },
  });
  await db.save(Member, [
    { id: 1, name: 'alice' },
    { id: 2, name: 'bob' },
    { id: 3, name: null },
  ]);
  await db.save(Project, [
    { id: 1, name: 'apollo', members: [{ id: 1 }, { id: 2 }] },
    { id: 2, name: 'gemini', members: [{ id: 1 }], deletedAt: now },
    { id: 3, name: 'mercury' },
  ]);
  await db.dataSource.manager.insert(Task, [
    {
      id: 1,
      state: 'draft',
      title: 'plan',
      note: 'plan',
      size: 7,
      locked: true,
      price: '2.50',
      cost: 2.5,
      confirmed: true,
      settings: { theme: 'dark' },
      projectId: 1,
    },
    {
      id: 2,
      state: 'live',
      title: 'PLAN ',
      note: '',
      size: 0,
      locked: false,
      price: '9.00',
      cost: 9,
      confirmed: false,
      projectId: 2,
    },
    { id: 3, locked: null },
  ]);
  // As a database's own default writes it: finer than a Date, or on SQLite with no fraction.
  const moment = dialect === 'sqljs' ? '2030-01-01 12:00:00' : '2030-01-01 12:00:00.000400';
  await db.dataSource.query(`UPDATE task SET ${db.dataSource.driver.escape('createdAt')} = '${moment}'`);
});
afterAll(() => db.close());

async function grantedById(rule, identity = alice) {
  const verdicts = await db.verdicts(Task, identity, [1, 2, 3], { action: actionOf(rule) });
  return [1, 2, 3].filter((id) => verdicts[id - 1] === 'granted');
}

it.each(inSql)('permits the same rows in SQL and in memory: %s', async (rule, rows) => {
  const action = actionOf(rule);
  const loaded = await db.dataSource.manager.find(Task, {
    relations: { project: { members: true } },
    withDeleted: true,
    order: { id: 'ASC' },
  });
  const judged = loaded.filter(
    (row) => judgeObject(db.policyOf(Task), action, db.accessFor(alice), row) === true,
  );
  expect(await db.listed(Task, alice, action)).toEqual(rows);
  expect(await grantedById(rule)).toEqual(rows);
  expect(judged.map(({ id }) => id)).toEqual(rows);
});

it.each(inMemoryOnly)('judges by id, in memory, what SQL cannot express: %s', async (rule, rows) => {
  expect(db.policyOf(Task).sqlProblem(actionOf(rule))).toMatch(/needs the row in memory/);
  expect(await grantedById(rule)).toEqual(rows);
});

it.each([
  ['rowIsLocked()', /context\.target/],
  ['this.size + principal.suffix == principal.label', /joins text/],
])(
  'judges by id, but refuses a list, where only the call shows that the row is needed: %s',
  async (rule, reason) => {
    expect(await grantedById(rule)).toEqual([1]);
    await expect(db.listed(Task, alice, actionOf(rule))).rejects.toThrow(reason);
  },
);

describe('the parts that do not read the row', () => {
  const rule = others[2];

  it('are evaluated once, and not at all when a role has settled the rule', async () => {
    asked.length = 0;
    expect(
      await db.policyOf(Task).bind(actionOf(rule), db.accessFor({ id: 1, roles: ['ADMIN'] })),
    ).toMatchObject({ constant: true });
    expect(asked).toEqual([]);
    expect(await grantedById(rule)).toEqual([1]);
    expect(asked).toEqual([1]);
  });

  it('fail the check when they throw', async () => {
    await expect(grantedById(others[3])).rejects.toThrow('plans are down');
  });

  it('reach the database only as parameters', () => {
    const values = [];
    const bound = db.policyOf(Task).bind(actionOf("this.title == 'plan'"), db.accessFor(alice));
    expect(bound.toSql({ qualifier: 't', parameter: (value) => `$${values.push(value)}` })).not.toContain(
      'plan',
    );
    expect(values).toContain('plan');
  });
});

it('reaches a join table through the foreign key, with no other subquery', () => {
  const sql = db
    .policyOf(Project)
    .bind('read', db.accessFor(alice))
    .toSql({ qualifier: 'p', parameter: () => '?' });
  expect(sql.replace(/["`]/g, '')).toBe(
    '(EXISTS (SELECT 1 FROM project_members_member own_1 WHERE own_1.projectId = p.id AND own_1.memberId = ?))',
  );
});

it('does not take a relation that is not loaded for null', () => {
  const judge = (row) =>
    judgeObject(db.policyOf(Task), actionOf('this.project == null'), db.accessFor(alice), row);
  expect(judge({ project: null })).toBe(true);
  expect(judge({ projectId: 1 })).toMatch(/not loaded/);
});

describe('the create rule', () => {
  const judge = (row) => db.policyOf(Task).judgeNew(db.accessFor(alice), row);

  it("sees a column's default, and leaves the object as it was", async () => {
    expect(await judge(Object.freeze({}))).toBe(true);
    expect(await judge({ locked: true })).toBe('!this.locked is false');
  });

  it('denies a value that the database would coerce', async () => {
    expect(await judge({ state: 'draft' })).toBe(true);
    expect(await judge({ state: 'LIVE' })).toMatch(/not of the column's type/);
    expect(await judge({ state: () => "'live'" })).toMatch(/not of the column's type/);
  });

  it('reads the row that will be referred to, as it is stored', async () => {
    expect(await judge({ projectId: 1 })).toBe(true);
    expect(await judge({ projectId: 3 })).not.toBe(true);
    expect(await judge({ projectId: 1, project: { id: 3, name: 'apollo' } })).not.toBe(true);
    expect(await judge({ project: { name: 'apollo' } })).not.toBe(true);
    expect(await judge({ projectId: 2 })).not.toBe(true);
  });
});
