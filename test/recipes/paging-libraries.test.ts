// ../companions tries each library's searches, filters and joins. This file holds the code that the recipe shows.
import { Controller, Get, ParseIntPipe, Query } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { Owned, Scoped } from 'nestjs-ownership';
import { Paginate, paginate, type PaginateQuery } from 'nestjs-paginate';
import { paginate as paginateRepository } from 'nestjs-typeorm-paginate';
import { Column, Entity, Index, PrimaryGeneratedColumn, Repository } from 'typeorm';
import { useRecipe } from './use-recipe.js';

@Entity()
@Owned({ owner: 'ownerId' })
@Index(['ownerId', 'id'])
class Invoice {
  @PrimaryGeneratedColumn() id: number;
  @Column() ownerId: string;
  @Column() customer: string;
}

@Controller('invoices')
@Scoped()
class InvoicesController {
  constructor(@InjectRepository(Invoice) private readonly invoices: Repository<Invoice>) {}

  @Get()
  list(@Paginate() query: PaginateQuery) {
    return paginate(query, this.invoices, { sortableColumns: ['id'], searchableColumns: ['customer'] });
  }

  @Get('pages')
  page(@Query('page', ParseIntPipe) page: number) {
    return paginateRepository(this.invoices, { page, limit: 20 }, { order: { id: 'ASC' } });
  }
}

const { call, unscoped } = useRecipe({ entities: [Invoice], controllers: [InvoicesController] });

beforeAll(() =>
  unscoped().insert(
    Invoice,
    Array.from({ length: 50 }, (_, index) =>
      index % 2 ? { ownerId: 'alice', customer: 'acme' } : { ownerId: 'bob', customer: 'globex' },
    ),
  ),
);

async function page(path) {
  const { body } = await call('alice', `GET ${path}`).expect(200);
  return { owners: (body.data ?? body.items).map(({ ownerId }) => ownerId), total: body.meta.totalItems };
}

it.each(['/invoices', '/invoices/pages'])(
  "fills a page of %s with the caller's rows, and counts no others",
  async (path) => {
    expect(await page(`${path}?page=1`)).toEqual({ owners: Array(20).fill('alice'), total: 25 });
  },
);

it("searches the caller's rows alone", async () => {
  expect(await page('/invoices?search=acme')).toMatchObject({ total: 25 });
  expect(await page('/invoices?search=globex')).toEqual({ owners: [], total: 0 });
});
