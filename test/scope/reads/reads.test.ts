import { Brackets, In, IsNull, MoreThan, Not, NotBrackets, Raw } from 'typeorm';
import { ids, type Repositories } from '../open-repositories.js';
import { admin, alice, bob, dave, Doc, openTracker, Person, Project, seed, Task } from '../tracker.js';

let db: Repositories;
let docs, projects, tasks;
const asAlice = (work) => db.as(alice, async () => work());
const builder = () => docs.createQueryBuilder('d');

beforeAll(async () => {
  const invalidWhereValuesBehavior = { null: 'ignore', undefined: 'ignore' };
  db = await openTracker({ database: { cache: true, invalidWhereValuesBehavior } });
  [docs, projects, tasks] = [Doc, Project, Task].map(db.repository);
  await seed(db);
});
afterAll(() => db.close());

describe("the repository's methods", () => {
  it.each<[string, () => Promise<unknown>, unknown]>([
    ['find', async () => ids(await docs.find()), [1, 2]],
    ['find with alternatives', async () => ids(await docs.find({ where: [{ id: 1 }, { id: 10 }] })), [1]],
    ['find withDeleted', async () => ids(await docs.find({ withDeleted: true })), [1, 2]],
    [
      'find with a raw OR',
      async () => ids(await docs.findBy({ id: Raw((id) => `${id} = 1) OR (1 = 1`) })),
      [1, 2],
    ],
    ['findBy', async () => ids(await docs.findBy({ ownerId: Not('alice') })), []],
    ['findBy a NULL owner', () => docs.findBy({ ownerId: IsNull() }), []],
    [
      'findOne',
      async () => [(await docs.findOne({ where: { id: 1 } })).id, await docs.findOne({ where: { id: 10 } })],
      [1, null],
    ],
    ['findOneBy', () => docs.findOneBy({ id: 10 }), null],
    [
      'findOneOrFail',
      () => docs.findOneOrFail({ where: { id: 10 } }).catch(({ name }) => name),
      'EntityNotFoundError',
    ],
    [
      'findOneByOrFail',
      () => docs.findOneByOrFail({ id: 10 }).catch(({ name }) => name),
      'EntityNotFoundError',
    ],
    ['findAndCount', async () => (await docs.findAndCount({ take: 1 }))[1], 2],
    ['findAndCountBy', async () => (await docs.findAndCountBy({ id: In([1, 10]) }))[1], 1],
    ['count', () => docs.count(), 2],
    ['countBy', () => docs.countBy({ size: 100 }), 0],
    ['exists', async () => [await docs.exists(), await docs.exists({ where: { id: 10 } })], [true, false]],
    [
      'existsBy',
      async () => [await docs.existsBy({ id: 1 }), await docs.existsBy({ id: 10 })],
      [true, false],
    ],
    ['sum', () => docs.sum('size'), 3],
    ['average', () => docs.average('size'), 1.5],
    ['minimum', () => docs.minimum('size', { id: MoreThan(2) }), null],
    ['maximum', () => docs.maximum('size'), 2],
    [
      'preload',
      async () => [(await docs.preload({ id: 1 })).title, await docs.preload({ id: 10 })],
      ['a', undefined],
    ],
    [
      'preload with a relation',
      async () => (await projects.preload({ id: 1, docs: [{ id: 10 }] })).docs[0].title,
      undefined,
    ],
  ])("%s sees only the caller's rows", async (_, read, expected) => {
    expect(await asAlice(read)).toEqual(expected);
  });

  it('follows relations, roles and tenants', async () => {
    const seenBy = async (caller) => ids(await db.as(caller, () => tasks.find()));
    expect(await seenBy(alice)).toEqual([1, 2, 3]);
    expect(await seenBy(bob)).toEqual([1, 2, 10, 11]);
    expect(await seenBy(dave)).toEqual([20]);
    expect(await seenBy(admin)).toEqual([1, 2, 3, 10, 11]);
    expect(await seenBy('system')).toEqual([1, 2, 3, 10, 11, 20]);
    expect(await seenBy(undefined)).toEqual([]);
  });

  it('throws with no security context, before any SQL', async () => {
    const statements = await db.queries.during(async () => {
      for (const call of [
        () => docs.find(),
        () => builder().getMany(),
        () => builder().getCount(),
        () => docs.save({}),
        () => docs.delete(1),
      ]) {
        await expect(call()).rejects.toThrow(/ScopedRepository<Doc>.*runAs/);
      }
      expect(() => builder().getQuery()).toThrow(/runAs/);
    });
    expect(statements).toEqual([]);
  });

  it.each<[string, () => Promise<unknown>]>([
    ['findOneBy({ id: undefined })', () => docs.findOneBy({ id: undefined })],
    ['findOneBy(undefined)', () => docs.findOneBy(undefined)],
    ['findBy({ slug: null })', () => docs.findBy({ slug: null })],
    ['an alternative', () => docs.find({ where: [{ id: 1 }, { id: undefined }] })],
    ["a relation's key", () => tasks.count({ where: { project: { id: undefined } } })],
    ['an aggregate', () => docs.sum('size', { id: undefined })],
    ["a builder's condition", () => builder().where({ id: undefined }).getMany()],
    ['update', () => docs.update({ id: undefined, size: 1 }, { title: 'x' })],
    ['delete', () => docs.delete({ id: null, size: 2 })],
    ['delete with a list', () => docs.delete([2, undefined])],
    ['increment', () => docs.increment({ id: undefined, size: 1 }, 'size', 1)],
  ])('refuses an absent value in %s, though TypeORM is set to ignore it', async (_, call) => {
    await db.refuses(alice, call, /is (undefined|null) in a where condition/);
  });

  it('leaves the NULL columns of a loaded related row to TypeORM, as long as it has its key', async () => {
    const doc = await asAlice(() => docs.findOneBy({ id: 1 }));
    expect(doc.deletedAt).toBeNull();
    expect(ids(await asAlice(() => tasks.findBy({ doc })))).toEqual([3]);
    const keyless = Object.assign(doc, { id: undefined });
    await db.refuses(alice, () => tasks.findBy({ doc: keyless }), /is undefined in a where condition/);
  });
});

describe('a query builder', () => {
  it.each<[string, (query) => any]>([
    ['orWhere', (query) => query.where('d.id = 1').orWhere('d.id > 1')],
    ['a second where', (query) => query.where('d.id = 1').where('1 = 1')],
    ['a raw OR', (query) => query.where('d.id = 1 OR 1 = 1')],
    ['a raw OR with no other condition', (query) => query.withDeleted().where('d.id = 1 OR 1 = 1')],
    ['a trailing comment', (query) => query.where('d.id > 0 -- )')],
    ['a parenthesis in a string', (query) => query.where("d.title <> ')' OR 1 = 1")],
    [
      'Brackets',
      (query) =>
        query.where(
          new Brackets((inner) => inner.where('1 = 0').orWhere(new NotBrackets((not) => not.where('1 = 0')))),
        ),
    ],
    ["the application's own :ownerId", (query) => query.where('d.ownerId <> :ownerId', { ownerId: 'bob' })],
    ["the scope's own parameter names", (query) => query.setParameters({ scope__0: 'bob', scope__1: 'bob' })],
    ['a clone', (query) => query.clone().where('1 = 1')],
    ['setFindOptions', (query) => query.setFindOptions({ where: [{ id: 10 }, { id: Not(10) }] })],
    ['a new builder', (query) => query.createQueryBuilder().select('x').from(Doc, 'x')],
    ['a table name', (query) => query.createQueryBuilder().select('x').from('doc', 'x')],
    ['a way through delete()', (query) => query.delete().select('d')],
    ['an alias like those in rules', () => docs.createQueryBuilder('own_1')],
    ['a comment', (query) => query.comment("it's ) OR (")],
  ])('stays in scope with %s', async (_, change) => {
    expect(ids(await asAlice(() => change(builder()).getMany()))).toEqual([1, 2]);
  });

  it.each<[string, (query) => any]>([
    ['a parenthesis that closes the scope', (query) => query.where('1 = 1) OR (1 = 1')],
    ['several of them', (query) => query.where('1 = 1)) OR ((1 = 1')],
    ['one hidden by a comment', (query) => query.where('1 = 1 /* ( */ ) OR ( 1 = 1 /* ) */')],
    ['an open comment', (query) => query.where('1 = 1 /*')],
    ['an open quote', (query) => query.where("d.title = '")],
    ['a comment over the scope', (query) => query.select('* FROM doc -- ')],
    ['a block comment over the scope', (query) => query.select('* FROM doc /*').orderBy('*/ ORDER BY 1')],
    ['a UNION', (query) => query.select('d.id').groupBy('d.id UNION SELECT id FROM doc')],
    ['a second statement', (query) => query.where('1 = 1; SELECT 1')],
    [
      'a join condition that closes the scope',
      (query) => query.leftJoin('d.project', 'p', '1 = 1) OR (1 = 1'),
    ],
    ['a raw subquery as a source', (query) => query.addFrom('(SELECT * FROM doc)', 'x')],
    ['a raw table as a source', (query) => query.leftJoin('DOC', 'x', '1 = 1')],
    ['a raw common table expression', (query) => query.addCommonTableExpression('SELECT * FROM doc', 'x')],
    [
      "a common table expression with a table's name",
      (query) => query.addCommonTableExpression('SELECT 1', 'member'),
    ],
    [
      'a write as a common table expression',
      (query) => query.addCommonTableExpression(db.plain(Doc).createQueryBuilder().delete(), 'x'),
    ],
  ])('refuses %s', async (_, change) => {
    await db.refuses(alice, () => change(builder()).getRawMany(), /cannot be scoped/);
  });

  const allDocs = (query) => query.select('x.id', 'id').from(Doc, 'x');
  it.each<[string, (query) => any]>([
    ['addFrom', (query) => query.addFrom(Doc, 'x').select('x.id', 'id')],
    ['a join to an entity', (query) => query.innerJoin(Doc, 'x', '1 = 1 OR 1 = 1').select('x.id', 'id')],
    ['a subquery in FROM', (query) => query.addFrom(allDocs, 'y').select('y.id', 'id')],
    ['a subquery in a join', (query) => query.innerJoin(allDocs, 'y', '1 = 1').select('y.id', 'id')],
    [
      'a subquery in a condition',
      (query) =>
        query
          .select('t.id', 'id')
          .where(`CASE t.id WHEN 3 THEN 10 ELSE t.id END IN ${allDocs(query.subQuery()).getQuery()}`),
    ],
    [
      'a selected subquery',
      (query) =>
        query
          .select([])
          .addSelect(
            (sub) => sub.select('MAX(x.id)').from(Doc, 'x').where('x.id <= t.id * t.id * t.id * 10 - 9'),
            'id',
          ),
    ],
    [
      'a common table expression',
      (query) =>
        query
          .addCommonTableExpression(builder().select('d.id', 'id'), 'y')
          .addFrom('y', 'y')
          .select('y.id', 'id'),
    ],
    [
      'one from a plain builder',
      (query) =>
        query
          .addCommonTableExpression(db.plain(Doc).createQueryBuilder('d').select('d.id', 'id'), 'y')
          .addFrom('y', 'y')
          .select('y.id', 'id'),
    ],
  ])('scopes the other entity in %s', async (_, change) => {
    const rows = await asAlice(() => change(tasks.createQueryBuilder('t')).getRawMany());
    expect([...new Set(ids(rows))]).toEqual([1, 2]);
  });

  it('scopes the subquery of whereExists', async () => {
    const withDoc = (from) =>
      tasks.createQueryBuilder('t').whereExists(from.createQueryBuilder('x').where('x.id = t.doc'));
    expect(ids(await asAlice(() => withDoc(docs).getMany()))).toEqual([3]);
    expect(ids(await asAlice(() => withDoc(db.plain(Doc)).getMany()))).toEqual([3]);
  });

  it('scopes every way of running it', async () => {
    await asAlice(async () => {
      expect(await builder().getRawMany()).toHaveLength(2);
      expect(await builder().execute()).toHaveLength(2);
      expect((await builder().getRawAndEntities()).raw).toHaveLength(2);
      expect(await builder().getCount()).toBe(2);
      expect((await builder().take(1).getManyAndCount())[1]).toBe(2);
      const bobs = () => builder().where('d.id = 10');
      expect([await bobs().getOne(), await bobs().getRawOne(), await bobs().getExists()]).toEqual([
        null,
        undefined,
        false,
      ]);
      expect(
        await db.dataSource.query(...(builder().getQueryAndParameters() as [string, unknown[]])),
      ).toHaveLength(2);
    });
  });

  it('streams the scoped statement', async () => {
    const runner = db.dataSource.createQueryRunner();
    // PostgreSQL needs a further package to stream, and SQLite cannot.
    const streaming = Object.create(runner, {
      stream: { value: (sql, values) => runner.query(sql, values) },
    });
    expect(await asAlice(() => docs.createQueryBuilder('d', streaming).stream())).toHaveLength(2);
    await runner.release();
  });

  it('serves whoever runs it, not whoever made it', async () => {
    const query = db.as(alice, () => builder().leftJoinAndSelect('d.project', 'p').take(5));
    expect(ids(await asAlice(() => query.getMany()))).toEqual([1, 2]);
    expect(ids(await db.as(bob, () => query.getMany()))).toEqual([10]);
    expect(ids(await db.as(bob, () => query.clone().getMany()))).toEqual([10]);
    expect(await db.as('system', () => query.getCount())).toBe(5);
    expect(await db.as(bob, () => query.getCount())).toBe(1);
  });

  it('gives scoped SQL to paste into another query, which a scoped one binds to whoever runs it', async () => {
    const within = (outer) => {
      const sub = builder().select('d.id');
      return outer
        .createQueryBuilder('t')
        .setParameters(sub.getParameters())
        .where(`t.doc IN (${sub.getQuery()})`);
    };
    expect(ids(await asAlice(() => within(db.plain(Task)).getMany()))).toEqual([3]);
    expect(ids(await asAlice(() => within(tasks).getMany()))).toEqual([3]);
    const alices = db.as(alice, () => within(tasks));
    expect(ids(await db.as(bob, () => alices.getMany()))).toEqual([1]);
  });

  it('takes pasted SQL without its values', async () => {
    const subquery = () => `(${builder().select('d.id').getQuery()})`;
    expect(
      ids(await asAlice(() => tasks.createQueryBuilder('t').where(`t.doc IN ${subquery()}`).getMany())),
    ).toEqual([3]);
    const touch = () =>
      tasks.createQueryBuilder().update({ points: 0 }).where(`docId IN ${subquery()}`).execute();
    expect((await asAlice(touch)).affected).toBe(1);
  });

  it('does not take a parameter named except for the keyword', async () => {
    const query = projects
      .createQueryBuilder('p')
      .innerJoin('p.labels', 'l', 'l.id <> :except', { except: 2 });
    expect(ids(await asAlice(() => query.getMany()))).toEqual([1]);
  });

  it('shares no cached result', async () => {
    for (const [caller, expected] of [
      [alice, [1, 2]],
      [bob, [10]],
    ]) {
      expect(
        ids(await db.as(caller, () => docs.find({ cache: { id: 'docs', milliseconds: 60_000 } }))),
      ).toEqual(expected);
      const page = builder().leftJoinAndSelect('d.project', 'p').take(5).cache('page', 60_000);
      expect(ids(await db.as(caller, () => page.getMany()))).toEqual(expected);
    }
  });
});

describe.each(['join', 'query'])('relations loaded by %s', (relationLoadStrategy) => {
  it("leave out Bob's document in a shared project", async () => {
    const load = () =>
      projects.findOne({ where: { id: 1 }, relations: { docs: true }, relationLoadStrategy });
    expect(ids((await asAlice(load)).docs)).toEqual([1]);
    expect(ids((await db.as(bob, load)).docs)).toEqual([10]);
  });

  it('are scoped at every depth and of every kind', async () => {
    const relations = { doc: true, sources: { cover: true }, project: { docs: true, labels: true } };
    const task = await asAlice(() => tasks.findOne({ where: { id: 1 }, relations, relationLoadStrategy }));
    expect(task).toMatchObject({
      doc: null,
      sources: [{ id: 1, cover: null }],
      project: { docs: [{ id: 1 }], labels: [{ id: 1 }] },
    });
  });
});

describe('relations', () => {
  it('cannot be probed through a condition, a count or their ids', async () => {
    await asAlice(async () => {
      expect(await projects.countBy({ docs: { title: 'secret' } })).toBe(0);
      expect(await projects.countBy({ docs: { title: 'a' } })).toBe(1);
      expect((await projects.findOne({ where: { id: 1 }, loadRelationIds: true })).docs).toEqual([1]);
      expect((await tasks.findOne({ where: { id: 1 }, loadRelationIds: true })).sources).toEqual([1]);
      const mapped = projects
        .createQueryBuilder('p')
        .leftJoinAndMapMany('p.all', Doc, 'x', '1 = 1')
        .where('p.id = 1');
      expect(ids((await mapped.getOne()).all)).toEqual([1, 2]);
    });
  });

  it('keep pages full and totals right, in no more statements than without a scope', async () => {
    const numbers = Array.from({ length: 50 }, (_, index) => 100 + index);
    await db.put(
      Project,
      numbers.map((id) => ({ id, name: 'paged', company: 'acme', ownerId: id % 2 ? 'carol' : 'bob' })),
    );
    await db.put(Person, [{ id: 'erin', company: 'acme' }]);
    const membersOf = (id) =>
      ['bob', 'carol', id % 2 ? 'alice' : 'erin'].map((personId) => ({ projectId: id, personId }));
    await db.put('member', numbers.flatMap(membersOf));
    const page = (from, skip) =>
      from.findAndCount({
        where: { name: 'paged' },
        relations: { members: true },
        order: { id: 'ASC' },
        skip,
        take: 10,
      });

    const pages = await asAlice(() => Promise.all([0, 10, 20].map((skip) => page(projects, skip))));
    expect(pages.map(([rows, total]) => [rows.length, total])).toEqual([
      [10, 25],
      [10, 25],
      [5, 25],
    ]);
    expect(pages.flatMap(([rows]) => rows.map(({ members }) => members.length))).toEqual(Array(25).fill(3));
    const scoped = await db.queries.during(() => asAlice(() => page(projects, 0)));
    expect(scoped).toHaveLength((await db.queries.during(() => page(db.plain(Project), 0))).length);
  });
});

describe('?#{…}', () => {
  const matching = (condition, caller: object = alice) =>
    db.as(caller, async () => ids(await builder().where(condition).getMany()));
  const withClaims = (principal) => ({ ...alice, principal });

  it('is bound as a parameter', async () => {
    const hostile = withClaims({ title: "a' OR '1' = '1" });
    const [statement] = await db.queries.during(async () =>
      expect(await matching('d.title = ?#{principal.title}', hostile)).toEqual([]),
    );
    expect(statement).not.toContain("'1'");
    expect(await matching('d.title = ?#{principal.title}', withClaims({ title: 'a' }))).toEqual([1]);
  });

  it('takes lists, braces and quotes, and is only text inside a string', async () => {
    expect(await matching("d.title IN (?#{{'b', '}', 'secret'}})")).toEqual([2]);
    expect(await matching('d.id NOT IN (?#{principal.none})', withClaims({ none: [] }))).toEqual([]);
    const sql = db.as(alice, () => builder().where("d.title = '?#{principal.id}'").getQuery());
    expect(sql).toContain("'?#{principal.id}'");
  });

  it('works in Brackets, joins, HAVING and subqueries', async () => {
    const query = builder()
      .select('d.id', 'id')
      .innerJoin('d.project', 'p', 'p.ownerId = ?#{principal.id}')
      .where(new Brackets((inner) => inner.where('d.ownerId = ?#{ authentication.name }')))
      .andWhereExists(tasks.createQueryBuilder('t').where('t.id = ?#{1 + 2}'))
      .groupBy('d.id')
      .having('COUNT(*) = ?#{1}');
    expect(ids(await asAlice(() => query.getRawMany()))).toEqual([1]);
  });

  it('denies for an unknown value, and refuses an object or a mistake', async () => {
    const denial = await db.refuses(alice, () => builder().where('?#{principal.nmae} IS NULL').getMany());
    expect(denial.reason).toContain('principal.nmae');
    await db.refuses(alice, () => builder().where('d.id = ?#{principal}').getMany(), /plain value/);
    await db.refuses(alice, () => builder().where('d.id = ?#{principle.id}').getMany(), /principal/);
  });
});
