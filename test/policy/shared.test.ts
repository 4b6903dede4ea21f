import { Authorizer, Owned } from 'nestjs-ownership';
import { Column, DeleteDateColumn, Entity, JoinTable, ManyToMany, ManyToOne, PrimaryColumn } from 'typeorm';
import { ALICE, useApplication } from '../scope/writes/use-application.js';
import { waysToCreate, waysToUpdate } from '../scope/writes/ways-to-write.js';

@Entity()
class Organization {
  @PrimaryColumn('int') id: number;
  @DeleteDateColumn() deletedAt: Date;
}

@Entity()
@Owned<Template>({
  tenant: 'organization',
  shared: 'this.organization == null',
  rules: { read: '!this.draft', approve: 'permitAll' },
})
class Template {
  @PrimaryColumn('int') id: number;
  @Column('boolean', { default: false }) draft: boolean;
  @Column('int', { default: 0 }) uses: number;
  @DeleteDateColumn() deletedAt: Date;
  @Column('int', { nullable: true }) organizationId: number;
  @ManyToOne(() => Organization) organization: any;
}

@Entity()
@Owned({
  rules: { read: "hasPermission(this.template, 'read')", update: "hasPermission(this.template, 'update')" },
})
class Section {
  @PrimaryColumn('int') id: number;
  @Column('int', { default: 0 }) uses: number;
  @ManyToOne(() => Template) template: any;
}

@Entity()
@Owned({ tenant: 'organizationId' })
class Letter {
  @PrimaryColumn('int') id: number;
  @Column('int') organizationId: number;
  @ManyToOne(() => Template) template: any;
}

/** An entity that belongs to a list of organizations, and is shared by this rule. */
function listed(name: string, shared: string) {
  @Entity(name)
  @Owned({ tenant: 'organizations', shared })
  class Listed {
    @PrimaryColumn('int') id: number;
    @ManyToMany(() => Organization)
    @JoinTable({ name: `${name}_link`, joinColumn: { name: 'rowId' } })
    organizations: any;
  }
  return Object.defineProperty(Listed, 'name', { value: name });
}
const lists = [
  'this.organizations.empty',
  'this.organizations.size() < 1',
  '!this.organizations.![id].contains(2)',
].map((shared, index) => [shared, listed(`notice${index}`, shared)] as const);

const [OURS, THEIRS, COMMON, COMMON_DRAFT] = [1, 2, 3, 4];

const application = useApplication({
  owned: [Template, Section, Letter, ...lists.map(([, entity]) => entity)],
  open: [Organization],
  tenantId: OURS,
  async seed(manager) {
    await manager.insert(Organization, [{ id: OURS }, { id: THEIRS }]);
    await manager.insert(Template, [
      { id: OURS, organizationId: OURS },
      { id: THEIRS, organizationId: THEIRS },
      { id: COMMON },
      { id: COMMON_DRAFT, draft: true },
    ]);
    await manager.insert(
      Section,
      [OURS, THEIRS, COMMON].map((id) => ({ id, template: { id } })),
    );
  },
});
const { scoped, plain, stored, as, asAlice, expectRefused } = application;
const idsOf = async (entity, options = {}) =>
  (await scoped(entity).find({ order: { id: 'ASC' }, ...options })).map(({ id }) => id);

it('shows the common rows to every tenant and to callers with none, where the read rule holds', async () => {
  expect(await asAlice(() => idsOf(Template))).toEqual([OURS, COMMON]);
  expect(await as({ id: ALICE, tenantId: undefined }, () => idsOf(Template))).toEqual([COMMON]);
});

it('passes the boundary for read alone', async () => {
  const ids = [OURS, THEIRS, COMMON, COMMON_DRAFT];
  expect(await asAlice(() => application.get(Authorizer).actions(Template, ids))).toEqual([
    ['read', 'update', 'delete', 'transfer', 'approve'],
    [],
    ['read'],
    [],
  ]);
  expect(await asAlice(() => scoped(Template).permitted('approve').find())).toMatchObject([{ id: OURS }]);
});

it.each([
  ...waysToUpdate.map(([name, update]) => [name, (rows, id) => update(rows, id, { uses: 1 })]),
  ['increment', (rows, id) => rows.increment({ id }, 'uses', 1)],
  ['softDelete', (rows, id) => rows.softDelete(id)],
  ['softRemove', (rows, id) => rows.softRemove(rows.create({ id }))],
] as [string, any][])('keeps a common row from %s', async (_, write) => {
  await expectRefused(() => write(scoped(Template), COMMON));
  const before = await stored(Template, OURS);
  await asAlice(() => write(scoped(Template), OURS));
  expect(await stored(Template, OURS)).not.toEqual(before);
});

it.each(waysToUpdate)('lets %s neither take a common row nor make one', async (_, update) => {
  await expectRefused(() => update(scoped(Template), COMMON, { organizationId: OURS }));
  // An upsert fills in the caller's tenant, and the others refuse.
  await asAlice(() => update(scoped(Template), OURS, { organizationId: null })).catch(() => {});
  expect(await stored(Template, OURS)).toMatchObject({ organizationId: OURS });
});

it.each(waysToCreate)('lets %s create no common row', async (_, create) => {
  const values = { id: 9, organizationId: null };
  await expectRefused(() => create(scoped(Template), values), { id: ALICE, tenantId: undefined });
  await asAlice(() => create(scoped(Template), values)).catch(() => {});
  expect(await as({ id: ALICE, tenantId: THEIRS }, () => idsOf(Template))).toEqual([THEIRS, COMMON]);
});

it("lets a tenant's row refer to a common row and join it, but not another tenant's", async () => {
  await expectRefused(() => scoped(Letter).save({ id: 1, template: { id: THEIRS } }));
  await asAlice(() => scoped(Letter).save({ id: 1, template: { id: COMMON } }));
  await plain(Letter).insert({ id: 2, organizationId: OURS, template: { id: THEIRS } });
  const letters = await asAlice(() =>
    scoped(Letter).find({ relations: { template: true }, order: { id: 'ASC' } }),
  );
  expect(letters).toMatchObject([{ template: { id: COMMON } }, { template: null }]);
});

it('holds in a policy that is delegated to, for read alone', async () => {
  expect(await asAlice(() => idsOf(Section))).toEqual([OURS, COMMON]);
  expect(await asAlice(() => scoped(Section).updateAll({ uses: 1 }))).toMatchObject({ affected: 1 });
  expect(await stored(Section, COMMON)).toMatchObject({ uses: 0 });
});

it.each([false, true])(
  "does not share a soft-deleted tenant's rows (withDeleted: %s)",
  async (withDeleted) => {
    await plain(Organization).softDelete(THEIRS);
    expect(await asAlice(() => idsOf(Template, { withDeleted }))).toEqual([OURS, COMMON]);
    expect(await asAlice(() => idsOf(Section, { withDeleted }))).toEqual([OURS, COMMON]);
    expect(await asAlice(() => application.get(Authorizer).can('read', Template, THEIRS))).toBe(false);
  },
);

it.each(lists)('does not share a row by %s because its tenant is soft-deleted', async (_, entity) => {
  await plain(entity).save([{ id: THEIRS, organizations: [{ id: THEIRS }] }, { id: COMMON }]);
  await plain(Organization).softDelete(THEIRS);
  expect(await asAlice(() => idsOf(entity))).toEqual([COMMON]);
});
