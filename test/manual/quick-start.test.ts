import { Body, Controller, Get, Module, Post } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { InjectRepository, TypeOrmModule } from '@nestjs/typeorm';
import { OwnershipModule, Scoped, VerifiedEntity, VerifyOwnership } from 'nestjs-ownership';
import supertest from 'supertest';
import { Column, Entity, PrimaryGeneratedColumn, Repository } from 'typeorm';
import { as, secret } from '../support/application.js';

process.env.JWT_SECRET = secret;

@Entity()
export class Book {
  @PrimaryGeneratedColumn() id!: number;
  @Column() ownerId!: string;
  @Column() title!: string;
}

@Controller('books')
@Scoped()
export class BooksController {
  constructor(@InjectRepository(Book) private readonly books: Repository<Book>) {}

  @Get(':id')
  @VerifyOwnership(Book, 'id')
  one(@VerifiedEntity() book: Book) {
    return book;
  }

  @Get()
  list() {
    return this.books.find();
  }

  @Post()
  create(@Body('title') title: string) {
    return this.books.save({ title });
  }
}

@Module({
  imports: [
    TypeOrmModule.forRoot({ type: 'sqljs', entities: [Book], synchronize: true }),
    TypeOrmModule.forFeature([Book]),
    OwnershipModule.forRoot({ jwt: { secret: process.env.JWT_SECRET } }),
  ],
  controllers: [BooksController],
})
export class BooksModule {}

it("keeps the quick start's book from everyone but its owner", async () => {
  const app = await (await NestFactory.create(BooksModule, { logger: false, abortOnError: false })).init();
  const http = supertest(app.getHttpServer());
  const book = { id: 1, ownerId: 'alice', title: 'Emma' };
  await http.post('/books').set(as('alice')).send({ title: 'Emma' }).expect(201);
  await http.get('/books/1').set(as('alice')).expect(200, book);
  await http.get('/books').set(as('alice')).expect(200, [book]);
  await http.get('/books/1').set(as('bob')).expect(403);
  await http.get('/books').set(as('bob')).expect(200, []);
  await http.get('/books/1').expect(401);
  await app.close();
});
