import { Controller } from '@nestjs/common';
import { Owned, OwnedResource, OwnedResourceController, OwnershipModule } from 'nestjs-ownership';
import { Column, Entity, ManyToOne } from 'typeorm';
import { as, startApplication, startupError } from '../support/application.js';

@Entity()
@Owned({
  tenant: 'company',
  shared: 'this.company == null',
  rules: { read: "this.visibility == 'PUBLIC' or isOwner() or hasPermission(this.parent, 'read')" },
  fields: { cost: { read: 'isOwner()' }, featured: { write: "hasRole('EDITOR')" } },
  afterUpdate: 'this.servings >= before.servings',
})
class Recipe extends OwnedResource {
  @Column('varchar', { nullable: true }) company;
  @Column('int', { nullable: true }) cost;
  @Column('boolean', { default: false }) featured;
  @Column('int', { default: 2 }) servings;
  @Column('int', { nullable: true }) parentId;
  @ManyToOne(() => Recipe) parent;
}

/** Its owner may set the code and never read it, and may not read a sealed voucher at all. */
@Entity()
@Owned({
  rules: { read: 'isOwner() and !this.sealed' },
  fields: {
    code: { read: "hasRole('EDITOR')", write: 'isOwner()' },
    pin: { read: "hasRole('EDITOR')", write: 'isOwner()' },
    ownerId: { write: '!this.sealed' },
  },
  afterUpdate: "this.ownerId != 'mallory'",
})
class Voucher extends OwnedResource {
  @Column('varchar', { unique: true, nullable: true }) code;
  @Column('int') pin;
  @Column('boolean', { default: false }) sealed;
}

@Controller('recipes')
class RecipesController extends OwnedResourceController(Recipe, {
  fields: ['company', 'cost', 'featured', 'servings', 'parentId'],
}) {}

@Controller('vouchers')
class VouchersController extends OwnedResourceController(Voucher, { fields: ['code', 'sealed'] }) {
  override beforeCreate(voucher: Voucher) {
    voucher.pin = 1234;
  }

  override beforeUpdate(_voucher: Voucher, changes: Partial<Voucher>) {
    changes.pin = 5678;
  }
}

const [alice, bob] = ['alice', 'bob'].map((name) => as(name, { tenantId: 'acme' }));
const editor = as('alice', { tenantId: 'acme', roles: ['EDITOR'] });
const outsider = as('carol', { tenantId: 'globex' });
let started;

beforeAll(async () => {
  started = await startApplication({
    entities: [Recipe, Voucher],
    imports: [OwnershipModule.forFeature([Recipe, Voucher])],
    controllers: [RecipesController, VouchersController],
  });
});
beforeEach(async () => {
  const { manager } = started.dataSource;
  await manager.updateAll(Recipe, { parentId: null });
  for (const entity of [Recipe, Voucher]) await manager.deleteAll(entity);
});
afterAll(() => started?.close());

const send =
  (method) =>
  async (path, caller, body = undefined, status = method === 'post' ? 201 : 200) =>
    (await started.http[method](path).set(caller).send(body).expect(status)).body;
const [get, post, put, remove] = ['get', 'post', 'put', 'delete'].map(send);
const stored = (entity, id) => started.dataSource.manager.findOneBy(entity, { id });
const plant = async (values) =>
  (await started.dataSource.manager.save(Recipe, { ownerId: 'alice', company: 'acme', ...values })).id;

async function listed(caller, query = '') {
  const { items, total } = await get(`/recipes${query}`, caller);
  expect(total).toBe(items.length);
  return items.map(({ id }) => id);
}

describe('a hidden field', () => {
  it('is absent from the list and by id, for all but those who may read it', async () => {
    const id = await plant({ cost: 7, visibility: 'PUBLIC' });
    const read = async (caller) => [
      (await get('/recipes', caller)).items[0],
      await get(`/recipes/${id}`, caller),
    ];
    expect(await read(alice)).toMatchObject([{ cost: 7 }, { cost: 7 }]);
    for (const row of await read(bob)) expect([row.id, 'cost' in row]).toEqual([id, false]);
  });

  it('is neither filtered nor sorted on by the list', async () => {
    const ids = [];
    for (const cost of [5, 9, 1]) ids.push(await plant({ cost, visibility: 'PUBLIC' }));
    for (const query of ['?cost=9', '?sort=cost', '?order[cost]=ASC', '?where[cost]=9'])
      expect(await listed(bob, query)).toEqual(ids);
  });

  it.each([false, true])(
    'is absent from the answer to a create and an update, with sealed: %s',
    async (sealed) => {
      const created = await post('/vouchers', alice, { code: 'A', sealed });
      const { id } = await post('/vouchers', alice, { code: 'B' });
      const updated = await put(`/vouchers/${id}`, alice, { code: 'C', sealed });
      for (const row of [created, updated]) {
        expect(row).toMatchObject({ ownerId: 'alice', sealed });
        expect(['code', 'pin'].filter((name) => name in row)).toEqual([]);
      }
      expect(await stored(Voucher, created.id)).toMatchObject({ code: 'A', pin: 1234 });
      expect(await stored(Voucher, id)).toMatchObject({ code: 'C', pin: 5678 });
    },
  );

  it('is in those answers for a caller who may read it', async () => {
    const created = await post('/vouchers', editor, { code: 'A' });
    expect(created).toMatchObject({ code: 'A', pin: 1234 });
    expect(await put(`/vouchers/${created.id}`, editor, {})).toMatchObject({ code: 'A', pin: 5678 });
  });

  it.each(['PUBLIC', 'PRIVATE'])('is absent once a %s row has been given away', async (visibility) => {
    const id = await plant({ cost: 7, visibility });
    expect(await put(`/recipes/${id}/owner`, alice, { ownerId: 'alice' })).toMatchObject({ cost: 7 });
    const row = await put(`/recipes/${id}/owner`, alice, { ownerId: 'bob' });
    expect([row.ownerId, 'cost' in row]).toEqual(['bob', false]);
    expect(await get(`/recipes/${id}`, bob)).toMatchObject({ cost: 7 });
  });

  it('stops start-up as the column that rows are found by', async () => {
    @Controller('vouchers')
    class ByCodeController extends OwnedResourceController(Voucher, { by: 'code' }) {}
    const error = await startupError({
      entities: [Voucher],
      imports: [OwnershipModule.forFeature([Voucher])],
      controllers: [ByCodeController],
    });
    expect(error.message).toContain("ByCodeController: by names 'code', which has a read rule");
  });
});

describe('a protected field', () => {
  it('fails a create that sets it, but for its default', async () => {
    await post('/recipes', alice, { featured: true }, 403);
    expect(await listed(alice)).toEqual([]);
    await post('/recipes', alice, { featured: false });
    expect(await post('/recipes', editor, { featured: true })).toMatchObject({ featured: true });
  });

  it('fails the whole of an update that changes it, and not one that sends it back', async () => {
    const id = await plant({});
    await put(`/recipes/${id}`, alice, { featured: true, servings: 3 }, 403);
    expect(await stored(Recipe, id)).toMatchObject({ featured: false, servings: 2 });
    await put(`/recipes/${id}`, alice, { featured: false, servings: 3 });
    expect(await put(`/recipes/${id}`, editor, { featured: true })).toMatchObject({
      featured: true,
      servings: 3,
    });
  });

  it('fails a transfer, if it is the owner', async () => {
    const [sealed, open] = [
      await post('/vouchers', alice, { sealed: true }),
      await post('/vouchers', alice, {}),
    ];
    await put(`/vouchers/${sealed.id}/owner`, alice, { ownerId: 'bob' }, 403);
    await put(`/vouchers/${open.id}/owner`, alice, { ownerId: 'bob' });
  });
});

describe('afterUpdate', () => {
  it('fails an update, which then changes nothing', async () => {
    const id = await plant({});
    await put(`/recipes/${id}`, alice, { servings: 1, cost: 3 }, 403);
    expect(await stored(Recipe, id)).toMatchObject({ servings: 2, cost: null });
    await put(`/recipes/${id}`, alice, { servings: 3 });
  });

  it('fails a transfer', async () => {
    const { id } = await post('/vouchers', alice, {});
    await put(`/vouchers/${id}/owner`, alice, { ownerId: 'mallory' }, 403);
    await put(`/vouchers/${id}/owner`, alice, { ownerId: 'bob' });
  });
});

describe('a rule that delegates', () => {
  it('shows the rows below one that the caller may read, and lets them write none', async () => {
    const top = await plant({});
    const middle = await plant({ ownerId: 'bob', parentId: top });
    const bottom = await plant({ ownerId: 'bob', parentId: middle, cost: 7 });
    expect(await listed(alice)).toEqual([top, middle, bottom]);
    expect(await get(`/recipes/${bottom}`, alice)).not.toHaveProperty('cost');
    await put(`/recipes/${bottom}`, alice, { servings: 3 }, 403);
    await put(`/recipes/${bottom}/owner`, alice, { ownerId: 'alice' }, 403);
    await remove(`/recipes/${bottom}`, alice, undefined, 403);
    expect(await listed(bob)).toEqual([middle, bottom]);
    await get(`/recipes/${top}`, bob, undefined, 403);
  });

  it('lets a row be put only below one that the caller may read', async () => {
    const [hidden, open] = [await plant({}), await plant({ visibility: 'PUBLIC' })];
    await post('/recipes', bob, { parentId: hidden }, 403);
    const { id } = await post('/recipes', bob, {});
    await put(`/recipes/${id}`, bob, { parentId: hidden }, 403);
    expect(await listed(alice)).toEqual([hidden, open]);
    await put(`/recipes/${id}`, bob, { parentId: open });
    expect(await listed(alice)).toEqual([hidden, open, id]);
  });
});

describe('a shared row', () => {
  it('is read across tenants, where the read rule allows', async () => {
    const common = await plant({ company: null, visibility: 'PUBLIC', cost: 7 });
    const others = [await plant({ company: null }), await plant({ visibility: 'PUBLIC' })];
    for (const caller of [outsider, {}]) {
      expect(await listed(caller)).toEqual([common]);
      expect(await get(`/recipes/${common}`, caller)).not.toHaveProperty('cost');
    }
    for (const id of others) await get(`/recipes/${id}`, outsider, undefined, 403);
  });

  it('is not written, even by its owner', async () => {
    const path = `/recipes/${await plant({ company: null })}`;
    await get(path, alice);
    await put(path, alice, { servings: 3 }, 403);
    await put(`${path}/owner`, alice, { ownerId: 'bob' }, 403);
    await remove(path, alice, undefined, 403);
  });

  it('cannot be made by a tenant', async () => {
    const created = await post('/recipes', alice, { company: null, visibility: 'PUBLIC' });
    expect(created.company).toBe('acme');
    await put(`/recipes/${created.id}`, alice, { company: null }, 403);
    expect(await listed(outsider)).toEqual([]);
  });
});
