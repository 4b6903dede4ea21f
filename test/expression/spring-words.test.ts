import { Authorizer, Owned, PreAuthorize, SecurityContext } from 'nestjs-ownership';
import { Column, Entity, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { securityStorage } from '../../src/authentication/context/security-store.js';
import { RowRule } from '../../src/policy/rule/row-rule.js';
import { startApplication, startupError } from '../support/application.js';
import { callerOf, decide, nobody, UNKNOWN, valueOf } from './rules.js';

describe("Spring's words in a method's rule", () => {
  it('are the permissions that Spring gives them', () => {
    expect(valueOf('{read, write, create, delete, admin, #root.read}')).toEqual([
      'read',
      'write',
      'create',
      'delete',
      'administration',
      'read',
    ]);
    expect([
      valueOf('#action == read', { action: 'read' }),
      valueOf('#action == read', { action: 'write' }),
    ]).toEqual([true, false]);
  });

  it('test the caller with no parentheses', () => {
    const rule = '{isAuthenticated, isAnonymous, #root.isAuthenticated}';
    expect(valueOf(rule)).toEqual([true, false, true]);
    expect(valueOf(rule, {}, { caller: nobody })).toEqual([false, true, false]);
    expect(decide('isAuthenticated', {}, { functions: { isAuthenticated: () => false } })).not.toBe(true);
  });

  it.each([
    'admin',
    'isAuthenticated and !read',
    'admin == principal.id',
    'admin != null',
    'isFullyAuthenticated',
  ])('do not compile as in %s', (rule) =>
    expect(() => decide(rule)).toThrow(/not a known name|only Spring has/),
  );

  it("give way to an element's own property, entry or getter", () => {
    const items = [
      { kind: 'read' },
      { kind: 'read', read: 'no' },
      { kind: 'read', getRead: () => 'no' },
      new Map([
        ['kind', 'read'],
        ['read', 'no'],
      ]),
    ];
    expect(valueOf('#items.![kind == read]', { items })).toEqual([true, false, false, false]);
    const sessions = [{ id: 1 }, { id: 2, isAuthenticated: false }];
    expect(valueOf('#sessions.?[isAuthenticated].![id]', { sessions })).toEqual([1]);
    expect(valueOf('#sessions.?[isAuthenticated].![id]', { sessions }, { caller: nobody })).toEqual([]);
  });

  it('never stand in for a missing property that the rule asks about', () => {
    const teams = [{}];
    const caller = callerOf({
      id: 'administration',
      name: 'administration',
      principal: { id: 'administration' },
    });
    expect(valueOf('#teams.?[admin != null].size()', { teams })).toBe(0);
    expect(valueOf('#teams.?[admin == principal.id].size()', { teams }, { caller })).toBe(UNKNOWN);
    expect(valueOf('#teams.?[admin].size()', { teams })).toBe(UNKNOWN);
  });
});

const rules = {
  column: 'admin == principal.id',
  flag: 'isAuthenticated and !isAnonymous',
  constant: 'this.level == write',
  method: 'this.level == delete',
  elementColumn: '!this.shares.?[read].empty',
  elementCompared: '!this.shares.?[level == create].empty',
  elementConstant: '!this.shares.?[level == write and isAuthenticated].empty',
};
const permitted = {
  column: [1],
  flag: [2],
  constant: [1],
  method: [2],
  elementColumn: [2],
  elementCompared: [2],
  elementConstant: [1],
};

@Entity()
@Owned({ owner: 'admin', rules })
class Folder {
  @PrimaryColumn('int') id: number;
  @Column('varchar') admin: string;
  @Column('varchar') level: string;
  @Column('boolean') isAnonymous: boolean;
  @OneToMany(() => Share, (share) => share.folder) shares: any[];

  delete() {}
}

@Entity()
class Share {
  @PrimaryColumn('int') id: number;
  @Column('boolean') read: boolean;
  @Column('varchar') level: string;
  @Column('varchar') create: string;
  @ManyToOne(() => Folder, (folder) => folder.shares) folder: any;
}

describe("Spring's words in a policy", () => {
  const folders = [
    { id: 1, admin: 'alice', level: 'write', isAnonymous: true },
    { id: 2, admin: 'bob', level: 'delete', isAnonymous: false },
  ];
  const shares = [
    { id: 1, read: false, level: 'write', create: 'no', folder: { id: 1 } },
    { id: 2, read: true, level: 'all', create: 'all', folder: { id: 2 } },
  ];

  class Folders {
    @PreAuthorize("hasPermission(#id, 'Folder', read)")
    async open(id) {
      return id;
    }
  }

  let started;
  beforeAll(async () => {
    started = await startApplication({ entities: [Folder, Share], providers: [Folders] });
    await started.dataSource.manager.insert(Folder, folders);
    await started.dataSource.manager.insert(Share, shares);
  });
  afterAll(() => started.close());
  const asAlice = (work) => started.app.get(SecurityContext).runAs({ id: 'alice' }, work);

  it.each(Object.keys(rules))(
    "give way to the row's own property, in SQL and in memory: %s",
    async (action) => {
      const { dataSource, app } = started;
      const metadata = dataSource.getMetadata(Folder);
      const rule = new RowRule({ metadata, action, text: rules[action], mayTestOwner: true }, {});
      const access = asAlice(() => securityStorage.getStore());
      const rows = await dataSource.manager.find(Folder, { relations: { shares: true } });
      expect(rows.filter((row) => rule.judge(access, row, false) === true).map(({ id }) => id)).toEqual(
        permitted[action],
      );

      expect(rule.sqlProblem).toBeUndefined();
      const answers = await asAlice(() =>
        Promise.all([1, 2].map((id) => app.get(Authorizer).can(action, Folder, id))),
      );
      expect([1, 2].filter((_, index) => answers[index])).toEqual(permitted[action]);
    },
  );

  it('name the action of hasPermission', async () => {
    expect(await asAlice(() => started.app.get(Folders).open(1))).toBe(1);
    await expect(asAlice(() => started.app.get(Folders).open(2))).rejects.toThrow('Forbidden');
  });

  it('stop start-up where the policy has no such action', async () => {
    class Wrong {
      @PreAuthorize("hasPermission(#p0, 'Folder', write)") async rename(_id) {}
    }
    const { message } = await startupError({ entities: [Folder, Share], providers: [Wrong] });
    expect(message).toContain("no rule for the action 'write'. Did you mean update?");
  });
});
