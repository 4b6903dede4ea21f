import { ApolloDriver } from '@nestjs/apollo';
import { CacheInterceptor, CacheModule } from '@nestjs/cache-manager';
import { Controller, Get, Injectable, Module, Scope, UseGuards, UseInterceptors } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import {
  Field,
  GraphQLModule,
  ObjectType,
  Query,
  ResolveField,
  Resolver,
  Subscription,
} from '@nestjs/graphql';
import { PassportStrategy } from '@nestjs/passport';
import DataLoader from 'dataloader';
import {
  CurrentUser,
  IgnoreOwnership,
  OwnershipGuard,
  PreAuthorize,
  Public,
  RolesAllowed,
  RunAsSystem,
  Scoped,
} from 'nestjs-ownership';
import { withoutSecurity } from 'nestjs-ownership/testing';
import { ExtractJwt, Strategy } from 'passport-jwt';
import { as, secret, startApplication } from '../support/application.js';
import { servedHandler, whereAmI, whereAmILater } from '../support/store.js';
import { serveForOneTest } from './transports/support/application.js';
import { bearer, granted, refused } from './transports/support/assertions.js';
import { plainWs, socketIo } from './transports/support/gateways.js';
import { fieldResolvers, post, queries, socketClient, subscriptions } from './transports/support/graphql.js';
import { express, expressEvents, fastify } from './transports/support/http.js';
import { microservice, tcp } from './transports/support/microservices.js';

class Launcher {
  @Scoped()
  scoped<T>(work: () => T) {
    return work();
  }
}

describe('a scoped handler', () => {
  const serve = serveForOneTest();
  const messages = [
    socketIo,
    plainWs,
    microservice(tcp),
    microservice(tcp, 'hybrid, started before app.init()'),
  ];
  const transports: any[] = [
    express,
    fastify,
    expressEvents,
    queries,
    fieldResolvers,
    subscriptions,
    ...messages,
  ];

  it.each(transports)(
    'has its pipes and interceptors scoped, but not its guards, on $name',
    async (transport) => {
      const { Handlers, Handler, answer = (value) => value } = transport;
      const seen: Record<string, string> = {};
      const guard = { canActivate: async () => Boolean((seen.guard = await whereAmILater())) };
      const interceptor = { intercept: (_context, next) => ((seen.interceptor = whereAmI()), next.handle()) };
      const pipe = { transform: () => (seen.pipe = whereAmI()) };

      @Handlers(Scope.DEFAULT)
      class Handled {
        @Handler('scoped')
        @Scoped()
        @UseGuards(OwnershipGuard, guard)
        @UseInterceptors(interceptor)
        async scoped(@CurrentUser('id', pipe) _caller) {
          return answer(`${await whereAmILater()} in ${servedHandler().name}`);
        }

        @Handler('plain')
        @IgnoreOwnership()
        async plain() {
          return answer(await whereAmILater());
        }
      }
      // A server's sockets inherit the context in which it was started, and its calls must not.
      const api = await withoutSecurity(() =>
        new Launcher().scoped(() => serve(transport, Handled, { options: { scope: 'report' } })),
      );
      const alice = await api.connect(bearer('alice'));
      expect(await alice.call('scoped')).toEqual(granted('alice scoped in Handled.scoped'));
      // By default Nest runs no guard or interceptor for a field resolver.
      const enhancers = transport === fieldResolvers ? {} : { guard: 'alice', interceptor: 'alice scoped' };
      expect(seen).toEqual({ ...enhancers, pipe: 'alice scoped' });
      expect(await alice.call('plain')).toEqual(granted('alice'));
      if (transport !== fieldResolvers) expect(await api.call(undefined, 'scoped')).toEqual(refused(401));
    },
  );
});

describe.each([
  ['by default', {}, {}],
  ['with fieldResolverEnhancers', { fieldResolverEnhancers: ['guards', 'interceptors'] }, {}],
  ['with no global guard', {}, { globalGuard: false }],
])('GraphQL field resolvers, %s', (_name, settings: object, options: object) => {
  let started;
  beforeAll(async () => {
    const module = GraphQLModule.forRoot({
      driver: ApolloDriver,
      autoSchemaFile: true,
      subscriptions: { 'graphql-ws': true },
      ...settings,
    });
    started = await startApplication({ imports: [module], providers: [ShelvesResolver], options });
  });
  afterAll(() => started.close());

  it('are scoped beneath a scoped field, at any depth and in batches, and not beside it', async () => {
    const query = `{
      scoped { where batched next { where } }
      plain { where next { where } scopedNext { where } }
      again: plain { scoped: next { where } }
    }`;
    const scoped = { where: 'alice scoped', batched: 'alice scoped', next: { where: 'alice scoped' } };
    const plain = { where: expect.not.stringContaining('scoped') };
    expect((await post(started.url, bearer('alice'), { query })).data).toEqual({
      scoped: [scoped, scoped],
      plain: { ...plain, next: plain, scopedNext: { where: 'alice scoped' } },
      again: { scoped: plain },
    });
  });

  it("are scoped for a scoped subscription's events", async () => {
    const client = socketClient(started.url, { authorization: bearer('bob') });
    const { value } = await client.iterate({ query: 'subscription { shelved { where } }' }).next();
    await client.dispose();
    expect(value.data).toEqual({ shelved: { where: 'bob scoped' } });
  });
});

@ObjectType()
class Shelf {
  @Field(() => String, { nullable: true }) label: string;
}

@Resolver(() => Shelf)
class ShelvesResolver {
  private readonly loader = new DataLoader(async (keys) => keys.map(whereAmI), { cache: false });

  @Query(() => [Shelf])
  @Scoped()
  scoped() {
    return [{}, {}];
  }

  @Query(() => Shelf)
  @PreAuthorize('isAuthenticated()')
  plain() {
    return {};
  }

  @Subscription(() => Shelf)
  @Scoped()
  async *shelved() {
    yield { shelved: {} };
  }

  @ResolveField(() => String)
  where() {
    return whereAmILater();
  }

  @ResolveField(() => String)
  batched() {
    return this.loader.load(0);
  }

  @ResolveField(() => Shelf)
  next() {
    return {};
  }

  @ResolveField(() => Shelf)
  @Scoped()
  scopedNext() {
    return {};
  }
}

describe('the stages of a request', () => {
  let seen: Record<string, unknown>;
  const note = (stage) => async () => Boolean((seen[stage] = await whereAmILater()));

  @Injectable()
  class AccountStrategy extends PassportStrategy(Strategy, 'account') {
    constructor() {
      super({ secretOrKey: secret, jwtFromRequest: ExtractJwt.fromAuthHeaderAsBearerToken() });
    }

    async validate({ sub }) {
      await note('strategy')();
      return { id: sub };
    }
  }

  @Injectable()
  class Plans {
    paid = note('provider');
  }

  @RunAsSystem()
  class TenantMiddleware {
    use(_request, _response, next) {
      seen.systemMiddleware = whereAmI();
      next();
    }
  }

  @RunAsSystem()
  class LoggingInterceptor {
    intercept(_context, next) {
      seen.systemInterceptor = whereAmI();
      return next.handle();
    }
  }

  @Controller()
  @UseGuards({ canActivate: note('laterGuard') })
  class PagesController {
    @Get('paid')
    @Scoped()
    @PreAuthorize('@plans.paid()')
    paid() {
      return whereAmI();
    }

    @Get('open')
    @Public()
    @UseInterceptors(CacheInterceptor)
    open() {
      return { where: whereAmI(), served: servedHandler() };
    }

    @Get('logged')
    @PreAuthorize(({ request }) => request.headers['x-allowed'] === 'yes')
    @UseInterceptors(LoggingInterceptor)
    logged() {
      return { where: whereAmI(), served: servedHandler() };
    }

    @Get('system')
    @RunAsSystem()
    @RolesAllowed('ADMIN')
    system() {
      return whereAmI();
    }
  }

  @Module({ imports: [CacheModule.register()], controllers: [PagesController] })
  class PagesModule {
    configure(consumer) {
      const later = (_request, _response, next) => ((seen.middleware = whereAmI()), next());
      consumer.apply(TenantMiddleware, later).forRoutes(PagesController);
    }
  }

  let started;
  beforeAll(async () => {
    const identify = async (user) =>
      (await note('identify')()) && { ...user, roles: [user.id.toUpperCase()] };
    const onDecision = () => void (seen.onDecision = whereAmI());
    started = await startApplication({
      imports: [PagesModule],
      providers: [
        AccountStrategy,
        Plans,
        { provide: APP_GUARD, useValue: { canActivate: note('earlierGuard') } },
      ],
      options: { jwt: undefined, strategies: ['account'], scope: 'always', identify, onDecision },
    });
  });
  beforeEach(() => void (seen = {}));
  afterAll(() => started.close());

  it('trusts the code that decides, and none of what comes after it', async () => {
    await started.http.get('/paid').set(as('alice')).expect(200, 'alice scoped');
    expect(seen).toEqual({
      systemMiddleware: 'nobody system',
      middleware: 'none',
      earlierGuard: 'none',
      strategy: 'none trusted',
      identify: 'none trusted',
      provider: 'alice trusted',
      onDecision: 'alice trusted',
      laterGuard: 'alice',
    });
  });

  it('gives a public route and its guards an anonymous caller, and says that it is cached', async () => {
    const served = { name: 'PagesController.open', isCachedForAll: true };
    await started.http.get('/open').expect(200, { where: 'nobody', served });
    expect(seen.laterGuard).toBe('nobody');
  });

  it('lifts nothing for the handler behind an interceptor that runs as the system', async () => {
    const served = { name: 'PagesController.logged', isCachedForAll: false };
    await started.http.get('/logged').set(as('bob')).expect(403);
    await started.http
      .get('/logged')
      .set(as('bob'))
      .set('x-allowed', 'yes')
      .expect(200, { where: 'bob', served });
    expect(seen.systemInterceptor).toBe('bob system');
  });

  it('judges the caller of a handler that runs as the system', async () => {
    await started.http.get('/system').set(as('bob')).expect(403);
    await started.http.get('/system').set(as('admin')).expect(200, 'admin system');
  });
});
