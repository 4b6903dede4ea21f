// `GET /books/:id` on Express, in three ways.
import {
  type CanActivate,
  Controller,
  type ExecutionContext,
  Get,
  Injectable,
  Module,
  type ModuleMetadata,
  NotFoundException,
  Param,
  ParseIntPipe,
  UseGuards,
} from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { AuthGuard, PassportModule, PassportStrategy } from '@nestjs/passport';
import { InjectRepository, TypeOrmModule } from '@nestjs/typeorm';
import { ExtractJwt, Strategy } from 'passport-jwt';
import type { Repository } from 'typeorm';
import { OwnershipModule, VerifiedEntity, VerifyOwnership } from '../built.js';
import type { Tables } from '../harness/database.js';
import { heapAfterCollection, serve, workerSettings } from '../harness/serve.js';
import { Book } from './book.entity.js';

export type Way = 'ours' | 'unsecured' | 'textbook';

const { way, secret, url, schema } = workerSettings<Tables & { way: Way; secret: string }>();

@Controller('books')
class OwnershipController {
  @Get(':id')
  @VerifyOwnership(Book, 'id')
  one(@VerifiedEntity() book: Book) {
    return book;
  }
}

@Injectable()
class BooksService {
  constructor(@InjectRepository(Book) private readonly books: Repository<Book>) {}

  async one(id: number): Promise<Book> {
    const book = await this.books.findOneBy({ id });
    if (book === null) throw new NotFoundException();
    return book;
  }
}

@Controller('books')
class UnsecuredController {
  constructor(private readonly books: BooksService) {}

  @Get(':id')
  one(@Param('id', ParseIntPipe) id: number) {
    return this.books.one(id);
  }
}

/** As in the Passport recipe of Nest's manual, which passes the secret as text. */
@Injectable()
class JwtStrategy extends PassportStrategy(Strategy) {
  constructor() {
    super({
      jwtFromRequest: ExtractJwt.fromAuthHeaderAsBearerToken(),
      ignoreExpiration: false,
      secretOrKey: secret,
    });
  }

  validate(payload: { sub: string }) {
    return { userId: payload.sub };
  }
}

@Injectable()
class OwnerGuard implements CanActivate {
  constructor(private readonly books: BooksService) {}

  async canActivate(context: ExecutionContext): Promise<boolean> {
    const request = context.switchToHttp().getRequest();
    const book = await this.books.one(Number(request.params.id));
    return book.ownerId === request.user.userId;
  }
}

@Controller('books')
@UseGuards(AuthGuard('jwt'), OwnerGuard)
class TextbookController {
  constructor(private readonly books: BooksService) {}

  @Get(':id')
  one(@Param('id', ParseIntPipe) id: number) {
    return this.books.one(id);
  }
}

const WAYS: Record<Way, ModuleMetadata> = {
  ours: { imports: [OwnershipModule.forRoot({ jwt: { secret } })], controllers: [OwnershipController] },
  unsecured: { providers: [BooksService], controllers: [UnsecuredController] },
  textbook: {
    imports: [PassportModule],
    providers: [BooksService, JwtStrategy],
    controllers: [TextbookController],
  },
};

@Module({
  ...WAYS[way],
  imports: [
    // Idle connections stay open while the others have their turn.
    TypeOrmModule.forRoot({
      type: 'postgres',
      url,
      schema,
      entities: [Book],
      extra: { idleTimeoutMillis: 0 },
    }),
    TypeOrmModule.forFeature([Book]),
    ...(WAYS[way].imports ?? []),
  ],
})
class AppModule {}

const app = await NestFactory.create(AppModule, { logger: ['error'] });
app.getHttpServer().keepAliveTimeout = 0;
await app.listen(0, '127.0.0.1');

serve({
  port: () => app.getHttpServer().address().port,
  heap: heapAfterCollection,
});
