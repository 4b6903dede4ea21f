import { Column, Entity, ManyToOne, PrimaryColumn } from 'typeorm';
import { compileRule } from '../../src/expression/compile/compile.js';
import { Owned } from '../../src/policy/declaration/owned.decorator.js';
import { createEvaluationContext } from '../../src/support/rule-context.js';
import { openPolicies } from './open-policies.js';

@Entity()
class Book {
  @PrimaryColumn('int') id: number;
  @Column('varchar') ownerId: string;
}

@Entity()
class Copy {
  @PrimaryColumn('int') shelf: number;
  @PrimaryColumn('int') place: number;
  @Column('varchar') ownerId: string;
}

@Entity()
@Owned({ rules: { read: "isOwner() or this.parent != null and hasPermission(this.parent, 'read')" } })
class Folder {
  @PrimaryColumn('int') id: number;
  @Column('varchar') ownerId: string;
  @ManyToOne(() => Folder) parent: any;
}

const [alice, bob] = [{ id: 'alice' }, { id: 'bob' }];
const book = (fields) => Object.assign(new Book(), fields);
let db;
let hiding;

beforeAll(async () => {
  db = await openPolicies([Book, Copy, Folder]);
  hiding = await openPolicies([Book], { hideExistence: true });
  for (const { save } of [db, hiding])
    await save(Book, [
      { id: 1, ownerId: 'alice' },
      { id: 2, ownerId: 'alice' },
      { id: 10, ownerId: 'bob' },
    ]);
  await db.save(Copy, { shelf: 1, place: 2, ownerId: 'alice' });
  await db.save(Folder, [
    { id: 1, ownerId: 'alice' },
    { id: 4, ownerId: 'bob' },
  ]);
  for (const [id, parent] of [
    [2, 1],
    [3, 2],
    [4, 4],
  ])
    await db.save(Folder, { id, ownerId: 'bob', parent: { id: parent } });
});
afterAll(() => Promise.all([db.close(), hiding.close()]));

describe('Authorizer', () => {
  const can = (identity, ...args) => db.as(identity, () => db.authorizer.can(...args));
  const statusOf = (world, identity, ...args) =>
    world
      .as(identity, () => world.authorizer.require(...args))
      .then(
        () => 200,
        (error) => error.getStatus(),
      );

  it('answers by id, and says no to a bad id or a missing row', async () => {
    const answers = await Promise.all(
      [1, '1', 10, 99, '1abc', undefined, { id: 1 }, [1]].map((id) => can(alice, 'read', Book, id)),
    );
    expect(answers).toEqual([true, true, false, false, false, false, false, false]);
  });

  it('takes a composite key as an object, and only a whole one', async () => {
    expect(await can(alice, 'read', Copy, { shelf: 1, place: '2' })).toBe(true);
    expect(await can(bob, 'read', Copy, { shelf: 1, place: 2 })).toBe(false);
    expect(await statusOf(db, alice, 'read', Copy, { shelf: 1 })).toBe(400);
    expect(await statusOf(db, alice, 'read', Copy, 1)).toBe(400);
  });

  it('judges the stored row, not the object, except for create', async () => {
    expect(await can(alice, 'update', book({ id: 10, ownerId: 'alice' }))).toBe(false);
    expect(await can(alice, 'update', book({ id: 1, ownerId: 'bob' }))).toBe(true);
    expect(await can(alice, 'update', book({ ownerId: 'alice' }))).toBe(false);
    expect(await can(alice, 'update', null)).toBe(false);
    expect(await can(alice, 'create', book({ ownerId: 'alice' }))).toBe(true);
    expect(await can(alice, 'create', book({ ownerId: 'bob' }))).toBe(false);
  });

  it('throws 400, 401, 403 and 404', async () => {
    const ids = [1, 10, 99, '9'.repeat(30), '1e1'];
    expect(await Promise.all(ids.map((id) => statusOf(db, alice, 'read', Book, id)))).toEqual([
      200, 403, 404, 404, 400,
    ]);
    expect(await statusOf(db, undefined, 'read', Book, 1)).toBe(401);
    expect(await db.queries.during(() => statusOf(db, alice, 'read', Book, '1e1'))).toEqual([]);
  });

  it('gives a foreign row and no row one answer where existence is hidden', async () => {
    const statuses = (identity) =>
      Promise.all([1, 10, 99].map((id) => statusOf(hiding, identity, 'read', Book, id)));
    expect(await statuses(alice)).toEqual([200, 404, 404]);
    expect(await statuses(undefined)).toEqual([404, 404, 404]);
    expect(await statusOf(hiding, alice, 'create', book({ ownerId: 'bob' }))).toBe(403);
  });

  it('lets the system at any row that exists', async () => {
    expect([await can('system', 'delete', Book, 10), await can('system', 'delete', Book, 99)]).toEqual([
      true,
      false,
    ]);
  });

  it('reports each decision once', async () => {
    db.decisions.length = 0;
    await can(alice, 'read', Book, 1);
    await statusOf(db, alice, 'delete', Book, 10);
    expect(db.decisions).toMatchObject([
      { granted: true, target: 'Authorizer.can(read Book)', rule: 'isOwner()' },
      {
        granted: false,
        target: 'Authorizer.require(delete Book)',
        reason: 'the delete rule is not true for this row',
      },
    ]);
  });

  it('refuses a question that it cannot answer', async () => {
    await expect(can(alice, 'write', Book, 1)).rejects.toThrow(/Did you mean update\?/);
    await expect(can(alice, 'read', Book)).rejects.toThrow(/Entity, id/);
    await expect(can(alice, 'read', { id: 1 })).rejects.toThrow(/Entity, id/);
    await expect(db.authorizer.can('read', Book, 1)).rejects.toThrow(/runAs/);
  });

  it('evaluates an expression with variables', async () => {
    const evaluate = (identity, variables) =>
      db.as(identity, () => db.authorizer.evaluate('#name == authentication.name', variables));
    expect([await evaluate(alice, { name: 'alice' }), await evaluate(bob, { name: 'alice' })]).toEqual([
      true,
      false,
    ]);
    await expect(evaluate(alice, { nam: 'alice' })).rejects.toThrow(/Did you mean #nam\?/);
  });
});

describe('the default hasPermission', () => {
  const compile = (text) => compileRule(text, db.policies.settings.environment, { parameters: ['x', 'y'] });
  const grants = async (text, x, y = undefined) =>
    (await compile(text).decide(createEvaluationContext(db.accessFor(alice), undefined, [x, y]))) === true;

  it('judges the stored row, by object or by id, with the action in any case', async () => {
    expect(await grants("hasPermission(#x, 'READ')", book({ id: 1 }))).toBe(true);
    expect(await grants("hasPermission(#x, 'READ')", book({ id: 10, ownerId: 'alice' }))).toBe(false);
    expect(await grants("hasPermission(#x, 'Book', 'Delete')", '1')).toBe(true);
    expect(await grants("hasPermission(#x, 'Book', 'Delete')", '10')).toBe(false);
    expect(await grants("hasPermission(#x, 'create')", book({ ownerId: 'alice' }))).toBe(true);
    expect(await grants("hasPermission(#x, 'create')", book({ ownerId: 'bob' }))).toBe(false);
  });

  it('needs every element of a list', async () => {
    expect(await grants("hasPermission(#x, 'read')", [book({ id: 1 }), book({ id: 2 })])).toBe(true);
    expect(await grants("hasPermission(#x, 'read')", [book({ id: 1 }), book({ id: 10 })])).toBe(false);
    expect(await grants("hasPermission(#x, 'Book', 'read')", new Set([1, 2]))).toBe(true);
    expect(await grants("hasPermission(#x, 'Book', 'read')", [1, 99])).toBe(false);
  });

  it.each([
    ["hasPermission(#x, 'read')", null, undefined],
    ["hasPermission(#x, 'Book', 'read')", '1abc', undefined],
    ["hasPermission(#x, #y, 'read')", 1, 'Bok'],
    ["hasPermission(#x, 'Book', #y)", 1, 'write'],
  ])('denies %s for %p and %p, and also its negation', async (text, x, y) => {
    expect([await grants(text, x, y), await grants(`!${text}`, x, y)]).toEqual([false, false]);
  });

  it('asks once for each 1,000 rows that are judged together, and keeps callers apart', async () => {
    const rule = compile("hasPermission(#x, 'read')");
    const decideAll = async (identity, count) => {
      const access = db.accessFor(identity);
      const ids = Array.from({ length: count }, (_, id) => id);
      const verdicts = await Promise.all(
        ids.map((id) => rule.decide(createEvaluationContext(access, undefined, [book({ id })]))),
      );
      return ids.filter((id) => verdicts[id] === true);
    };
    const statements = await db.queries.during(async () => {
      expect(await Promise.all([decideAll(alice, 2000), decideAll(bob, 1000)])).toEqual([[1, 2], [10]]);
    });
    expect(statements).toHaveLength(3);
  });

  it.each([
    ["hasPermission(#x, 'write')", /no entity has a rule for the action 'write'\. Did you mean update\?/],
    ["hasPermission(#x, 'Book', 'raed')", /Did you mean read\?/],
    ["hasPermission(#x, 'Bok', 'read')", /Did you mean Book\?/],
  ])('stops start-up for %s', (text, message) => {
    expect(() => compile(text)).toThrow(message);
  });

  it("serves an entity's own rule, and grants nothing for a circle of rows", async () => {
    expect(await db.verdicts(Folder, alice, [1, 2, 3])).toEqual(['granted', 'granted', 'granted']);
    expect(await db.verdicts(Folder, { id: 'carol' }, [3])).toEqual(['denied']);
    expect(await db.verdicts(Folder, alice, [4])).toEqual(['denied']);
  });
});
