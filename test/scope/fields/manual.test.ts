import { AccessDeniedException, Owned } from 'nestjs-ownership';
import { Column, Entity, ManyToOne, PrimaryColumn } from 'typeorm';
import { ALICE, useApplication } from '../writes/use-application.js';

@Entity()
@Owned({
  owner: 'id',
  rules: { read: 'isAuthenticated()', update: "isOwner() or hasRole('HR')" },
  fields: {
    role: { write: "hasRole('HR')" },
    salary: { read: "isOwner() or hasRole('HR')", write: "hasRole('HR')" },
  },
  afterUpdate: 'this.daysOff <= 30 or this.daysOff <= before.daysOff',
})
class Employee {
  @PrimaryColumn('int') id;
  @Column('varchar', { default: 'USER' }) role;
  @Column('int') salary;
  @Column('int', { default: 25 }) daysOff;
}

@Entity()
class Project {
  @PrimaryColumn('int') id;
}

@Entity()
@Owned({
  owner: 'authorId',
  afterUpdate: "this.amount <= 500 and (this.project.id == before.project.id or hasRole('MANAGER'))",
})
class Expense {
  @PrimaryColumn('int') id;
  @Column('int') authorId;
  @Column('int') amount;
  @Column('varchar', { default: '' }) name;
  @ManyToOne(() => Project) project;
}

class Hideable {
  @PrimaryColumn('int') id;
  @Column('int') ownerId;
  @Column('int') points;
}
Owned({ fields: { points: { read: "hasRole('HR')", write: 'denyAll' } } })(Hideable);

@Entity()
@Owned({ fields: { points: { write: 'isOwner()' } } })
class Score extends Hideable {}

const { scoped, plain, as, asAlice, expectRefused, stored } = useApplication({
  owned: [Employee, Expense, Score],
  open: [Project],
  async seed(manager) {
    await manager.insert(
      Employee,
      [1, 2].map((id) => ({ id, salary: id * 100 })),
    );
    await manager.insert(Project, [{ id: 1 }, { id: 2 }]);
    await manager.insert(
      Expense,
      [100, 900].map((amount, index) => ({ id: index + 1, authorId: ALICE, amount, project: { id: 1 } })),
    );
    await manager.insert(Score, { id: 1, ownerId: ALICE, points: 10 });
  },
});

it("hides a colleague's salary, protects the role and limits the days off", () =>
  asAlice(async () => {
    const employees = scoped(Employee);
    const [me, colleague] = await employees.find({ order: { id: 'ASC' } });
    expect(me.salary).toBe(100);
    expect(colleague).not.toHaveProperty('salary');
    expect(await employees.sum('salary')).toBe(100);

    await employees.update(1, { daysOff: 30 });
    await expect(employees.update(1, { daysOff: 31 })).rejects.toThrow(AccessDeniedException);
    await expect(employees.update(1, { role: 'HR' })).rejects.toThrow(AccessDeniedException);
  }));

it('leaves a plain repository outside a scope alone', () =>
  asAlice(async () => {
    await plain(Employee).update(1, { role: 'HR', daysOff: 31 });
    expect(await plain(Employee).sum('salary')).toBe(300);
  }));

it('lets only a manager move an expense to another project', async () => {
  const move = () => scoped(Expense).update(1, { project: { id: 2 } });
  await expectRefused(move);
  expect((await as({ id: ALICE, roles: ['MANAGER'] }, move)).affected).toBe(1);
});

it('asks afterUpdate whichever column changes', async () => {
  const rename = (id) => scoped(Expense).update(id, { name: 'Taxi' });
  await expectRefused(() => rename(2));
  expect((await asAlice(() => rename(1))).affected).toBe(1);
});

it("keeps the inherited read rule beside a subclass's write rule", async () => {
  await asAlice(() => scoped(Score).update(1, { points: 11 }));
  expect(await asAlice(() => scoped(Score).findOneByOrFail({ id: 1 }))).not.toHaveProperty('points');
  expect((await stored(Score, 1)).points).toBe(11);
});

it('lets a caller who may write a hidden field count it up and down, but not use it in SQL', async () => {
  await asAlice(() => scoped(Score).increment({ id: 1 }, 'points', 5));
  await asAlice(() => scoped(Score).decrement({ id: 1 }, 'points', 2));
  await expectRefused(() => scoped(Score).update(1, { points: () => 'points * 2' }));
  expect((await stored(Score, 1)).points).toBe(13);
});
