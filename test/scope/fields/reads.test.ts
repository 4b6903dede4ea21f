import { Controller, Get } from '@nestjs/common';
import { VerifiedEntity, VerifyOwnership } from 'nestjs-ownership';
import { IsNull, MoreThan } from 'typeorm';
import { SELF_RELATION_STRATEGIES } from '../../support/database.js';
import { as, startApplication } from '../../support/application.js';
import { describeOn, useApplication } from '../writes/use-application.js';
import { company, Employee, HR, Review, seenByListener, Skill } from './company.js';

const ids = (rows) => rows.map(({ id }) => id).sort();
const HIDDEN = ['salary', 'secret', 'address', 'mentor', 'mentorId', 'skills', 'skillIds', 'reviews'];
const hiddenOn = (row) => HIDDEN.filter((name) => row[name] === undefined);

describe('a hidden field', () => {
  const application = useApplication(company);
  const { scoped, asAlice } = application;
  const builder = () => scoped(Employee).createQueryBuilder('e');

  it.each(SELF_RELATION_STRATEGIES)(
    'is absent under every name, with relations loaded by %s',
    async (relationLoadStrategy) => {
      const options = {
        relations: { mentor: true, skills: true, reviews: true },
        order: { id: 'ASC' },
        relationLoadStrategy,
      };
      const [alice, bob] = await asAlice(() => scoped(Employee).find(options));
      expect(alice).toMatchObject({
        salary: 100,
        secret: "alice's",
        address: { city: 'Oslo' },
        mentorId: 3,
        skillIds: [1],
      });
      expect(hiddenOn(alice)).toEqual(['reviews']);
      expect(HIDDEN.filter((name) => name in bob)).toEqual([]);
      expect(bob).toMatchObject({ name: 'bob', role: 'USER' });
      expect(alice.mentor.name).toBe('carol');
      expect('salary' in alice.mentor).toBe(false);
      const [, forHr] = await application.as(HR, () => scoped(Employee).find(options));
      expect(hiddenOn(forHr)).toEqual(['secret']);
    },
  );

  it('is still seen by rules', async () => {
    expect(ids(await asAlice(() => scoped(Employee).find()))).toEqual([1, 2, 3]);
  });

  it('is hidden before listeners run, also on a page with joins', async () => {
    seenByListener.length = 0;
    await asAlice(() =>
      scoped(Employee).findAndCount({ relations: { skills: true }, order: { id: 'ASC' }, take: 2 }),
    );
    expect(seenByListener).toEqual([
      [1, 100, "alice's"],
      [2, undefined, undefined],
    ]);
  });

  it('is NULL in filters, orders and aggregates', async () => {
    const employees = scoped(Employee);
    await asAlice(async () => {
      expect(ids(await employees.findBy({ salary: MoreThan(0) }))).toEqual([1]);
      expect(ids(await employees.findBy({ salary: '100' }))).toEqual([1]);
      expect(ids(await employees.findBy({ salary: IsNull() }))).toEqual([2, 3]);
      expect(ids(await employees.findBy({ address: { city: 'Oslo' } }))).toEqual([1]);
      expect(ids(await employees.findBy({ mentor: { name: 'carol' } }))).toEqual([1]);
      expect(ids(await employees.findBy({ skills: { id: 1 } }))).toEqual([1]);
      expect(ids(await employees.findBy({ skills: MoreThan(0) }))).toEqual([1]);
      expect(await employees.sum('salary')).toBe(100);
      expect(ids(await builder().where('SALARY > 0').getMany())).toEqual([1]);
      const sorted = await builder()
        .where('e.id > 1')
        .orderBy('e.salary', 'DESC')
        .addOrderBy('e.id')
        .getMany();
      expect(sorted.map(({ id }) => id)).toEqual([2, 3]);
    });
    expect(await application.as(HR, () => employees.sum('salary'))).toBe(600);
  });

  it('is NULL in raw results, which have no column of ours', async () => {
    const all = await asAlice(() => builder().select('*').orderBy('id').getRawMany());
    expect(all.map(({ salary }) => salary)).toEqual([100, null, null]);
    const { raw } = await asAlice(() => builder().orderBy('e.id').getRawAndEntities());
    expect(raw.map((row) => row.e_salary)).toEqual([100, null, null]);
    expect([...Object.keys(all[0]), ...Object.keys(raw[0])].filter((name) => name.includes('scope'))).toEqual(
      [],
    );
  });

  it('is NULL in a subquery and in pasted SQL', async () => {
    await asAlice(async () => {
      const rich = builder().select('e.id').where('e.salary > 50').getQuery();
      const outer = () => scoped(Employee).createQueryBuilder('o');
      expect(ids(await outer().where(`o.id IN (${rich})`).getMany())).toEqual([1]);
      const source = (inner) => inner.select('i.salary', 'pay').from(Employee, 'i');
      const [{ top }] = await scoped(Employee)
        .manager.createQueryBuilder()
        .select('MAX(t.pay)', 'top')
        .from(source, 't')
        .getRawMany();
      expect(Number(top)).toBe(100);
    });
  });

  it('is hidden where a table is joined by its name, added to FROM or mapped to a property', () =>
    asAlice(async () => {
      const bob = (query) => query.select('o.salary', 'pay').andWhere('o.id = 2').getRawOne();
      expect(await bob(builder().innerJoin('employee', 'o', '1 = 1'))).toEqual({ pay: null });
      expect(await bob(builder().addFrom(Employee, 'o'))).toEqual({ pay: null });
      const links = builder().innerJoin('employee_skills_skill', 'l', 'l.employeeId = e.id');
      expect(ids(await links.getMany())).toEqual([1]);
      const { all } = await builder().leftJoinAndMapMany('e.all', Employee, 'o', 'o.id < 3').getOne();
      expect(ids(all.filter((row) => 'secret' in row))).toEqual([1]);
      expect(await scoped(Employee).preload({ id: 2, name: 'b' })).not.toHaveProperty('secret');
    }));

  it('is hidden from the other side of its relation', async () => {
    const { manager } = scoped(Employee);
    await asAlice(async () => {
      expect(
        ids((await manager.findOne(Employee, { where: { id: 3 }, relations: { mentees: true } })).mentees),
      ).toEqual([1]);
      expect(
        ids((await manager.findOne(Skill, { where: { id: 1 }, relations: { employees: true } })).employees),
      ).toEqual([1]);
      const [review] = await manager.find(Review, { relations: { employee: true } });
      expect([review.authorId, 'employee' in review, 'employeeId' in review]).toEqual([1, false, false]);
      expect(await builder().relation('skills').of(2).loadMany()).toEqual([]);
      expect(await builder().relation('skills').of(1).loadMany()).toEqual([{ id: 1 }]);
      await expect(manager.query('SELECT * FROM employee_skills_skill')).rejects.toThrow('runAsSystem');
    });
    expect(await application.as(HR, () => manager.find(Review))).toMatchObject([{ employeeId: 2 }]);
  });

  it('feeds a virtual column that has a rule of its own', async () => {
    const rows = await asAlice(() => scoped(Employee).find({ order: { id: 'ASC' } }));
    expect(rows.map(({ band }) => band && Number(band))).toEqual([1, 2, undefined]);
    expect(ids(await asAlice(() => scoped(Employee).findBy({ band: 2 })))).toEqual([2]);
  });

  it('leaves grouping by the primary key working', async () => {
    const counted = builder()
      .leftJoin('e.mentees', 'm')
      .addSelect('COUNT(m.id)', 'n')
      .groupBy('e.id')
      .orderBy('e.id');
    const { raw } = await asAlice(() => counted.getRawAndEntities());
    expect(raw.map(({ n }) => Number(n))).toEqual([0, 0, 1]);
  });

  it.each([
    {},
    { relations: { mentor: true }, take: 2 },
    { relations: { skills: true, reviews: true }, where: { address: { city: 'Oslo' } } },
    { relations: { mentees: true }, relationLoadStrategy: 'query' },
  ])('takes no more statements than the same list without rules: %j', async (options) => {
    const count = async (find) => (await application.queries.during(find)).length;
    const plain = await count(() => application.plain(Employee).find(options));
    expect(plain).toBeGreaterThan(0);
    expect(await count(() => asAlice(() => scoped(Employee).find(options)))).toBe(plain);
  });

  describeOn('postgres', 'mariadb')('under a lock', () => {
    it('is hidden, and the row is locked', async () => {
      const lock = (manager) =>
        manager.createQueryBuilder(Employee, 'e').where('e.id = 2').setLock('pessimistic_write');
      await asAlice(() =>
        scoped(Employee).manager.transaction(async (manager) => {
          expect('salary' in (await lock(manager).getOne())).toBe(false);
          const other = application.dataSource.transaction((plain) =>
            lock(plain).setOnLocked('nowait').getOne(),
          );
          await expect(other).rejects.toThrow(/lock/i);
        }),
      );
    });
  });
});

it('is absent from a verified entity and from the rows that are loaded with it', async () => {
  @Controller('employees')
  class EmployeesController {
    @Get(':id')
    @VerifyOwnership(Employee, 'id', { relations: { mentor: true, mentees: true } })
    one(@VerifiedEntity() employee) {
      return employee;
    }
  }
  const started = await startApplication({
    entities: [Employee, Review, Skill],
    controllers: [EmployeesController],
  });
  try {
    await company.seed(started.dataSource.manager);
    const get = async (id, status = 200) =>
      (await started.http.get(`/employees/${id}`).set(as('1')).expect(status)).body;
    const alice = await get(1);
    expect([alice.salary, alice.mentor.name, alice.mentor.salary]).toEqual([100, 'carol', undefined]);
    expect(hiddenOn(await get(2))).toEqual(HIDDEN);
    expect(ids((await get(3)).mentees)).toEqual([1]);
    await get(4, 403);
    await get(5, 404);
  } finally {
    await started.close();
  }
});
