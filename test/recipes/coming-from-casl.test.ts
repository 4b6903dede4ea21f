import { Body, Controller, Get, Patch } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { Owned, Scoped, VerifiedEntity, VerifyOwnership } from 'nestjs-ownership';
import { Column, Entity, PrimaryGeneratedColumn, Repository } from 'typeorm';
import { useRecipe } from './use-recipe.js';

@Entity()
@Owned({
  owner: 'authorId',
  rules: {
    read: "isOwner() or this.published or hasRole('EDITOR')",
    update: "isOwner() or hasRole('EDITOR')",
    delete: 'isOwner() and !this.published',
    transfer: 'denyAll',
  },
  fields: { published: { write: "hasRole('EDITOR')" } },
})
class Article {
  @PrimaryGeneratedColumn() id: number;
  @Column() authorId: string;
  @Column() title: string;
  @Column({ default: false }) published: boolean;
}

@Controller('articles')
@Scoped()
class ArticlesController {
  constructor(@InjectRepository(Article) private readonly articles: Repository<Article>) {}

  @Get()
  list() {
    return this.articles.find();
  }

  @Patch(':id')
  @VerifyOwnership(Article, 'id')
  rename(@VerifiedEntity() { id }: Article, @Body('title') title: string) {
    return this.articles.save({ id, title });
  }
}

const { call, run, refuses, unscoped } = useRecipe({
  entities: [Article],
  controllers: [ArticlesController],
});
const edith = { id: 'edith', roles: ['EDITOR'] };
let id;
const publish = (manager) => manager.save(Article, { id, published: true });
const countFor = async (caller) => (await call(caller, 'GET /articles').expect(200)).body.length;

beforeEach(async () => {
  await unscoped().deleteAll(Article);
  ({ id } = await run('alice', (manager) => manager.save(Article, { title: 'Draft' })));
});

it('shows a draft to its author and the editors, and a published article to all', async () => {
  expect([await countFor('alice'), await countFor(edith), await countFor('bob')]).toEqual([1, 1, 0]);
  await run(edith, publish);
  expect(await countFor('bob')).toBe(1);
});

it('lets the author and the editors rename an article, and the editors alone publish it', async () => {
  const rename = (caller) => call(caller, `PATCH /articles/${id}`, { title: 'Better' });
  await rename('alice').expect(200);
  await rename(edith).expect(200);
  await rename('bob').expect(403);
  await refuses('alice', publish);
  await refuses('alice', (manager) => manager.save(Article, { title: 'New', published: true }));
});

it('lets the author delete a draft, but no published article', async () => {
  await run('alice', (manager) => manager.save(Article, { title: 'Second draft' }));
  await run(edith, publish);
  expect(await run('alice', (manager) => manager.deleteAll(Article))).toMatchObject({ affected: 1 });
  expect(await unscoped().find(Article)).toMatchObject([{ id }]);
});
