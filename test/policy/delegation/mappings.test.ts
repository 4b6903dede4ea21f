import { Authorizer, Owned } from 'nestjs-ownership';
import { ChildEntity, Column, Entity, ManyToOne, PrimaryColumn, TableInheritance } from 'typeorm';
import { ALICE, BOB, useApplication } from '../../scope/writes/use-application.js';
import { withoutJit } from '../../support/database.js';

const inherited = (relation) =>
  Object.fromEntries(
    ['read', 'update'].map((action) => [action, `isOwner() or hasPermission(this.${relation}, '${action}')`]),
  );

abstract class Counted {
  @Column('int') ownerId: number;
  @Column('int', { default: 0 }) views: number;
}

@Entity()
@Owned({ rules: inherited('parent') })
class Page extends Counted {
  @PrimaryColumn('varchar', { length: 10 }) site: string;
  @PrimaryColumn('varchar', { length: 10 }) slug: string;
  @ManyToOne(() => Page) parent: any;
}

@Entity()
@TableInheritance({ column: { type: 'varchar', name: 'kind' } })
@Owned({ rules: inherited('parent') })
class Place extends Counted {
  @PrimaryColumn('int') id: number;
  @ManyToOne(() => Place) parent: any;
}

@ChildEntity()
@Owned({ rules: { read: 'isOwner()', update: 'isOwner()' } })
class Vault extends Place {}

@Entity()
@Owned({ tenant: 'company', rules: inherited('unit') })
class Team extends Counted {
  @PrimaryColumn('int') id: number;
  @Column('varchar', { default: 'acme' }) company: string;
  @ManyToOne(() => Unit) unit: any;
}

@Entity()
@Owned({ rules: inherited('team') })
class Unit extends Counted {
  @PrimaryColumn('int') id: number;
  @ManyToOne(() => Team) team: any;
}

const application = useApplication({
  owned: [Page, Place, Vault, Team, Unit],
  database: withoutJit,
  tenantId: 'acme',
});
const { scoped, plain, asAlice } = application;

/** What a list, `findOneBy`, `can` and `increment` each permit Alice for the row with this key. */
const answersFor = (entity, key) =>
  asAlice(async () => {
    const listed = await scoped(entity).find();
    return [
      listed.some((row) => Object.keys(key).every((name) => row[name] === key[name])),
      (await scoped(entity).findOneBy(key)) !== null,
      await application.get(Authorizer).can('read', entity, key.id ?? key),
      (await scoped(entity).increment(key, 'views', 1)).affected === 1,
    ];
  });
const [GRANTED, DENIED] = [Array(4).fill(true), Array(4).fill(false)];

it('recurses over a composite key of text', async () => {
  const key = (site, slug) => ({ site, slug });
  for (const site of ['ours', 'theirs']) {
    await plain(Page).insert({ ...key(site, 'a'), ownerId: site === 'ours' ? ALICE : BOB });
    await plain(Page).insert({ ...key(site, 'b'), ownerId: BOB, parent: key(site, 'a') });
    await plain(Page).insert({ ...key(site, 'c'), ownerId: BOB, parent: key(site, 'b') });
  }
  expect(await answersFor(Page, key('ours', 'c'))).toEqual(GRANTED);
  expect(await answersFor(Page, key('theirs', 'c'))).toEqual(DENIED);
});

it("judges each row on the way by its own class's policy", async () => {
  const add = (entity, id, parent, ownerId = BOB) =>
    plain(entity).insert({ id, ownerId, parent: parent && { id: parent } });
  await add(Vault, 1, null, ALICE);
  await add(Place, 2, 1);
  await add(Place, 3, 2);
  await add(Vault, 4, 3);
  await add(Place, 5, 4);
  expect(await answersFor(Place, { id: 3 })).toEqual(GRANTED);
  expect(await answersFor(Place, { id: 4 })).toEqual(DENIED);
  expect(await answersFor(Vault, { id: 4 })).toEqual(DENIED);
  expect(await answersFor(Place, { id: 5 })).toEqual(DENIED);
});

it('recurses through two entities, and stops at a row of another tenant on the way', async () => {
  await plain(Unit).insert({ id: 1, ownerId: ALICE });
  for (const id of [2, 3, 4, 5]) {
    await plain(Team).insert({
      id,
      ownerId: BOB,
      unit: { id: id - 1 },
      company: id === 4 ? 'other' : 'acme',
    });
    await plain(Unit).insert({ id, ownerId: BOB, team: { id } });
  }
  for (const entity of [Team, Unit]) {
    expect(await answersFor(entity, { id: 3 })).toEqual(GRANTED);
    expect(await answersFor(entity, { id: 5 })).toEqual(DENIED);
  }
});
