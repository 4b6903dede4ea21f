import { CacheInterceptor, CacheModule } from '@nestjs/cache-manager';
import { Controller, Delete, Get, Inject, Injectable, Param, Post, UseInterceptors } from '@nestjs/common';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { InjectRepository, TypeOrmModule } from '@nestjs/typeorm';
import { auditRoutes, Public, RolesAllowed, RunAsSystem, Scoped, VerifyOwnership } from 'nestjs-ownership';
import { describeAuthorization } from 'nestjs-ownership/swagger';
import { probeOwnership } from 'nestjs-ownership/testing';
import { Column, DataSource, Entity, PrimaryColumn } from 'typeorm';
import { as, startApplication, startupError } from '../support/application.js';

@Entity()
class Note {
  @PrimaryColumn('int') id: number;
  @Column('varchar') ownerId: string;
}

@Entity()
class Tag {
  @PrimaryColumn('int') id: number;
}

@Controller('notes')
@Scoped()
class NotesController {
  constructor(
    @InjectRepository(Tag) readonly tags,
    @InjectRepository(Note) readonly notes,
  ) {}

  @Get('open') @Public() open() {}
  @Post('import') @RunAsSystem() import() {}
  @Post('purge') @RunAsSystem() @RolesAllowed('ADMIN') purge() {}
  @Get(':id') one(@Param('id') _id: string) {}
  @Delete(':id') remove(@Param('id') _id: string) {}
  @Get(':id/text') @VerifyOwnership(Note) text(@Param('id') _id: string) {}
}

@Injectable()
class TagsService {
  constructor(@InjectRepository(Tag) readonly tags) {}
}

@Controller('tags')
@Scoped()
class TagsController {
  constructor(@Inject(TagsService) readonly service) {}

  @Get() list() {
    return this.service.tags.find();
  }

  @Post() @RolesAllowed('ADMIN') add() {
    return this.service.tags.count();
  }
}

@Controller('reports')
@Scoped()
class ReportsController {
  constructor(
    @Inject(TagsService) readonly service,
    @Inject(DataSource) readonly dataSource,
  ) {}

  @Get() list() {}
}

@Controller('time')
class TimeController {
  @Get() @Scoped() now() {}
}

describe('scoped routes', () => {
  let started;
  beforeAll(async () => {
    started = await startApplication({
      entities: [Note, Tag],
      imports: [TypeOrmModule.forFeature([Note, Tag])],
      controllers: [NotesController, TagsController, ReportsController, TimeController],
      providers: [TagsService],
      options: { unannotated: 'deny' },
    });
    await started.dataSource.getRepository(Note).insert({ id: 1, ownerId: 'alice' });
  });
  afterAll(() => started.close());

  it('count as annotated, which running as the system does not', async () => {
    await started.http.get('/time').set(as('bob')).expect(200);
    await started.http.post('/notes/import').set(as('bob')).expect(403);
  });

  it('are scoped in the audit, unless owned or public', () => {
    const routes = auditRoutes(started.app).filter(({ path }) => path.startsWith('/notes'));
    expect(routes.map(({ handler, status, rules }) => [handler.split('.')[1], status, ...rules])).toEqual([
      ['open', 'public', '@Scoped()'],
      ['import', 'unannotated', '@RunAsSystem()'],
      ['purge', 'rule', "@RolesAllowed('ADMIN')", '@RunAsSystem()'],
      ['one', 'scoped', '@Scoped()'],
      ['remove', 'scoped', '@Scoped()'],
      ['text', 'owned', expect.stringContaining('@VerifyOwnership(Note'), '@Scoped()'],
    ]);
  });

  it('have their lock and refusals in OpenAPI', () => {
    const document = SwaggerModule.createDocument(started.app, new DocumentBuilder().build());
    const { paths } = describeAuthorization(started.app, document);
    expect(Object.keys(paths['/notes/{id}'].get.responses)).toEqual(['200', '401', '403', '404']);
    expect(Object.keys(paths['/time'].get.responses)).toEqual(['200', '401', '403']);
    expect(paths['/time'].get).toMatchObject({
      security: [{ bearer: [] }],
      description: expect.stringContaining('@Scoped()'),
    });
    expect(paths['/notes/open'].get.security).toEqual([{}, { bearer: [] }]);
  });

  it("are probed, and a stranger's successful write proves nothing", async () => {
    const result = await probeOwnership(started.app, {
      owner: as('alice'),
      stranger: as('bob'),
      params: { id: 1 },
    });
    expect(result).toEqual({
      leaks: [{ method: 'GET', path: '/notes/:id', caller: 'stranger', status: 200 }],
      inconclusive: [{ method: 'DELETE', path: '/notes/:id', caller: 'stranger', status: 200 }],
    });
  });

  it('are warned of where the scope is the only rule and no entity that they reach has a policy', async () => {
    for (const path of ['/tags', '/tags']) await started.http.get(path).set(as('alice')).expect(200);
    expect(started.logger.warnings.filter((warning) => warning.includes('its only rule'))).toEqual([
      expect.stringMatching(/^TagsController\.list: .* no policy/),
    ]);
  });
});

it('stops start-up for a scoped handler behind a cache whose key lacks the caller', async () => {
  class CallerCache extends CacheInterceptor {
    override trackBy(context) {
      const { url, user } = context.switchToHttp().getRequest();
      return `${user.id} ${url}`;
    }
  }
  @Controller()
  @Scoped()
  class CachedController {
    @Get('shared') @UseInterceptors(CacheInterceptor) shared() {}
    @Get('own') @UseInterceptors(CallerCache) own() {}
    @Post('write') @UseInterceptors(CacheInterceptor) write() {}
  }
  const { problems } = await startupError({
    imports: [CacheModule.register()],
    controllers: [CachedController],
  });
  expect(problems).toEqual([
    { where: 'CachedController.shared', message: expect.stringContaining('@Scoped()') },
  ]);
});

it('stops start-up for an unknown value of scope', async () => {
  const { problems } = await startupError({ options: { scope: true } });
  expect(problems).toEqual([{ where: 'scope', message: "must be 'declared', 'report' or 'always'." }]);
});
