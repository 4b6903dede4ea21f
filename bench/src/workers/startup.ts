// One start of an application that has a module, an entity and a controller for every ten handlers.
import {
  Body,
  Controller,
  Delete,
  Get,
  Module,
  NotFoundException,
  Param,
  Patch,
  Post,
  Put,
} from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import '@nestjs/platform-express';
import { InjectRepository, TypeOrmModule } from '@nestjs/typeorm';
import { Column, Entity, PrimaryColumn, type Repository } from 'typeorm';
import type { Tables } from '../harness/database.js';
import { serve, workerSettings } from '../harness/serve.js';

const { handlers, isSecured, secret, url, schema } = workerSettings<
  Tables & { handlers: number; isSecured: boolean; secret: string }
>();

const security = isSecured ? await import('../../../dist/esm/index.js') : undefined;

const nothing = () => (): void => {};
const { PreAuthorize, PostFilter, RolesAllowed, VerifyOwnership } = security ?? {
  PreAuthorize: nothing,
  PostFilter: nothing,
  RolesAllowed: nothing,
  VerifyOwnership: nothing,
};

/** No two features share a rule's text. Only the first has a table, which is enough to show a grant. */
function feature(index: number) {
  const name = index === 0 ? 'book' : `thing${index}`;

  @Entity(name)
  class Thing {
    @PrimaryColumn() id!: number;
    @Column() title!: string;
    @Column() pages!: number;
    @Column() ownerId!: string;
  }
  Object.defineProperty(Thing, 'name', { value: `Thing${index}` });

  @Controller(`${name}s`)
  class ThingsController {
    constructor(@InjectRepository(Thing) private readonly things: Repository<Thing>) {}

    @Get()
    @PostFilter(`filterObject.ownerId == principal.id or hasAuthority('${name}:list')`)
    list() {
      return this.things.find({ take: 20 });
    }

    @Get('count')
    @RolesAllowed('ADMIN', `${name}-auditor`)
    count() {
      return this.things.count();
    }

    @Get('of/:userId')
    @PreAuthorize(`#userId == principal.id or hasAuthority('${name}:read')`)
    ofUser(@Param('userId') userId: string) {
      return this.things.findBy({ ownerId: userId });
    }

    @Post()
    @PreAuthorize(`hasAuthority('${name}:create') and #thing.ownerId == principal.id and #thing.pages < 1000`)
    create(@Body() thing: Thing) {
      return this.things.save(thing);
    }

    @Delete()
    @PreAuthorize(`hasRole('ADMIN') and hasScope('${name}:purge')`)
    purge() {
      return this.things.clear();
    }

    @Get(':id')
    @VerifyOwnership(Thing)
    async one(@Param('id') id: number) {
      const thing = await this.things.findOneBy({ id });
      if (thing === null) throw new NotFoundException();
      return thing;
    }

    @Get(':id/exists')
    @VerifyOwnership(Thing)
    exists(@Param('id') id: number) {
      return this.things.existsBy({ id });
    }

    @Put(':id')
    @VerifyOwnership(Thing)
    replace(@Param('id') id: number, @Body() thing: Thing) {
      return this.things.update(id, thing);
    }

    @Patch(':id')
    @VerifyOwnership(Thing)
    rename(@Param('id') id: number, @Body('title') title: string) {
      return this.things.update(id, { title });
    }

    @Delete(':id')
    @VerifyOwnership(Thing)
    remove(@Param('id') id: number) {
      return this.things.delete(id);
    }
  }

  @Module({ imports: [TypeOrmModule.forFeature([Thing])], controllers: [ThingsController] })
  class ThingsModule {}
  return ThingsModule;
}

@Module({
  imports: [
    TypeOrmModule.forRoot({ type: 'postgres', url, schema, autoLoadEntities: true }),
    ...(security ? [security.OwnershipModule.forRoot({ jwt: { secret }, unannotated: 'fail' })] : []),
    ...Array.from({ length: handlers / 10 }, (_, index) => feature(index)),
  ],
})
class AppModule {}

const app = await NestFactory.create(AppModule, { logger: ['error'] });
await app.listen(0, '127.0.0.1');
// `performance.now()` counts from the start of the process.
const microseconds = performance.now() * 1000;

serve({
  port: () => app.getHttpServer().address().port,
  microseconds: () => microseconds,
});
