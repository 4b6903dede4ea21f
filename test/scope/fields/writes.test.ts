import { IsNull, MoreThan } from 'typeorm';
import { ALICE, describeOn, outcomeOf, useApplication } from '../writes/use-application.js';
import { company, Employee, HR, quoted, Review } from './company.js';

const application = useApplication(company);
const { scoped, asAlice, expectRefused, stored, linked } = application;
const employees = () => scoped(Employee);
const asHr = (call) => application.as(HR, call);
const relation = (name) => employees().createQueryBuilder().relation(name);

describe("a field's write rule", () => {
  it.each(
    Object.entries({
      save: () => employees().save({ id: 1, role: 'ADMIN' }),
      update: () => employees().update(1, { role: 'ADMIN' }),
      'an SQL function': () => employees().update(1, { role: () => "'ADMIN'" }),
      upsert: () => employees().upsert({ id: 1, userId: ALICE, role: 'ADMIN' }, ['id']),
      'a new row': () => employees().save({ id: 7, role: 'ADMIN' }),
      insert: () => employees().insert([{ id: 6 }, { id: 7, role: 'ADMIN' }]),
      'an upsert that inserts': () => employees().upsert({ id: 7, role: 'ADMIN' }, ['id']),
    }),
  )('holds for %s', async (_, write) => {
    await expectRefused(write);
    await asHr(write);
    expect(await application.plain(Employee).countBy({ role: 'ADMIN' })).toBe(1);
  });

  it('holds for increment, and fails a criteria write as a whole', async () => {
    await expectRefused(() => employees().increment({ id: 1 }, 'salary', 5));
    await expect(asAlice(() => employees().updateAll({ address: { city: 'Rome' } }))).rejects.toMatchObject({
      status: 403,
    });
    await asHr(() => employees().increment({ id: 1 }, 'salary', 5));
    expect(await stored(Employee, 1)).toMatchObject({ salary: 105, address: { city: 'Oslo' } });
  });

  it('is not needed for a default, or for a value that the caller can read and sends back', async () => {
    await asAlice(async () => {
      await employees().save(employees().create({ id: 7 }));
      await employees().save({ id: 1, name: 'al', salary: 100, role: 'USER' });
      await employees().update(1, { salary: 100, role: 'USER' });
    });
    expect(await stored(Employee, 7)).toMatchObject({ userId: ALICE, role: 'USER' });
    await expectRefused(() => employees().update(1, { salary: 101 }));
  });

  it('cannot be passed by a column that an upsert overwrites with its default', async () => {
    await application.plain(Employee).update(1, { role: 'INTERN' });
    const reset = () =>
      employees().createQueryBuilder().insert().values({ id: 1 }).orUpdate(['role'], ['id']).execute();
    await expectRefused(reset);
    await asHr(reset);
    expect((await stored(Employee, 1)).role).toBe('USER');
  });

  it('is the read rule where none is written', async () => {
    await expectRefused(() => employees().save({ id: 2, address: { city: 'Rome' } }));
    await asAlice(() => employees().save({ id: 1, address: { city: 'Rome' } }));
    expect((await stored(Employee, 1)).address.city).toBe('Rome');
  });

  it.each(
    Object.entries({
      'the key column': (id) => employees().update(id, { mentorId: 4 - 3 }),
      'the relation': (id) => employees().save({ id, mentor: { id: 1 } }),
      'relation().set': (id) => relation('mentor').of(id).set(1),
      'the inverse side': (id) => relation('mentees').of(1).add(id),
      'a saved inverse list': (id) => employees().save({ id: 1, mentees: [{ id }] }),
    }),
  )('holds for a reference that is set through %s', async (_, write) => {
    await expectRefused(() => write(2));
    await asHr(() => write(2));
    expect((await stored(Employee, 2)).mentorId).toBe(1);
  });

  it('holds for the links of a list', async () => {
    await expectRefused(() => relation('skills').of(3).add(2));
    await expectRefused(() => employees().save({ id: 2, skills: [] }));
    await asAlice(() => relation('skills').of(2).remove(1));
    expect(await linked(Employee, 2, 'skills')).toEqual([1, 2]);
    await asAlice(() => relation('skills').of(1).addAndRemove(2, 1));
    expect(await linked(Employee, 1, 'skills')).toEqual([2]);
  });

  it('holds for the rows of a list, by a cascade or directly', async () => {
    const writes = [
      () => employees().save({ id: 1, reviews: [{}] }),
      () => employees().save({ id: 8, reviews: [{}] }),
      () => scoped(Review).insert({ employeeId: 1 }),
    ];
    for (const write of [...writes, () => scoped(Review).delete({ authorId: ALICE })])
      await expectRefused(write);
    for (const write of writes) await asHr(write);
    await asAlice(() => scoped(Review).insert({ employeeId: null }));
    expect(await application.plain(Review).count()).toBe(5);
  });
});

describe('a write tells nothing of a hidden value', () => {
  it('keeps it when a loaded row is saved, and saved again', async () => {
    await asAlice(async () => {
      const bob = await employees().findOne({ where: { id: 2 }, relations: { mentor: true, skills: true } });
      for (const name of ['b', 'bo']) await employees().save(Object.assign(bob, { name }));
      expect(['salary', 'secret', 'mentorId'].filter((name) => name in bob)).toEqual([]);
      const carol = await employees().findOne({ where: { id: 3 }, relations: { mentees: true } });
      await employees().save(Object.assign(carol, { name: 'c' }));
    });
    expect(await stored(Employee, 2)).toMatchObject({
      name: 'bo',
      salary: 200,
      secret: "bob's",
      mentorId: 3,
      address: { city: 'Oslo' },
    });
    expect(await linked(Employee, 2, 'skills')).toEqual([1, 2]);
  });

  it.each(
    Object.entries({
      save: () => employees().save({ id: 2, salary: 200 }),
      update: () => employees().update(2, { salary: 200 }),
      upsert: () => employees().upsert({ id: 2, userId: 2, salary: 200 }, ['id']),
      'a reference': () => employees().save({ id: 2, mentor: { id: 3 } }),
      'a list': () => employees().save({ id: 2, skills: [{ id: 1 }, { id: 2 }] }),
      'an inverse list': () => employees().save({ id: 3, mentees: [{ id: 1 }, { id: 2 }] }),
    }),
  )('refuses a right guess by %s', async (_, guess) => {
    await expectRefused(guess);
    await asHr(guess);
  });

  it('writes a right guess like a wrong one, for a caller who may write but not read', async () => {
    for (const secret of ["bob's", 'other']) await asAlice(() => employees().save({ id: 2, secret }));
    expect(await stored(Employee, 2)).toMatchObject({ secret: 'other', version: 3 });
  });

  it('takes it for NULL in criteria', async () => {
    const rename = async (where) => (await asAlice(() => employees().update(where, { name: 'x' }))).affected;
    expect(await rename({ salary: MoreThan(50) })).toBe(1);
    expect(await rename({ id: 2, salary: 200 })).toBe(0);
    expect(await rename({ id: 2, salary: IsNull() })).toBe(1);
    expect((await asAlice(() => employees().softDelete({ salary: 200 }))).affected).toBe(0);
    expect(
      (await asAlice(() => employees().createQueryBuilder().delete().where('Salary = 666').execute()))
        .affected,
    ).toBe(0);
    expect((await asHr(() => employees().delete({ salary: 666 }))).affected).toBe(1);
  });

  it('refuses to copy it to another column', async () => {
    await expectRefused(() => employees().update(2, { name: () => quoted('secret') }));
    await asAlice(() => employees().update(1, { name: () => quoted('secret') }));
    expect((await stored(Employee, 1)).name).toBe("alice's");
  });

  it("leaves it out of an upsert's generated values", async () => {
    const secretOf = async (id) => {
      const row: any = { id, userId: id, name: 'x' };
      const { generatedMaps, raw } = await asAlice(() => employees().upsert(row, ['id']));
      return JSON.stringify([row, generatedMaps, raw]);
    };
    expect(await secretOf(2)).not.toContain("bob's");
    expect(await secretOf(1)).toContain("alice's");
  });

  describeOn('postgres')('by returning', () => {
    const update = (returning) =>
      employees()
        .createQueryBuilder()
        .update()
        .set({ name: 'x' })
        .where('id < 3')
        .returning(returning)
        .execute();

    it.each([['*'], ['id, salary'], [['id', 'salary']]])('gives NULL for %j', async (returning) => {
      const { raw } = await asAlice(() => update(returning));
      expect(Object.fromEntries(raw.map(({ id, salary }) => [id, salary]))).toEqual({ 1: 100, 2: null });
    });

    it.each(['salary + 1', 'employee', 'to_json(employee)', 'to_json(old)', 'WITH (NEW AS n) n'])(
      'refuses %s',
      async (returning) => {
        expect((await outcomeOf(() => asAlice(() => update(returning)))).error?.message).toContain(
          'hidden field',
        );
      },
    );
  });
});
