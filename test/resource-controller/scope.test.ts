import { Controller } from '@nestjs/common';
import { InjectRepository, TypeOrmModule } from '@nestjs/typeorm';
import {
  auditRoutes,
  OwnedResource,
  OwnedResourceController,
  OwnershipModule,
  Scoped,
} from 'nestjs-ownership';
import { Column, Entity, Repository } from 'typeorm';
import { as, startApplication } from '../support/application.js';

@Entity()
class Recipe extends OwnedResource {
  @Column() seen: number;
}

class CountingController extends OwnedResourceController(Recipe) {
  @InjectRepository(Recipe) readonly recipes: Repository<Recipe>;

  override async beforeCreate(recipe: Recipe) {
    recipe.seen = await this.recipes.count();
  }
}

@Controller('plain')
class PlainController extends CountingController {}

@Controller('scoped')
@Scoped()
class ScopedController extends CountingController {}

let started;

beforeAll(async () => {
  started = await startApplication({
    entities: [Recipe],
    imports: [OwnershipModule.forFeature([Recipe]), TypeOrmModule.forFeature([Recipe])],
    controllers: [PlainController, ScopedController],
  });
  await started.dataSource.manager.save(Recipe, { ownerId: 'bob', seen: 0 });
});
afterAll(() => started?.close());

it("scopes a hook's plain repository only if the subclass is @Scoped()", async () => {
  const create = async (path) => (await started.http.post(path).set(as('alice')).send({}).expect(201)).body;
  expect(await create('/scoped')).toMatchObject({ seen: 0 });
  expect(await create('/plain')).toMatchObject({ seen: 2 });
});

it('has the status scoped only then', () => {
  const statusOf = (handler) => auditRoutes(started.app).find((it) => it.handler === handler).status;
  expect(statusOf('ScopedController.create')).toBe('scoped');
  expect(statusOf('PlainController.create')).toBe('ignored');
});
