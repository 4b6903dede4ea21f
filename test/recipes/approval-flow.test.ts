import { Controller, Get, Post } from '@nestjs/common';
import {
  InjectScopedRepository,
  Owned,
  Scoped,
  ScopedRepository,
  VerifiedEntity,
  VerifyOwnership,
} from 'nestjs-ownership';
import { Column, Entity, PrimaryGeneratedColumn } from 'typeorm';
import { useRecipe } from './use-recipe.js';

const ownDraft = "isOwner() and this.state == 'draft'";
const awaitsMe = "hasRole('MANAGER') and !isOwner() and this.state == 'submitted'";

@Entity()
@Owned({
  owner: 'authorId',
  rules: {
    read: "isOwner() or (hasRole('MANAGER') and this.state != 'draft')",
    create: ownDraft,
    update: `(${ownDraft}) or (${awaitsMe})`,
    delete: ownDraft,
    transfer: 'denyAll',
    approve: awaitsMe,
  },
  afterUpdate: `(before.state == 'draft' and {'draft', 'submitted'}.contains(this.state))
    or (before.state == 'submitted' and {'approved', 'rejected'}.contains(this.state))`,
  fields: { amount: { write: 'isOwner()' } },
})
class Expense {
  @PrimaryGeneratedColumn() id: number;
  @Column() authorId: string;
  @Column() amount: number;
  @Column({ default: 'draft' }) state: string;
}

@Controller('expenses')
@Scoped()
class ExpensesController {
  constructor(@InjectScopedRepository(Expense) private readonly expenses: ScopedRepository<Expense>) {}

  @Get('waiting')
  waiting() {
    return this.expenses.permitted('approve').find();
  }

  @Post(':id/submit')
  @VerifyOwnership(Expense, 'id')
  submit(@VerifiedEntity() { id }: Expense) {
    return this.expenses.save({ id, state: 'submitted' });
  }

  @Post(':id/approve')
  @VerifyOwnership(Expense, 'id', { action: 'approve' })
  approve(@VerifiedEntity() { id }: Expense) {
    return this.expenses.save({ id, state: 'approved' });
  }
}

const { call, run, refuses, unscoped } = useRecipe({
  entities: [Expense],
  scoped: [Expense],
  controllers: [ExpensesController],
});
// The author is a manager too, which must not help with her own expense.
const alice = { id: 'alice', roles: ['MANAGER'] };
const maria = { id: 'maria', roles: ['MANAGER'] };
let id;
const step = (caller, name) => call(caller, `POST /expenses/${id}/${name}`);
const change = (values) => (manager) => manager.save(Expense, { id, ...values });
const waitingFor = async (caller) => (await call(caller, 'GET /expenses/waiting').expect(200)).body.length;

beforeEach(async () => {
  await unscoped().deleteAll(Expense);
  ({ id } = await run(alice, (manager) => manager.save(Expense, { amount: 100 })));
});

it('puts a submitted expense before the other managers, one of whom approves it once', async () => {
  expect(await run(maria, (manager) => manager.count(Expense))).toBe(0);
  await step(maria, 'approve').expect(403);
  await step(alice, 'submit').expect(201);
  expect([await waitingFor(maria), await waitingFor(alice), await waitingFor('bob')]).toEqual([1, 0, 0]);
  await step(alice, 'approve').expect(403);
  await step('bob', 'approve').expect(403);
  await step(maria, 'approve').expect(201);
  await refuses(maria, change({ state: 'rejected' }));
  expect(await waitingFor(maria)).toBe(0);
});

it('lets no code skip a state', async () => {
  await refuses(alice, (manager) => manager.save(Expense, { amount: 1, state: 'approved' }));
  await refuses(alice, change({ state: 'approved' }));
  await refuses(alice, (manager) => manager.updateAll(Expense, { state: 'approved' }));
});

it('lets the amount change in a draft alone', async () => {
  await run(alice, change({ amount: 200 }));
  await step(alice, 'submit').expect(201);
  await refuses(alice, change({ amount: 900 }));
  await refuses(maria, change({ amount: 900, state: 'approved' }));
  await run(maria, change({ state: 'rejected' }));
});

it("lets no manager put an expense in someone else's name", async () => {
  await refuses(alice, (manager) => manager.save(Expense, { amount: 1, authorId: 'bob' }));
  await refuses(alice, change({ authorId: 'bob', state: 'submitted' }));
});
