import { ApolloDriver } from '@nestjs/apollo';
import { CacheInterceptor, CacheKey, CacheModule } from '@nestjs/cache-manager';
import {
  applyDecorators,
  Controller,
  Get,
  Injectable,
  Param,
  Patch,
  Post,
  Scope,
  UseGuards,
  UseInterceptors,
} from '@nestjs/common';
import { APP_INTERCEPTOR } from '@nestjs/core';
import { GraphQLModule, Query, Resolver } from '@nestjs/graphql';
import { ClientProxyFactory, MessagePattern } from '@nestjs/microservices';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import {
  auditRoutes,
  AuthorizeReturnObject,
  IgnoreOwnership,
  OwnershipGuard,
  PostAuthorize,
  PreAuthorize,
  Public,
  RolesAllowed,
  Scoped,
  VerifyOwnership,
} from 'nestjs-ownership';
import { firstValueFrom } from 'rxjs';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import { as, startApplication, startupError } from '../support/application.js';
import { tcp } from '../guard/transports/support/microservices.js';

const OnlyItsOwner = () => PostAuthorize('returnObject.owner == authentication.name');
const placesOf = (texts) => texts.map((text) => text.split(':')[0]);

let started;
afterEach(async () => {
  await started?.close();
  started = undefined;
});

describe('a cache whose key lacks the caller', () => {
  const Cached = (key: any = 'report') => applyDecorators(UseInterceptors(CacheInterceptor), CacheKey(key));

  it('stops start-up over a post rule on every transport, but not over a role rule or with a key function', async () => {
    class PostCache extends CacheInterceptor {
      protected override allowedMethods = ['POST'];
    }
    class EagerCache extends CacheInterceptor {
      protected override isRequestCacheable() {
        return true;
      }
    }
    @Controller()
    class Routes {
      @Post('a') @Cached() @OnlyItsOwner() post() {}
      @MessagePattern('b') @Cached() @OnlyItsOwner() message() {}
      @Post('c') @UseInterceptors(PostCache) @OnlyItsOwner() allowedMethod() {}
      @Post('d') @UseInterceptors(EagerCache) @OnlyItsOwner() anyMethod() {}
      @Post('e') @Cached() @RolesAllowed('USER') role() {}
      @Post('f') @Cached((context) => context.getArgByIndex(0).user.id) @OnlyItsOwner() ownKey() {}
      @Post('g') @UseInterceptors(CacheInterceptor) @OnlyItsOwner() neverCached() {}
    }
    @Resolver()
    class Fields {
      @Query(() => String) @Cached() @OnlyItsOwner() query() {}
    }
    @WebSocketGateway()
    class Events {
      @SubscribeMessage('h') @Cached() @OnlyItsOwner() event() {}
    }
    const { problems } = await startupError({
      imports: [
        CacheModule.register(),
        GraphQLModule.forRoot({ driver: ApolloDriver, autoSchemaFile: true }),
      ],
      controllers: [Routes],
      providers: [Fields, Events],
    });
    expect(problems.map(({ where }) => where)).toEqual([
      ...['Routes.post', 'Routes.message', 'Routes.allowedMethod', 'Routes.anyMethod'],
      ...['Fields.query', 'Events.event'],
    ]);
  });

  it('stops start-up as a request-scoped global interceptor too', async () => {
    @Injectable({ scope: Scope.REQUEST })
    class RequestCache extends CacheInterceptor {}
    @Controller()
    class Routes {
      @Get() @OnlyItsOwner() report() {}
    }
    const providers = [{ provide: APP_INTERCEPTOR, useClass: RequestCache }];
    const { problems } = await startupError({
      imports: [CacheModule.register()],
      controllers: [Routes],
      providers,
    });
    expect(problems).toEqual([
      { where: 'Routes.report', message: expect.stringContaining('CacheInterceptor') },
    ]);
  });
});

it('warns of a write whose row only @PostAuthorize judges, whatever role it needs', async () => {
  @Entity()
  class Note {
    @PrimaryColumn('int') id: number;
    @Column('varchar') ownerId: string;
  }
  @Controller()
  @RolesAllowed('USER')
  class Notes {
    @Patch('a/:id') @OnlyItsOwner() late() {}
    @Patch('b/:id') @VerifyOwnership(Note) @OnlyItsOwner() verified(@Param('id') _id: string) {}
    @Patch('c/:id') @Scoped() @OnlyItsOwner() scoped() {}
  }
  started = await startApplication({ entities: [Note], controllers: [Notes] });
  expect(started.logger.warnings).toEqual([expect.stringMatching(/^Notes\.late: .*write comes first/)]);
});

it('does not take @AuthorizeReturnObject() for a rule on who may call', async () => {
  @Controller()
  @AuthorizeReturnObject()
  class Accounts {
    @Get('undecided') undecided() {}
    @Get('decided') @RolesAllowed('USER') decided() {}
  }
  started = await startApplication({ controllers: [Accounts], options: { unannotated: 'deny' } });
  await started.http
    .get('/undecided')
    .set(as('bob', { roles: ['USER'] }))
    .expect(403);
  await started.http
    .get('/decided')
    .set(as('bob', { roles: ['USER'] }))
    .expect(200);
  expect(auditRoutes(started.app).map(({ status }) => status)).toEqual(['unannotated', 'rule']);
  expect(placesOf(started.logger.warnings)).toEqual(['Accounts.undecided']);
});

describe('with globalGuard: false', () => {
  @Controller()
  @IgnoreOwnership()
  class Rates {
    @Get('bare') bare() {}
    @Get('guarded') @UseGuards(OwnershipGuard) guarded() {}
    @Get('ruled') @RolesAllowed('USER') ruled() {}
    @Get('open') @Public() open() {}
  }
  const setup = { controllers: [Rates], options: { globalGuard: false } };

  it('warns of exactly the handlers that answer with no caller and do not say so', async () => {
    started = await startApplication(setup);
    expect(started.logger.warnings).toEqual([
      expect.stringMatching(/^Rates\.bare: No OwnershipGuard covers it/),
    ]);
    const statusOf = async (path) => (await started.http.get(path)).status;
    expect(await Promise.all(['/bare', '/guarded', '/ruled'].map(statusOf))).toEqual([200, 401, 401]);
  });

  it('does not warn once the application has made the guard global', async () => {
    started = await startApplication({
      ...setup,
      prepare: (app) => app.useGlobalGuards(app.get(OwnershipGuard)),
    });
    expect(started.logger.warnings).toEqual([]);
    await started.http.get('/bare').expect(401);
  });
});

it('audits a method once for each transport that it serves', async () => {
  @Controller()
  class Rates {
    @Get('rates') @MessagePattern('rates') @RolesAllowed('USER') rates() {}
  }
  @Resolver()
  @WebSocketGateway()
  class Quotes {
    @Query(() => String) @SubscribeMessage('quotes') @IgnoreOwnership() quotes() {}
  }
  started = await startApplication({ controllers: [Rates], providers: [Quotes] });
  expect(auditRoutes(started.app).map(({ method, path, status }) => `${method} ${path} ${status}`)).toEqual([
    'GET /rates rule',
    'MESSAGE rates rule',
    'WS quotes ignored',
    'QUERY quotes ignored',
  ]);
});

describe.each([true, false])(
  'a route under publicPaths that is a message too, with globalGuard: %s,',
  (globalGuard) => {
    @Controller()
    @RolesAllowed('USER')
    @OnlyItsOwner()
    class Rates {
      @Get('rates') @MessagePattern('rates') rates() {
        return { owner: 'alice' };
      }
      @Get('rates/own') @MessagePattern('own') @PreAuthorize('permitAll') own() {
        return { owner: 'alice' };
      }
    }
    @Controller()
    class Quotes {
      @Get('rates/quotes') @MessagePattern('quotes') quotes() {
        return 'quotes';
      }
    }
    let client, server;
    beforeEach(async () => {
      started = await startApplication({
        controllers: [Rates, Quotes],
        options: { publicPaths: ['/rates/**'], unannotated: 'deny', globalGuard },
        prepare: (app) => (server = app.connectMicroservice(tcp.server)),
      });
      await started.app.startAllMicroservices();
      client = ClientProxyFactory.create(tcp.client(server) as any);
    });
    afterEach(() => client.close());
    const send = (pattern, headers = {}) =>
      firstValueFrom(client.send(pattern, headers)).catch(({ statusCode }) => statusCode);

    it("is public over HTTP, and keeps its class's rules as a message, in any order", async () => {
      const roles = ['USER'];
      for (const [path, pattern] of [
        ['/rates', 'rates'],
        ['/rates/own', 'own'],
      ]) {
        for (const headers of [{}, as('bob')]) {
          await started.http.get(path).set(headers).expect(200, { owner: 'alice' });
          expect(await send(pattern, as('bob', { roles }))).toBe(403);
          expect(await send(pattern, as('alice'))).toBe(403);
          expect(await send(pattern)).toBe(401);
          expect(await send(pattern, as('alice', { roles }))).toEqual({ owner: 'alice' });
        }
      }
    });

    it('needs an annotation for the message alone', async () => {
      await started.http.get('/rates/quotes').expect(200);
      expect([await send('quotes'), await send('quotes', as('alice'))]).toEqual([401, 403]);
      expect(started.logger.warnings).toEqual([
        expect.stringMatching(/^Quotes.quotes: MESSAGE quotes has no rule/),
      ]);
      expect(
        auditRoutes(started.app).map(({ method, path, status }) => `${method} ${path} ${status}`),
      ).toEqual([
        ...['GET /rates public', 'MESSAGE rates rule', 'GET /rates/own public', 'MESSAGE own rule'],
        ...['GET /rates/quotes public', 'MESSAGE quotes unannotated'],
      ]);
    });
  },
);
