import { Controller, Get, Injectable } from '@nestjs/common';
import { PassportStrategy } from '@nestjs/passport';
import { Owned, PreAuthorize, Scoped } from 'nestjs-ownership';
import { ExtractJwt, Strategy } from 'passport-jwt';
import { AfterLoad, BeforeInsert, Column, DataSource, Entity, PrimaryColumn } from 'typeorm';
import { as, secret } from '../../support/application.js';
import { Note, notesOf, Project, rows } from '../notes.js';
import { alice, bob, ids, type Started, startScoped } from '../start.js';

let db: Started;
/** How many projects each piece of trusted code has counted. There are three, two of them Alice's. */
let counted: Record<string, number>;

async function countAs(name, manager = db.dataSource.manager) {
  counted[name] = await manager.count(Project);
  return true;
}

@Entity()
@Owned({ owner: 'ownerId' })
class Draft {
  @PrimaryColumn('int') id;
  @Column('int') ownerId;

  @AfterLoad() loaded() {
    return countAs('@AfterLoad()');
  }

  @BeforeInsert() inserting() {
    return countAs('@BeforeInsert()');
  }
}

@Entity()
@Owned({
  owner: 'ownerId',
  rules: { read: "@census.count('provider') and census('function') and isOwner()" },
})
class Invoice {
  @PrimaryColumn('int') id;
  @Column('int') ownerId;
}

@Injectable()
class TokenStrategy extends PassportStrategy(Strategy, 'token') {
  constructor() {
    super({ jwtFromRequest: ExtractJwt.fromAuthHeaderAsBearerToken(), secretOrKey: secret });
  }

  async validate(claims) {
    await countAs('strategy');
    return claims;
  }
}

@Controller()
class NotesController {
  constructor(private readonly dataSource: DataSource) {}

  @Get('notes')
  @Scoped()
  list() {
    return this.dataSource.manager.find(Note);
  }
}

@Injectable()
class ProjectsService {
  @PreAuthorize("@census.count('provider') and census('function')")
  async byExpression() {
    return db.dataSource.manager.count(Project);
  }

  @PreAuthorize(() => countAs('rule function'))
  async byFunction() {
    return db.dataSource.manager.count(Project);
  }

  @Scoped()
  async scopedCount() {
    return db.dataSource.manager.count(Project);
  }
}

class CountProjects1700000000000 {
  async up(runner) {
    await countAs('migration', runner.manager);
    counted['raw SQL'] = (await runner.query('SELECT id FROM project')).length;
  }

  async down(runner) {
    await countAs('reverted migration', runner.manager);
  }
}

describe.each(['declared', 'always'])("under scope: '%s'", (scope) => {
  let onDecision;

  beforeAll(async () => {
    counted = {};
    const owned = [
      { id: 1, ownerId: alice },
      { id: 2, ownerId: bob },
    ];
    db = await startScoped({
      rows: new Map([...rows, [Draft, owned], [Invoice, owned]]),
      database: { migrations: [CountProjects1700000000000] },
      repositories: [Note, Project],
      options: {
        scope,
        jwt: undefined,
        strategies: ['token'],
        identify: async ({ sub }) => (await countAs('identify')) && { id: sub },
        expressions: { functions: { census: (_, name) => countAs(name) } },
        onDecision: () => onDecision?.(),
      },
      controllers: [NotesController],
      providers: [TokenStrategy, ProjectsService, { provide: 'census', useValue: { count: countAs } }],
    });
  });
  beforeEach(async () => {
    await db.reset();
    counted = {};
  });
  afterAll(() => db.close());

  /** Runs `work` with these methods as a subscriber to notes. */
  async function subscribed(methods, work) {
    const { subscribers } = db.dataSource;
    const subscriber = { listenTo: () => Note, ...methods };
    subscribers.push(subscriber);
    try {
      return await work();
    } finally {
      subscribers.splice(subscribers.indexOf(subscriber), 1);
    }
  }

  describe.each([
    ['a scoped repository', (work) => db.runAs(alice, () => work(db.repository(Note)))],
    ['@Scoped()', (work) => db.scoped(alice, () => work(db.dataSource.getRepository(Note)))],
  ])('a subscriber that %s sets off', (_, run) => {
    it.each([
      ['afterLoad', 'findBy', (notes) => notes.findBy({ id: 1 })],
      ['beforeInsert', 'insert', (notes) => notes.insert({ id: 20, ownerId: alice })],
      ['afterInsert', 'save', (notes) => notes.save({ id: 20, ownerId: alice })],
      ['beforeUpdate', 'update', (notes) => notes.update({ id: 1 }, { title: 'x' })],
      ['afterUpdate', 'update', (notes) => notes.update({ id: 1 }, { title: 'x' })],
      ['afterUpdate', 'save', (notes) => notes.save({ id: 1, title: 'x' })],
      ['afterRemove', 'delete', (notes) => notes.delete({ id: 1 })],
      ['afterRemove', 'remove', (notes) => notes.remove({ id: 1 })],
    ])('sees every row in %s, after %s, while the caller stays scoped', async (hook, _, call) => {
      const subscriber = { [hook]: (...args) => countAs(hook, args.at(-1).manager) };
      const afterwards = await subscribed(subscriber, () =>
        run(async (notes) => {
          await call(notes);
          return notes.countBy({ ownerId: bob });
        }),
      );
      expect(counted).toEqual({ [hook]: 3 });
      expect(afterwards).toBe(0);
    });

    it.each([
      ['update', (manager) => manager.update(Project, 2, { name: 'x' })],
      ['save', (manager) => manager.save(Project, { id: 2, name: 'x' })],
      ['raw SQL', (manager) => manager.query("UPDATE project SET name = 'x' WHERE id = 2")],
    ])("changes a stranger's row with %s, which the caller cannot", async (_, write) => {
      const changes = await db.changesBy(() =>
        subscribed({ afterUpdate: ({ manager }) => write(manager) }, () =>
          run((notes) => notes.update([1, 4], { title: 'x' })),
        ),
      );
      expect(changes).toEqual(['note 1: title', 'project 2: name']);
    });

    it('is still scoped in a scoped repository or a @Scoped() method that it calls', async () => {
      async function afterLoad() {
        await countAs('plain');
        counted.repository = await db.repository(Project).count();
        counted.method = await db.app.get(ProjectsService).scopedCount();
      }
      await subscribed({ afterLoad }, () => run((notes) => notes.findBy({ id: 1 })));
      expect(counted).toEqual({ plain: 3, repository: 2, method: 2 });
    });
  });

  it("lets an entity's listener see every row", async () => {
    const drafts = await db.scoped(alice, () => db.dataSource.manager.find(Draft));
    expect(counted).toEqual({ '@AfterLoad()': 3 });
    await db.scoped(alice, () =>
      db.dataSource.manager.save(Object.assign(new Draft(), { id: 3, ownerId: alice })),
    );
    expect(counted['@BeforeInsert()']).toBe(3);
    expect(ids(drafts)).toEqual([1]);
  });

  it('lets a strategy and identify see every row, before a scoped handler', async () => {
    const { body } = await db.http.get('/notes').set(as(alice)).expect(200);
    expect(counted).toEqual({ strategy: 3, identify: 3 });
    expect(ids(body)).toEqual(notesOf[alice]);
  });

  it("lets the providers and functions of a policy's rule see every row", async () => {
    const invoices = await db.scoped(alice, () => db.dataSource.manager.find(Invoice));
    expect(ids(invoices)).toEqual([1]);
    expect(counted).toEqual({ provider: 3, function: 3 });
  });

  it("lets what a method's rule calls see every row, but not the method", async () => {
    const service = db.app.get(ProjectsService);
    const seen = await db.scoped(alice, async () => [
      await service.byExpression(),
      await service.byFunction(),
    ]);
    expect(counted).toEqual({ provider: 3, function: 3, 'rule function': 3 });
    expect(seen).toEqual([2, 2]);
  });

  it('lets onDecision see every row', async () => {
    const counts = [];
    onDecision = () => void counts.push(db.dataSource.manager.count(Project));
    const seen = await db.scoped(alice, () => db.app.get(ProjectsService).byFunction());
    onDecision = undefined;
    expect(new Set(await Promise.all(counts))).toEqual(new Set([3]));
    expect(seen).toBe(2);
  });

  it.each([
    ['inside a scope', (work) => db.scoped(alice, work)],
    ['with no context', (work) => work()],
  ])('lets a migration that is run %s see every row', async (_, run) => {
    await run(() => db.dataSource.runMigrations());
    await run(() => db.dataSource.undoLastMigration());
    expect(counted).toEqual({ migration: 3, 'raw SQL': 3, 'reverted migration': 3 });
    expect(await db.scoped(alice, () => db.dataSource.manager.count(Project))).toBe(2);
  });
});
