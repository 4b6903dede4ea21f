import { CacheInterceptor, CacheModule } from '@nestjs/cache-manager';
import {
  Body,
  Controller,
  Delete,
  Get,
  Injectable,
  Module,
  Param,
  Post,
  Query,
  Res,
  UseInterceptors,
} from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { TypeOrmModule } from '@nestjs/typeorm';
import {
  HandleAuthorizationDenied,
  IgnoreOwnership,
  InjectScopedRepository,
  OwnershipModule,
  PostAuthorize,
  PostFilter,
  PreAuthorize,
  PreFilter,
  RolesAllowed,
  Secured,
  SecurityContext,
  VerifiedEntity,
  VerifyOwnership,
} from 'nestjs-ownership';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import { as, secret, startApplication, startupError } from '../support/application.js';

@Entity()
class Task {
  @PrimaryColumn() id: number;
  @Column() ownerId: string;
}

@Entity()
class Tag {
  @PrimaryColumn() id: number;
}

@Entity()
class Line {
  @PrimaryColumn() order: number;
  @PrimaryColumn() position: number;
  @Column() ownerId: string;
}

const entities = [Task, Tag, Line];

it('reports all mistakes together, each with its place and its fix', async () => {
  @Controller('tasks')
  class TasksController {
    @Post(':taskId') @PreAuthorize('#taskID == principal.id') rename(@Param('taskId') taskId: string) {
      return taskId;
    }
    @Delete(':taskId') @VerifyOwnership(Task, 'id') remove(@Param('taskId') taskId: string) {
      return taskId;
    }
  }
  const error = await startupError({
    entities,
    controllers: [TasksController],
    options: { bypassRole: ['ADMIN'] },
  });
  expect(`${error}`).toBe(`OwnershipConfigError: 3 problems

bypassRole: is not an option of OwnershipModule. Did you mean bypassRoles?

TasksController.rename: @PreAuthorize reads #taskID, but the method has no such parameter.
    #taskID == principal.id
    ^^^^^^^ Did you mean #taskId?

TasksController.remove: @VerifyOwnership(Task, 'id') finds no 'id' on DELETE /tasks/:taskId.
    Use @VerifyOwnership(Task, 'taskId').`);
});

describe('a mistake in a decorator', () => {
  class NotAProvider {
    handleDenied() {}
  }

  @Injectable()
  class Rules {
    async later() {
      return true;
    }
  }

  @Controller()
  class Wrong {
    @Get(':id') @VerifyOwnership(Tag) noPolicy() {}
    @Get(':id') @VerifyOwnership(Rules) noEntity() {}
    @Get(':id') @VerifyOwnership(undefined) undefinedEntity() {}
    @Get(':id') @VerifyOwnership(Line) compositeKey() {}
    @Get(':id') @VerifyOwnership(Line, { order: 'id' }) partialKey() {}
    @Get(':id') @VerifyOwnership(Task, 'id', { by: 'ownerId' }) notUnique() {}
    @Get(':id') @VerifyOwnership(Task, 'id', { action: 'raed' }) unknownAction() {}
    @Get(':id') @VerifyOwnership(Task, 'id', { optinal: true } as never) unknownOption() {}
    @Get(':id') @VerifyOwnership(Task, 'id', { dataSource: 'cold' }) unknownDataSource() {}
    @Get(':id') @VerifyOwnership(Task, 'dto.id') unknownPart() {}
    @Get(':id') @VerifyOwnership(Task, 'body..id') badSource() {}
    @Get() @VerifyOwnership(Task, 'id', { optional: true }) neverAnId() {}
    @Get() @VerifyOwnership(Task) notInRoute(@Param('id') id) {
      return id;
    }
    @Post() @VerifyOwnership(Task) ambiguous(@Query('id') a, @Body('id') b) {
      return [a, b];
    }
    @Get() @IgnoreOwnership() nothingVerified(@VerifiedEntity() task) {
      return task;
    }
    @Get(':a/:b') @VerifyOwnership(Task, 'a') @VerifyOwnership(Task, 'b') twoVerified(
      @VerifiedEntity() task,
    ) {
      return task;
    }
    @VerifyOwnership(Task, '#id', { optional: true }) async defaultId(id = 1) {
      return id;
    }
    @Secured() emptySecured() {}
    @RolesAllowed(undefined) undefinedRole() {}
    @PreAuthorize(undefined) undefinedRule() {}
    @PreAuthorize('') emptyRule() {}
    @PreAuthorize("hasRole('A'") syntax() {}
    @PreAuthorize("hasRoel('A')") unknownFunction() {}
    @PreAuthorize('@rulez.later()') async unknownProvider() {}
    @PreAuthorize('@rules.latre()') async unknownMethod() {}
    @PreAuthorize('returnObject != null') tooEarly() {}
    @PreAuthorize('@rules.later()') cannotWait(): string {
      return 'now';
    }
    @VerifyOwnership(Task, '#id') cannotWaitForRow(id) {
      return id;
    }
    @PreFilter('true') twoLists(a: string[], b: string[]) {
      return [a, b];
    }
    @PreFilter('true', { filterTarget: 'itmes' }) unknownTarget(items) {
      return items;
    }
    @PreAuthorize('false') @HandleAuthorizationDenied(NotAProvider) unknownHandler() {}
    @PreAuthorize('false') property = () => 'open';
    @Get() @PostAuthorize('true') throughResponse(@Res() response) {
      response.end();
    }
  }

  let problems;
  beforeAll(
    async () => ({ problems } = await startupError({ entities, controllers: [Wrong], providers: [Rules] })),
  );

  it.each([
    ['noPolicy', /Tag.*no policy[^]*@Owned/],
    ['noEntity', /not an entity/],
    ['undefinedEntity', /undefined/],
    ['compositeKey', /several columns[^]*order: '…', position: '…'/],
    ['partialKey', /key/],
    ['notUnique', /unique/],
    ['unknownAction', /Did you mean '?read/],
    ['unknownOption', /Did you mean optional/],
    ['unknownDataSource', /no data source named 'cold'/],
    ['unknownPart', /'#dto.id'/],
    ['badSource', /no usable source/],
    ['neverAnId', /finds no 'id'/],
    ['notInRoute', /finds no 'id'/],
    ['ambiguous', /'query.id' or 'body.id'/],
    ['nothingVerified', /no row to give/],
    ['twoVerified', /could mean/],
    ['defaultId', /default value/],
    ['emptySecured', /at least one authority/],
    ['undefinedRole', /at least one role/],
    ['undefinedRule', /needs an expression or a function/],
    ['emptyRule', /empty/],
    ['syntax', /\^/],
    ['unknownFunction', /Did you mean hasRole/],
    ['unknownProvider', /Did you mean @rules/],
    ['unknownMethod', /Did you mean later/],
    ['tooEarly', /returnObject/],
    ['cannotWait', /Make the method async/],
    ['cannotWaitForRow', /Make the method async/],
    ['twoLists', /filterTarget/],
    ['unknownTarget', /Did you mean items/],
    ['unknownHandler', /NotAProvider[^]*providers/],
    ['property', /Make it a method/],
    ['throughResponse', /@Res\(\)/],
  ])('is reported for %s', (method, message) => {
    expect(problems.filter(({ where }) => where === `Wrong.${method}`)).toEqual([
      { where: `Wrong.${method}`, message: expect.stringMatching(message) },
    ]);
  });
});

it("stops for a class's optional check that no method has an id for", async () => {
  @Controller()
  @VerifyOwnership(Task, 'taskID', { optional: true })
  class Misspelt {
    @Get(':taskId') one() {}
  }
  expect((await startupError({ entities, controllers: [Misspelt] })).message).toContain(
    'finds its id on none',
  );
});

it("warns where a class's optional check leaves a path parameter unchecked", async () => {
  @Controller()
  @VerifyOwnership(Task, 'id', { optional: true })
  class Partly {
    @Get() list() {}
    @Get(':id') one() {}
    @Delete(':taskId') remove() {}
  }
  const { logger, close } = await startApplication({ entities, controllers: [Partly] });
  expect(logger.warnings).toEqual([expect.stringMatching(/^Partly\.remove: .*:taskId is not checked/)]);
  await close();
});

it.each([
  [{ hideExistence: 'true' }, 'hideExistence: must be true or false'],
  [{ unannotated: undefined }, 'unannotated: is present but empty'],
  [{ unannotated: 'error' }, "must be 'warn', 'deny' or 'fail'"],
  [{ bypassRoles: [undefined] }, 'bypassRoles: must be a list of role names'],
  [{ publicPaths: [''] }, 'publicPaths: must be a list of paths'],
  [{ pointcuts: [{ match: () => true }] }, 'pointcuts: must be'],
  [{ permissionEvaluator: class Empty {} }, 'Empty has no method hasPermission'],
  [{ jwt: { secret, audience: undefined } }, 'audience'],
  [{ roleHierarchy: ['A > B', 'B > A'] }, 'cycle'],
])('stops for the options %j', async (options, message) => {
  expect((await startupError({ options })).message).toContain(message);
});

it('stops when forRoot is imported twice', async () => {
  const { message } = await startupError({ imports: [OwnershipModule.forRoot({ bypassRoles: ['USER'] })] });
  expect(message).toContain('forRoot is imported more than once');
});

describe('a response cache', () => {
  const imports = [CacheModule.register()];

  it.each([
    ['an argument rule', PreAuthorize('#id == principal.id')],
    ['a post rule', PostAuthorize('returnObject == principal.id')],
    ['a filter', PostFilter('true')],
    ['an id from an argument', VerifyOwnership(Task, '#id')],
  ])('stops start-up over %s', async (_, Rule) => {
    @Controller()
    class Cached {
      @Get(':id') @Rule one(@Param('id') id: string) {
        return id;
      }
    }
    const prepare = async (app) => app.useGlobalInterceptors(await app.resolve(CacheInterceptor));
    const { message } = await startupError({
      entities,
      imports,
      controllers: [Cached],
      providers: [CacheInterceptor],
      prepare,
    });
    expect(message).toMatch(/Cached\.one: CacheInterceptor/);
  });

  it('serves no stranger over rules that the guard settles, or with a key for each caller', async () => {
    @Injectable()
    class CacheByCaller extends CacheInterceptor {
      override trackBy(context) {
        const { user, url } = context.switchToHttp().getRequest();
        return `${user.id} ${url}`;
      }
    }
    let calls = 0;
    @Controller()
    class Cached {
      @Get('tasks/:id')
      @UseInterceptors(CacheInterceptor)
      @VerifyOwnership(Task)
      @PreAuthorize(({ principal }) => principal.id !== 'nobody')
      task() {
        return { calls: ++calls };
      }

      @Get('users/:id') @UseInterceptors(CacheByCaller) @PreAuthorize('#id == principal.id') user(
        @Param('id') id,
      ) {
        return { id };
      }
    }
    const { http, dataSource, logger, close } = await startApplication({
      entities,
      imports,
      controllers: [Cached],
    });
    await dataSource.manager.save(Task, { id: 1, ownerId: 'alice' });
    for (const path of ['/tasks/1', '/users/alice', '/tasks/1']) {
      await http.get(path).set(as('alice')).expect(200);
      await http.get(path).set(as('bob')).expect(403);
    }
    expect(calls).toBe(1);
    await http.get('/users/alice').set(as('alice')).expect(200);
    expect(logger.warnings).toEqual([expect.stringMatching(/^Cached\.user: an interceptor answered before/)]);
    await close();
  });

  it('is warned about over a scoped repository', async () => {
    @Injectable()
    class TasksService {
      constructor(@InjectScopedRepository(Task) readonly tasks) {}
    }
    @Controller()
    class Cached {
      constructor(private readonly service: TasksService) {}
      @Get() @UseInterceptors(CacheInterceptor) @IgnoreOwnership() list() {
        return this.service.tasks.find();
      }
    }
    const { logger, close } = await startApplication({
      entities,
      imports: [...imports, OwnershipModule.forFeature([Task])],
      controllers: [Cached],
      providers: [TasksService],
    });
    expect(logger.warnings).toEqual([expect.stringMatching(/^Cached\.list: CacheInterceptor/)]);
    await close();
  });
});

it('warns when @PostAuthorize is the only check on a write, and for a pointcut that matches nothing', async () => {
  @Controller()
  class Late {
    @Post() @PostAuthorize('true') write() {}
    @Post('checked') @PreAuthorize('#p0 == principal.id') @PostAuthorize('true') checked(_id: string) {}
    @Get() @PostAuthorize('true') read(@Res({ passthrough: true }) response) {
      return response.statusCode;
    }
  }
  const pointcuts = [{ match: () => false, preAuthorize: 'denyAll' }];
  const { logger, close } = await startApplication({ controllers: [Late], options: { pointcuts } });
  expect(logger.warnings).toEqual([
    expect.stringMatching(/^Late\.write: .*write comes first/),
    'pointcuts[0]: It matches no method.',
  ]);
  await close();
});

it('registers the entities of forFeature for autoLoadEntities, in an application with no HTTP server', async () => {
  @Injectable()
  class Job {
    constructor(@InjectScopedRepository(Task) readonly tasks) {}
  }
  @Module({
    imports: [
      TypeOrmModule.forRoot({ type: 'sqljs', autoLoadEntities: true, synchronize: true }),
      OwnershipModule.forRoot(),
      OwnershipModule.forFeature([Task]),
    ],
    providers: [Job],
  })
  class Worker {}
  const app = await NestFactory.createApplicationContext(Worker, { logger: false, abortOnError: false });
  const [context, { tasks }] = [app.get(SecurityContext), app.get(Job)];
  await context.runAs({ id: 'alice' }, () => tasks.save({ id: 1 }));
  expect(await Promise.all(['alice', 'bob'].map((id) => context.runAs({ id }, () => tasks.count())))).toEqual(
    [1, 0],
  );
  await app.close();
});
