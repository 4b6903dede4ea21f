import {
  ChildEntity,
  Column,
  DefaultNamingStrategy,
  DeleteDateColumn,
  Entity,
  EntitySchema,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryColumn,
  TableInheritance,
} from 'typeorm';
import { Owned } from '../../src/policy/declaration/owned.decorator.js';
import { dialect } from '../support/database.js';
import { judgeObject } from './judge-object.js';
import { openPolicies } from './open-policies.js';

class ShoutingNames extends DefaultNamingStrategy {
  columnName(property, custom, prefixes) {
    return `C_${super.columnName(property, custom, prefixes).toUpperCase()}`;
  }
}

@Entity()
@Owned({ owner: ['id', 'manager', 'badge.issuer'] })
class Person {
  @PrimaryColumn('int') id: number;
  @Column('varchar', { unique: true }) login: string;
  @ManyToOne(() => Person) manager: any;
  @OneToOne(() => Badge, (badge) => badge.holder) badge: any;
  @ManyToMany(() => Team, (team) => team.members) teams: any;
  @DeleteDateColumn() deletedAt: Date;
}

@Entity()
@Owned({ owner: 'holder.teams.members' })
class Badge {
  @PrimaryColumn('int') id: number;
  @Column('int') issuer: number;
  @OneToOne(() => Person, (person) => person.badge) @JoinColumn() holder: any;
}

@Entity()
@Owned({ owner: ['members', 'invitations.guest'], tenant: 'company' })
class Team {
  @PrimaryColumn('int') id: number;
  @Column('varchar', { nullable: true }) company: string;
  @ManyToMany(() => Person, (person) => person.teams) @JoinTable() members: any;
  @OneToMany(() => Invitation, (invitation) => invitation.team) invitations: any;
  @DeleteDateColumn() deletedAt: Date;
}

@Entity()
class Invitation {
  @PrimaryColumn('int') id: number;
  @Column('int') guest: number;
  @ManyToOne(() => Team, (team) => team.invitations) team: any;
  @DeleteDateColumn() deletedAt: Date;
}

@Entity()
@Owned({ owner: 'team.members', tenant: 'team.company', rules: { update: 'isOwner() and !this.locked' } })
class Ticket {
  @PrimaryColumn('int') id: number;
  @Column('boolean', { default: false }) locked: boolean;
  @ManyToOne(() => Team) team: any;
}

class Stamp {
  @Column('int', { nullable: true }) by: number;
  @ManyToOne(() => Person) checker: any;
}

@Entity()
@Owned({ owner: ['stamp.by', 'stamp.checker', 'writer'] })
class Memo {
  @PrimaryColumn('int') id: number;
  @Column(() => Stamp) stamp: Stamp;
  @ManyToOne(() => Person) @JoinColumn({ referencedColumnName: 'login' }) writer: any;
}

@Entity()
class Shelf {
  @PrimaryColumn('int') room: number;
  @PrimaryColumn('int') number: number;
  @Column('int') keeper: number;
}

@Entity()
@Owned({ owner: 'shelf.keeper', rules: { update: 'this.shelf?.room == 1' } })
class Box {
  @PrimaryColumn('int') id: number;
  @ManyToOne(() => Shelf) shelf: any;
}

@Entity()
@TableInheritance({ column: { type: 'varchar', name: 'kind' } })
@Owned({ owner: 'author', rules: { read: 'isAuthenticated()' } })
class Content {
  @PrimaryColumn('int') id: number;
  @Column('int') author: number;
}

@ChildEntity()
class Photo extends Content {}

@ChildEntity()
@Owned({ rules: { read: 'isOwner() or this.reader == principal.id' } })
class Diary extends Content {
  @Column('int') reader: number;
}

@ChildEntity()
class TravelDiary extends Diary {}

@Entity()
@Owned({ tenant: 'company' })
class Notice {
  @PrimaryColumn('int') id: number;
  @Column('varchar', { nullable: true }) company: string;
}

const Receipt = new EntitySchema({
  name: 'Receipt',
  columns: { id: { type: 'int', primary: true }, payer: { type: 'int' } },
});
Owned({ owner: 'payer' })(Receipt);

const [alice, bob, carol, gone] = [1, 2, 3, 4].map((id) => ({ id, tenantId: 'acme' }));
const deletedAt = new Date('2030-01-01T00:00:00Z');
let db;

beforeAll(async () => {
  db = await openPolicies(
    [
      Person,
      Badge,
      Team,
      Invitation,
      Ticket,
      Memo,
      Shelf,
      Box,
      Content,
      Photo,
      Diary,
      TravelDiary,
      Notice,
      Receipt,
    ],
    {
      database: {
        namingStrategy: new ShoutingNames(),
        entityPrefix: 'app_',
        synchronize: false,
        ...(dialect === 'postgres' && { schema: 'Work' }),
      },
      roleHierarchy: ['ROOT > ADMIN'],
      bypassRoles: ['ADMIN'],
      crossTenantRoles: ['ROLE_SUPPORT'],
    },
  );
  if (dialect === 'postgres') await db.dataSource.query('CREATE SCHEMA "Work"');
  await db.dataSource.synchronize();
  await db.save(Person, [
    { id: 1, login: 'alice' },
    { id: 3, login: 'carol' },
    { id: 4, login: 'gone', deletedAt },
  ]);
  await db.save(Person, { id: 2, login: 'bob', manager: { id: 1 } });
  await db.save(Badge, [
    { id: 1, issuer: 2, holder: { id: 3 } },
    { id: 2, issuer: 9, holder: { id: 1 } },
  ]);
  await db.save(Team, [
    { id: 1, company: 'acme', members: [{ id: 1 }, { id: 3 }, { id: 4 }] },
    { id: 2, company: 'globex', members: [{ id: 1 }] },
    { id: 3, company: 'acme', members: [{ id: 1 }, { id: 2 }], deletedAt },
    { id: 4, company: null, members: [{ id: 1 }] },
    { id: 5, company: 'acme' },
  ]);
  await db.save(Invitation, [
    { id: 1, guest: 2, team: { id: 5 } },
    { id: 2, guest: 3, team: { id: 5 }, deletedAt },
  ]);
  await db.save(Ticket, [
    ...[1, 2, 3, 4, 5].map((id) => ({ id, team: { id } })),
    { id: 6 },
    { id: 7, team: { id: 1 }, locked: true },
  ]);
  await db.save(Memo, [
    { id: 1, stamp: { by: 1 } },
    { id: 2, stamp: { checker: { id: 2 } } },
    { id: 3, writer: { id: 3, login: 'carol' } },
    { id: 4, stamp: { checker: { id: 4 } } },
  ]);
  await db.save(Shelf, [
    { room: 1, number: 2, keeper: 1 },
    { room: 2, number: 1, keeper: 2 },
    { room: 1, number: 1, keeper: 3 },
  ]);
  await db.save(Box, [
    { id: 1, shelf: { room: 1, number: 2 } },
    { id: 2, shelf: { room: 2, number: 1 } },
    { id: 3 },
  ]);
  await db.save(Photo, { id: 1, author: 1 });
  await db.save(Diary, { id: 2, author: 1, reader: 3 });
  await db.save(TravelDiary, { id: 3, author: 2, reader: 3 });
  await db.save(Notice, [
    { id: 1, company: 'acme' },
    { id: 2, company: 'ACME' },
    { id: 3, company: null },
  ]);
  await db.save(Receipt, [
    { id: 1, payer: 1 },
    { id: 2, payer: 2 },
  ]);
});
afterAll(() => db.close());

const relationsOf = new Map<unknown, object>([
  [Person, { manager: true, badge: true }],
  [Badge, { holder: { teams: { members: true } } }],
  [Team, { members: true, invitations: true }],
  [Ticket, { team: { members: true } }],
  [Memo, { stamp: { checker: true }, writer: true }],
  [Box, { shelf: true }],
]);

/** The rows that a list, a by-id check and the in-memory judgement all permit. */
async function permitted(entity, identity, action = 'read') {
  const listed = await db.listed(entity, identity, action);
  const loaded = await db.dataSource
    .getRepository(entity)
    .find({ relations: relationsOf.get(entity), withDeleted: true, order: { id: 'ASC' } });
  const rows = loaded.filter((row) => !row.deletedAt);
  const verdicts = await db.verdicts(
    entity,
    identity,
    rows.map(({ id }) => id),
    { action },
  );
  const judged = rows.filter(
    (row) => judgeObject(db.policyOf(entity), action, db.accessFor(identity), row) === true,
  );
  expect(rows.filter((_, index) => verdicts[index] === 'granted').map(({ id }) => id)).toEqual(listed);
  expect(judged.map(({ id }) => id)).toEqual(listed);
  return listed;
}

describe('an owner path', () => {
  it('may be the key itself, a self-reference or the inverse of a one-to-one', async () => {
    expect(await permitted(Person, alice)).toEqual([1, 2]);
    expect(await permitted(Person, bob)).toEqual([2, 3]);
    expect(await permitted(Person, carol)).toEqual([3]);
  });

  it('crosses a join table from either side', async () => {
    expect(await permitted(Team, alice)).toEqual([1]);
    expect(await permitted(Badge, carol)).toEqual([1, 2]);
    expect(await permitted(Badge, bob)).toEqual([]);
  });

  it('crosses a one-to-many, but not a soft-deleted link', async () => {
    expect(await permitted(Team, bob)).toEqual([5]);
    expect(await permitted(Team, carol)).toEqual([1]);
  });

  it('grants nothing through a soft-deleted row, on the way or at the end', async () => {
    expect(await permitted(Ticket, bob)).toEqual([]);
    expect(await permitted(Ticket, gone)).toEqual([]);
    expect(await permitted(Memo, gone)).toEqual([]);
  });

  it('goes into embedded objects, and through a key that is not primary', async () => {
    expect(await permitted(Memo, alice)).toEqual([1]);
    expect(await permitted(Memo, bob)).toEqual([2]);
    expect(await permitted(Memo, carol)).toEqual([3]);
    expect(await permitted(Memo, { id: 'carol' })).toEqual([]);
  });

  it('follows a composite foreign key as a whole', async () => {
    expect(await permitted(Box, alice)).toEqual([1]);
    expect(await permitted(Box, carol)).toEqual([]);
    expect(await permitted(Box, carol, 'update')).toEqual([1]);
  });

  it('can be given to an EntitySchema', async () => {
    expect(await permitted(Receipt, bob)).toEqual([2]);
  });

  it("names the column of the entity's own table that holds it, if one does", () => {
    const stored = (entity) => db.policyOf(entity).ownerPaths.map((path) => path.storedColumn?.propertyPath);
    expect(stored(Person)).toEqual(['id', 'manager.id', undefined]);
    expect(stored(Ticket)).toEqual([undefined]);
  });
});

describe('the tenant boundary', () => {
  it("is ANDed with every action's rule", async () => {
    expect(await permitted(Ticket, alice)).toEqual([1, 7]);
    expect(await permitted(Ticket, alice, 'update')).toEqual([1]);
    expect(await permitted(Ticket, { id: 1, tenantId: 'globex' }, 'delete')).toEqual([2]);
  });

  it('lets any caller of the tenant in where there is no owner', async () => {
    expect(await permitted(Notice, bob)).toEqual([1]);
  });

  it('lets no caller without a tenant in, not even to a row without one', async () => {
    expect(await permitted(Notice, { id: 1 })).toEqual([]);
    expect(await permitted(Ticket, { id: 1 })).toEqual([]);
    expect(await permitted(Notice, undefined)).toEqual([]);
  });

  it('holds for a bypass role, as does the rest of the rule', async () => {
    const root = { id: 9, tenantId: 'acme', roles: ['ROOT'] };
    expect(await permitted(Ticket, root)).toEqual([1, 5, 7]);
    expect(await permitted(Ticket, root, 'update')).toEqual([1, 5]);
  });

  it('lets a cross-tenant role through, which still has to own the row', async () => {
    expect(await permitted(Ticket, { id: 1, roles: ['SUPPORT'] })).toEqual([1, 2, 4, 7]);
  });

  it('is lifted for the system', async () => {
    expect(await permitted(Notice, 'system')).toEqual([1, 2, 3]);
  });
});

describe('single-table inheritance', () => {
  it("holds a child's own policy when its rows are reached through the parent", async () => {
    expect(await permitted(Content, alice)).toEqual([1, 2]);
    expect(await permitted(Content, bob)).toEqual([1, 3]);
    expect(await permitted(Content, carol)).toEqual([1, 2, 3]);
  });

  it('gives a child what it does not state itself', async () => {
    expect(await permitted(Diary, bob, 'update')).toEqual([3]);
    expect(await permitted(TravelDiary, alice)).toEqual([]);
  });

  it("does not find a sibling's row", async () => {
    expect(await db.verdicts(Photo, alice, [1, 2])).toEqual(['granted', 'missing']);
    expect(await db.verdicts(Diary, carol, [1, 2, 3])).toEqual(['missing', 'granted', 'granted']);
    expect(await db.verdicts(TravelDiary, carol, [2, 3])).toEqual(['missing', 'granted']);
  });

  it("loads the child's class", async () => {
    const [{ row }] = await db.check(Content, alice, [2], { load: true });
    expect(row).toBeInstanceOf(Diary);
  });
});

describe('a condition inside UPDATE', () => {
  it('changes only permitted rows, also when it reads its own table', async () => {
    const builder = db.dataSource
      .createQueryBuilder()
      .update(Person)
      .set({ login: () => `UPPER(${db.dataSource.driver.escape('C_LOGIN')})` });
    const metadata = db.dataSource.getMetadata(Person);
    let count = 0;
    const parameter = (value) => (builder.setParameter(`own_${++count}`, value), `:own_${count}`);
    const bound = db.policyOf(Person).bind('update', db.accessFor(alice));
    await builder
      .where(
        bound.toSql({
          qualifier: builder.escape(metadata.tableName),
          parameter,
          changedTable: metadata.tablePath,
        }),
      )
      .execute();
    const people = await db.dataSource.getRepository(Person).find({ order: { id: 'ASC' } });
    expect(people.map(({ login }) => login)).toEqual(['ALICE', 'BOB', 'carol']);
  });
});

describe('a new row', () => {
  const judge = (entity, identity, row) => db.policyOf(entity).judgeNew(db.accessFor(identity), row);

  it('is judged by the stored rows that it refers to, not by the fields passed', async () => {
    const forged = { id: 5, company: 'acme', members: [{ id: 1 }] };
    expect(await judge(Ticket, alice, { team: { id: 1 } })).toBe(true);
    expect(await judge(Ticket, alice, { team: 1 })).toBe(true);
    for (const team of [
      forged,
      { ...forged, id: undefined },
      { id: 2 },
      { id: 3 },
      { id: 99 },
      { id: '1abc' },
      null,
    ]) {
      expect(await judge(Ticket, alice, { team })).not.toBe(true);
    }
  });

  it('may have its owner among the members that it lists', async () => {
    expect(await judge(Team, alice, { company: 'acme', members: [{ id: 2 }, { id: 1 }] })).toBe(true);
    expect(await judge(Team, alice, { company: 'acme', members: [{ id: 2 }] })).not.toBe(true);
    expect(await judge(Team, alice, { company: 'globex', members: [{ id: 1 }] })).not.toBe(true);
    expect(await judge(Team, gone, { company: 'acme', members: [{ id: 4 }] })).not.toBe(true);
  });

  it('needs no query where its own columns settle it', async () => {
    const statements = await db.queries.during(async () => {
      expect(await judge(Receipt, alice, { payer: 1 })).toBe(true);
      expect(await judge(Receipt, alice, { payer: 2 })).not.toBe(true);
      expect(await judge(Receipt, undefined, {})).not.toBe(true);
    });
    expect(statements).toEqual([]);
  });
});
