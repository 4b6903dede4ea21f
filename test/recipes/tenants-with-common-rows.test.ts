import { Body, Controller, Get, Post } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { Owned, RolesAllowed, RunAsSystem, Scoped } from 'nestjs-ownership';
import { Column, Entity, Index, PrimaryGeneratedColumn, Repository } from 'typeorm';
import { useRecipe } from './use-recipe.js';

@Entity()
@Owned({ tenant: 'companyId', shared: 'this.companyId == null' })
class Template {
  @PrimaryGeneratedColumn() id: number;
  @Index() @Column({ nullable: true }) companyId: string;
  @Column() name: string;
}

@Controller('templates')
@Scoped()
class TemplatesController {
  constructor(@InjectRepository(Template) private readonly templates: Repository<Template>) {}

  @Get()
  list() {
    return this.templates.find({ order: { name: 'ASC' } });
  }

  @Post()
  create(@Body('name') name: string) {
    return this.templates.save({ name });
  }

  @Post('common')
  @RolesAllowed('STAFF')
  @RunAsSystem()
  createCommon(@Body('name') name: string) {
    return this.templates.save({ name });
  }
}

const { call, run, refuses } = useRecipe({ entities: [Template], controllers: [TemplatesController] });
const alice = { id: 'alice', tenantId: 'acme' };
const gina = { id: 'gina', tenantId: 'globex' };
const namesFor = async (caller) =>
  (await call(caller, 'GET /templates').expect(200)).body.map(({ name }) => name);
let common, own;

beforeAll(async () => {
  const staff = { id: 'sam', roles: ['STAFF'], tenantId: 'head office' };
  common = (await call(staff, 'POST /templates/common', { name: 'Letter' }).expect(201)).body;
  own = (await call(alice, 'POST /templates', { name: 'Offer' }).expect(201)).body;
});

it("shows callers the common rows and their own tenant's", async () => {
  expect(await namesFor(alice)).toEqual(['Letter', 'Offer']);
  expect(await namesFor(gina)).toEqual(['Letter']);
  expect(await namesFor('no tenant')).toEqual(['Letter']);
  await call(null, 'GET /templates').expect(401);
});

it('lets a tenant change its own rows, but no common one', async () => {
  const rename = (caller, { id, name }) => run(caller, (manager) => manager.update(Template, id, { name }));
  expect(await rename(alice, own)).toMatchObject({ affected: 1 });
  expect(await rename(alice, common)).toMatchObject({ affected: 0 });
  expect(await rename('no tenant', common)).toMatchObject({ affected: 0 });
  await refuses(alice, (manager) => manager.save(Template, { id: common.id, companyId: 'acme' }));
});

it('lets nobody but the staff make a row common', async () => {
  await call(alice, 'POST /templates/common', { name: 'Spam' }).expect(403);
  await call('no tenant', 'POST /templates', { name: 'Spam' }).expect(403);
  await refuses(alice, (manager) => manager.save(Template, { id: own.id, companyId: null }));
  const initech = { id: 'ian', tenantId: 'initech' };
  await run(initech, (manager) => manager.save(Template, { name: 'Spam', companyId: null }));
  expect(await namesFor(gina)).toEqual(['Letter']);
});
