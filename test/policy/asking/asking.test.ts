import { inspect } from 'node:util';
import { Authorizer, getScopedRepositoryToken, Owned, OwnershipModule } from 'nestjs-ownership';
import { accessMatrix, withMockUser, withoutSecurity } from 'nestjs-ownership/testing';
import { Column, DeleteDateColumn, Entity, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { SELF_RELATION_STRATEGIES } from '../../support/database.js';
import { startApplication } from '../../support/application.js';

@Entity()
@Owned({
  owner: 'authorId',
  tenant: 'company',
  rules: {
    read: "isOwner() or hasRole('MANAGER')",
    approve: "hasRole('MANAGER') and !isOwner() and this.amount <= 500",
    pay: 'this.amount >= 100',
  },
})
class Expense {
  @PrimaryColumn('int') id: number;
  @Column() authorId: string;
  @Column() company: string;
  @Column('int', { nullable: true }) amount: number;
  @ManyToOne(() => Expense, (expense) => expense.corrections) original: any;
  @OneToMany(() => Expense, (expense) => expense.original) corrections: any;
  @DeleteDateColumn() deletedAt: Date;
}

@Entity()
@Owned({ owner: 'ownerId', rules: { read: 'permitAll', shout: "this.code matches '[A-Z]+'" } })
class Label {
  @PrimaryColumn('int') shelf: number;
  @PrimaryColumn('varchar') code: string;
  @Column() ownerId: string;
}

@Entity()
class Currency {
  @PrimaryColumn('int') id: number;
}

const alice = { id: 'alice', tenantId: 'acme' };
const manager = { id: 'bob', tenantId: 'acme', roles: ['MANAGER'] };
const decisions = [];
const ids = (rows) => rows.map(({ id }) => id).sort();
let app, dataSource, queries, close, authorizer: Authorizer, expenses;

beforeAll(async () => {
  const entities = [Expense, Label, Currency];
  ({ app, dataSource, queries, close } = await startApplication({
    entities,
    imports: [OwnershipModule.forFeature([Expense])],
    options: { onDecision: (decision) => decisions.push(decision) },
  }));
  authorizer = app.get(Authorizer);
  expenses = app.get(getScopedRepositoryToken(Expense));
  for (const row of [
    { id: 1, amount: 900 },
    { id: 2, amount: 100, original: { id: 1 } },
    { id: 3, amount: 50, authorId: 'bob', original: { id: 2 } },
    { id: 4, amount: 100, company: 'other' },
    { id: 5, amount: 20 },
    { id: 6, amount: 100, deletedAt: new Date() },
    { id: 7, amount: null },
  ])
    await dataSource.manager.insert(Expense, { authorId: 'alice', company: 'acme', ...row });
  await dataSource.manager.insert(
    Label,
    ['UP', 'down'].map((code) => ({ shelf: 1, code, ownerId: 'bob' })),
  );
});
afterAll(() => close());

describe('permitted', () => {
  const asManager = (work) => () => withMockUser(manager, work);

  it(
    'narrows every way of reading, and leaves the repository that it came from as it was',
    asManager(async () => {
      const waiting = await expenses.permitted('approve').find({ order: { id: 'ASC' } });
      expect(ids(waiting)).toEqual([2, 5]);
      const narrow = expenses.permitted('approve');
      expect([await narrow.count(), await narrow.sum('amount')]).toEqual([2, 120]);
      expect([await narrow.existsBy({ id: 2 }), await narrow.existsBy({ id: 1 })]).toEqual([true, false]);
      expect([await narrow.preload({ id: 2 }), await narrow.preload({ id: 1 })]).toMatchObject([
        { id: 2 },
        undefined,
      ]);
      expect(await narrow.findOneBy({ id: 1 })).toBeNull();
      expect(ids(await narrow.find({ withDeleted: true }))).toEqual([2, 5, 6]);
      const page = await narrow.findAndCount({
        relations: { corrections: true },
        take: 1,
        order: { id: 'ASC' },
      });
      expect(page).toMatchObject([[{ id: 2 }], 2]);
      const builder = narrow.createQueryBuilder('e').where('e.id = 1').orWhere('e.id = 2');
      expect(ids(await builder.clone().clone().getMany())).toEqual([2]);
      const inner = narrow.createQueryBuilder('e').select('e.id').getQuery();
      expect(ids(await expenses.createQueryBuilder('o').where(`o.id IN (${inner})`).getMany())).toEqual([
        2, 5,
      ]);
      expect(ids(await expenses.find())).toEqual([1, 2, 3, 5, 7]);
    }),
  );

  it.each(SELF_RELATION_STRATEGIES)(
    'asks only read of related rows of the same entity, loaded by %s',
    (relationLoadStrategy) =>
      withMockUser(manager, async () => {
        const relations = { original: true, corrections: true };
        expect(
          await expenses.permitted('approve').find({ relations, relationLoadStrategy, order: { id: 'ASC' } }),
        ).toMatchObject([{ id: 2, original: { id: 1 }, corrections: [{ id: 3 }] }, { id: 5 }]);
      }),
  );

  it(
    'stays narrow through extend, withManager and withRepository',
    asManager(async () => {
      const narrow = expenses
        .extend({
          all() {
            return this.find();
          },
        })
        .permitted('approve');
      expect(ids(await narrow.extend({}).all())).toEqual([2, 5]);
      const check = async (transaction) => {
        expect(ids(await narrow.withManager(transaction).all())).toEqual([2, 5]);
        expect(ids(await transaction.withRepository(narrow).all())).toEqual([2, 5]);
        expect(ids(await transaction.withRepository(expenses).find())).toHaveLength(5);
      };
      await dataSource.transaction(check);
      await expenses.manager.transaction(check);
    }),
  );

  it('needs read too, and each action of a chain, of whoever calls it', async () => {
    const payable = expenses.permitted('pay');
    expect(ids(await withMockUser(alice, () => payable.find()))).toEqual([1, 2]);
    expect(await withMockUser({ ...alice, id: 'carol' }, () => payable.find())).toEqual([]);
    expect(ids(await withMockUser(manager, () => payable.permitted('approve').find()))).toEqual([2]);
    expect(await withoutSecurity(() => payable.count())).toBe(6);
    await expect(payable.find()).rejects.toThrow('no security context');
  });

  it(
    'judges a write by its own rule',
    asManager(async () => {
      const narrow = expenses.permitted('approve');
      expect(await narrow.save({ id: 3, amount: 50 })).toMatchObject({ id: 3 });
      await expect(narrow.save({ id: 2, amount: 1 })).rejects.toMatchObject({ status: 403 });
    }),
  );

  it(
    'refuses an unknown action, an entity with no policy, and a rule that SQL cannot express',
    asManager(async () => {
      expect(() => expenses.permitted('aprove')).toThrow(/Did you mean approve[^]*read, create/);
      expect(() => expenses.manager.getRepository(Currency).permitted('read')).toThrow('has no policy');
      await expect(expenses.manager.getRepository(Label).permitted('shout').find()).rejects.toThrow(
        'needs the shout rule in SQL',
      );
    }),
  );
});

describe('Authorizer.actions', () => {
  it('answers in order for ids and rows as they are stored, with nothing for a bad id or no row', async () => {
    decisions.length = 0;
    const given = [2, '3', { id: 1, amount: 1 }, 4, 6, 99, '2abc', null, undefined, {}, 2];
    expect(await withMockUser(manager, () => authorizer.actions(Expense, given))).toEqual([
      ['read', 'approve', 'pay'],
      ['read', 'update', 'delete', 'transfer'],
      ['read', 'pay'],
      ...Array(7).fill([]),
      ['read', 'approve', 'pay'],
    ]);
    expect(decisions).toEqual([]);
  });

  it('asks for the given actions, in their order', () =>
    withMockUser(manager, async () => {
      const rows = await expenses.find({ order: { id: 'ASC' }, take: 3 });
      const actions = await authorizer.actions(Expense, rows, ['approve', 'update']);
      const page = rows.map((row, index) => ({ ...row, actions: actions[index] }));
      expect(page.map((row) => row.actions)).toEqual([[], ['approve'], ['update']]);
    }));

  it('takes one query for 1,000 rows and six actions', async () => {
    const rows = Array.from({ length: 1000 }, (_, index) => ({
      id: 1000 + index,
      authorId: index % 2 ? 'bob' : 'alice',
      company: 'large',
      amount: index,
    }));
    await dataSource.createQueryBuilder().insert().into(Expense).values(rows).updateEntity(false).execute();
    let actions;
    const sent = await queries.during(async () => {
      actions = await withMockUser({ ...manager, tenantId: 'large' }, () =>
        authorizer.actions(Expense, rows),
      );
    });
    await dataSource.manager.delete(Expense, { company: 'large' });
    expect(sent).toHaveLength(1);
    expect([actions[0], actions[999]]).toEqual([
      ['read', 'approve'],
      ['read', 'update', 'delete', 'transfer', 'pay'],
    ]);
  });

  it('judges in memory what SQL cannot express, and takes composite keys', async () => {
    const keys = [{ shelf: 1, code: 'UP' }, { shelf: 1, code: 'down' }, { shelf: 1 }, 1];
    expect(await withMockUser(alice, () => authorizer.actions(Label, keys))).toEqual([
      ['read', 'shout'],
      ['read'],
      [],
      [],
    ]);
  });

  it('refuses an unknown action even for no rows, a lone id, and a call with no context', async () => {
    await withMockUser(alice, async () => {
      await expect(authorizer.actions(Expense, [], ['aprove'])).rejects.toThrow('Use read, create, update');
      await expect(authorizer.actions(Expense, '12' as any)).rejects.toThrow('takes lists');
    });
    await expect(authorizer.actions(Expense, [1])).rejects.toThrow('no security context');
  });
});

describe('accessMatrix', () => {
  it('gives the actions of each caller on each row, and prints as a table', async () => {
    const [large, small] = await dataSource.manager.find(Expense, { order: { id: 'ASC' } });
    const matrix = await accessMatrix(app, {
      callers: { alice, manager, anonymous: null },
      rows: { large, small },
      actions: ['read', 'update', 'approve'],
    });
    expect(matrix).toEqual({
      large: { alice: ['read', 'update'], manager: ['read'], anonymous: [] },
      small: { alice: ['read', 'update'], manager: ['read', 'approve'], anonymous: [] },
    });
    expect(String(matrix).split('\n')).toEqual([
      '       alice         manager        anonymous',
      'large  read, update  read           -',
      'small  read, update  read, approve  -',
    ]);
    expect(inspect(matrix)).toBe(String(matrix));
  });

  it('asks as each caller, even where security is lifted around it', async () => {
    const label = await dataSource.manager.findOneBy(Label, { code: 'down' });
    expect(
      await withoutSecurity(() =>
        accessMatrix(app, { callers: { alice, anonymous: null }, rows: { label } }),
      ),
    ).toEqual({
      label: { alice: ['read'], anonymous: ['read'] },
    });
  });

  it('refuses a plain object, and a row that is not stored', async () => {
    const ask = (row) => accessMatrix(app, { callers: { alice }, rows: { row } });
    await expect(ask({ id: 1 })).rejects.toThrow('an instance of its entity class');
    await expect(ask(dataSource.manager.create(Expense, { id: 99 }))).rejects.toThrow('is not stored');
  });
});

describe('Authorizer.explain', () => {
  it('prints the verdict of each part, and tells onDecision nothing', () =>
    withMockUser(manager, async () => {
      decisions.length = 0;
      const explanation = await authorizer.explain('approve', Expense, 7);
      expect(String(explanation).split('\n')).toEqual([
        '? approve Expense',
        '  ✓ tenant boundary: company',
        "  ? hasRole('MANAGER') and !isOwner() and this.amount <= 500",
        "    ✓ hasRole('MANAGER')",
        '    ✓ !isOwner()',
        '      ✗ isOwner()',
        '    ? this.amount <= 500',
      ]);
      expect([explanation.granted, inspect(explanation), decisions]).toEqual([
        false,
        String(explanation),
        [],
      ]);
      expect(await authorizer.explain('approve', Expense, 2)).toMatchObject({
        granted: true,
        rule: { verdict: true },
      });
    }));

  it("shows that only the tenant stands in the way, and holds none of the row's values", async () => {
    expect(await withMockUser(alice, () => authorizer.explain('update', Expense, 4))).toEqual({
      granted: false,
      rule: {
        text: 'update Expense',
        verdict: false,
        parts: [
          { text: 'tenant boundary: company', verdict: false, parts: [] },
          { text: 'isOwner()', verdict: true, parts: [] },
        ],
      },
    });
    expect(await withoutSecurity(() => authorizer.explain('update', Expense, 4))).toMatchObject({
      granted: true,
      rule: { verdict: true },
    });
  });

  it('has no rule for a bad id or a missing row, and refuses an unknown action', () =>
    withMockUser(alice, async () => {
      for (const id of [6, 99, '1abc', undefined])
        expect(await authorizer.explain('read', Expense, id)).toEqual({ granted: false });
      await expect(authorizer.explain('aprove', Expense, 1)).rejects.toThrow('Use read, create');
    }));
});
