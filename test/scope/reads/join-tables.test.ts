import { Owned } from 'nestjs-ownership';
import { Entity, JoinTable, ManyToMany, PrimaryColumn } from 'typeorm';
import { dialect } from '../../support/database.js';
import { alice, bob, ids, type Started, startScoped } from '../start.js';

@Entity()
class Person {
  @PrimaryColumn('int') id;
  @ManyToMany(() => Team, (team) => team.members) teams;
}

@Entity()
@Owned({ owner: 'members' })
class Team {
  @PrimaryColumn('int') id;
  @ManyToMany(() => Person, (person) => person.teams) @JoinTable({ name: 'membership' }) members;
}

/** It has no policy, and spells the join table in another way. On MariaDB it spells it alike. */
@Entity({
  synchronize: false,
  ...{
    sqljs: { name: 'MEMBERSHIP' },
    postgres: { name: 'membership', schema: 'public' },
    mariadb: { name: 'membership' },
  }[dialect],
})
class Seat {
  @PrimaryColumn('int') teamId;
  @PrimaryColumn('int') personId;
}

let db: Started;

beforeAll(async () => {
  db = await startScoped({
    rows: new Map<any, object[]>([
      [Person, [{ id: alice }, { id: bob }]],
      [
        Team,
        [
          { id: 1, members: [{ id: alice }] },
          { id: 2, members: [{ id: bob }] },
          { id: 3, members: [{ id: bob }] },
        ],
      ],
      [Seat, []],
    ]),
  });
});
afterAll(() => db.close());

const builder = () => db.dataSource.createQueryBuilder();
const repository = (entity) => db.dataSource.getRepository<any>(entity);
const name = (identifier) => db.dataSource.driver.escape(identifier);

describe('a join table that a policy reads', () => {
  it("gives no link of a stranger's team as a builder's source", async () => {
    const links = () =>
      builder()
        .select(`m.${name('teamId')}`, 'id')
        .from('membership', 'm')
        .getRawMany();
    expect(ids(await links())).toEqual([1, 2, 3]);
    expect(ids(await db.scoped(alice, links))).toEqual([1]);
  });

  it("does not tell the members of a stranger's team through relation()", async () => {
    const members = (id) => builder().relation(Team, 'members').of(id).loadMany();
    expect(ids(await db.scoped(alice, () => members(1)))).toEqual([alice]);
    expect(await db.scoped(alice, () => members(2))).toEqual([]);
  });

  it('does not tell by a left join how many hidden teams somebody is in', async () => {
    const teams = () =>
      repository(Person)
        .createQueryBuilder('p')
        .leftJoin('p.teams', 't')
        .select('p.id', 'id')
        .where('p.id = :bob', { bob })
        .getRawMany();
    expect(await db.scoped(bob, teams)).toHaveLength(2);
    expect(await db.scoped(alice, teams)).toHaveLength(1);
  });

  it("joins the members of the caller's teams alone", async () => {
    const teams = await db.scoped(bob, () => repository(Team).find({ relations: { members: true } }));
    expect(teams.map(({ members }) => ids(members))).toEqual([[bob], [bob]]);
  });

  it("gives no link of a stranger's team as a join, or through an entity with no policy", async () => {
    const joined = () =>
      builder()
        .select('m.teamId', 'id')
        .from(Person, 'p')
        .innerJoin('membership', 'm', 'm.personId = p.id')
        .getRawMany();
    expect(ids(await db.scoped(bob, joined))).toEqual([2, 3]);
    expect(await db.scoped(alice, () => repository(Seat).find())).toEqual([{ teamId: 1, personId: alice }]);
  });

  it("takes no link to a stranger's team through an entity with no policy", async () => {
    const join = () => repository(Seat).insert({ teamId: 2, personId: alice });
    await db.refuses(() => db.scoped(alice, join), dialect === 'mariadb' ? undefined : /in another way/);
  });
});
