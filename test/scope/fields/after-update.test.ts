import { Owned } from 'nestjs-ownership';
import { Column, CreateDateColumn, Entity, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { ALICE, BOB, useApplication } from '../writes/use-application.js';

@Entity()
@Owned({ owner: 'ownerId' })
class Report {
  @PrimaryColumn('int') id;
  @Column('int') ownerId;
  @Column('boolean', { default: false }) closed;
  @OneToMany(() => Expense, 'report', { cascade: true }) expenses;
}

@Entity()
@Owned({
  owner: 'ownerId',
  afterUpdate:
    '(this.amount <= 500 or this.amount == before.amount) and this.createdAt == before.createdAt and ' +
    '(!this.report.closed or this.report.id == before.report.id) and this.ownerId != 3',
  fields: { ownerId: { write: 'this.amount < 800' } },
})
class Expense {
  @PrimaryColumn('int') id;
  @Column('int') ownerId;
  @Column('int') amount;
  @Column('varchar', { default: '' }) note;
  @CreateDateColumn() createdAt;
  @ManyToOne(() => Report, 'expenses') report;
}

const application = useApplication({
  owned: [Report, Expense],
  async seed(manager) {
    await manager.insert(
      Report,
      [1, 2, 3].map((id) => ({ id, ownerId: ALICE, closed: id === 2 })),
    );
    await manager.insert(
      Expense,
      [100, 900, 450].map((amount, index) => ({ id: index + 1, ownerId: ALICE, amount, report: { id: 1 } })),
    );
  },
});
const { scoped, asAlice, expectRefused, stored } = application;
const expenses = () => scoped(Expense);

describe('afterUpdate', () => {
  it.each(
    Object.entries({
      save: (amount) => expenses().save({ id: 1, amount }),
      update: (amount) => expenses().update(1, { amount }),
      increment: (amount) => expenses().increment({ id: 1 }, 'amount', amount - 100),
      'an SQL function': (amount) => expenses().update(1, { amount: () => `${amount / 2} * 2` }),
      upsert: (amount) => expenses().upsert({ id: 1, amount }, ['id']),
      'a cascade': (amount) =>
        scoped(Report).save({ id: 1, expenses: [{ id: 1, amount }, { id: 2 }, { id: 3 }] }),
    }),
  )('sees the row after %s', async (_, setTo) => {
    await expectRefused(() => setTo(502));
    await asAlice(() => setTo(500));
    expect((await stored(Expense, 1)).amount).toBe(500);
  });

  it('gives each row its own old values', async () => {
    expect((await asAlice(() => expenses().updateAll({ note: 'seen' }))).affected).toBe(3);
    await expectRefused(() => expenses().updateAll({ amount: 900 }));
  });

  it('fails a criteria write as a whole if one row fails', async () => {
    await expect(asAlice(() => expenses().increment({ note: '' }, 'amount', 1))).rejects.toMatchObject({
      status: 403,
    });
    expect((await stored(Expense, 1)).amount).toBe(100);
  });

  it('holds for relation()', async () => {
    const move = (to) => scoped(Report).createQueryBuilder().relation('expenses').of(to).add(1);
    await expectRefused(() => move(2));
    await asAlice(() => move(3));
    expect(await application.linked(Report, 3, 'expenses')).toEqual([1]);
  });

  it("holds for a transfer, as the owner field's write rule does", async () => {
    await expectRefused(() => expenses().transfer(1, 3));
    await expectRefused(() => expenses().transfer(2, BOB));
    await asAlice(() => expenses().transfer(1, BOB));
    expect((await stored(Expense, 1)).ownerId).toBe(BOB);
  });

  it('asks nothing of new rows and deletes', async () => {
    await asAlice(() => expenses().save({ id: 4, amount: 9999, report: { id: 1 } }));
    await expectRefused(() => expenses().update(4, { amount: 9998 }));
    expect((await asAlice(() => expenses().delete(4))).affected).toBe(1);
  });
});
