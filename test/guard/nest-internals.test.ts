// Each test pins one thing that this package assumes about Nest. When one fails, a new version has moved it.
import { ApolloDriver } from '@nestjs/apollo';
import * as common from '@nestjs/common';
import { Controller, Get, Module } from '@nestjs/common';
import {
  ApplicationConfig,
  ExternalContextCreator,
  ModulesContainer,
  NestFactory,
  RouterModule,
} from '@nestjs/core';
import * as graphql from '@nestjs/graphql';
import { Field, GraphQLModule, ObjectType, Query, ResolveField, Resolver } from '@nestjs/graphql';
import { Ctx, EventPattern, MessagePattern, Payload } from '@nestjs/microservices';
import { WsAdapter } from '@nestjs/platform-ws';
import { ConnectedSocket, MessageBody, SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { firstValueFrom, of } from 'rxjs';
import { WebSocket } from 'ws';
import { describeHandler } from '../../src/guard/handlers/handler.js';
import { openHttpRoutes } from '../../src/guard/attach/open-http-routes.js';
import { isolateContexts } from '../../src/guard/transports/isolate-contexts.js';
import { keepOffFastPath } from '../../src/guard/attach/open-resolvers.js';
import { upgradeRequestOf, watchUpgradeRequests } from '../../src/guard/transports/upgrade-requests.js';
import { bindingsOf, NEST_KEYS, transportOf } from '../../src/method-security/reflection/nest-metadata.js';
import { nestVersion, until } from './transports/support/application.js';
import { post } from './transports/support/graphql.js';

class Enhancer {}
const Custom = common.createParamDecorator(() => undefined);

@Controller('notes')
@common.UseGuards(Enhancer)
@common.UseInterceptors(Enhancer)
@common.UsePipes(common.ValidationPipe)
class Routes {
  @common.Patch(':id')
  edit(
    @common.Req() _request,
    @common.Res({ passthrough: true }) _response,
    @common.Next() _next,
    @common.Body('text', common.ParseIntPipe) _text,
    @common.Query('page') _page,
    @common.Param('id') _id,
    @common.Headers('X-Tenant') _tenant,
    @Custom('name') _custom,
  ) {}

  @common.Sse('news') news() {}
}

@Controller()
class Messages {
  @MessagePattern({ cmd: 'read' }) read(@Payload('id') _id, @Ctx() _context) {}
  @EventPattern('archived') archive() {}
}

@WebSocketGateway()
class Gateway {
  @SubscribeMessage('read') read(@MessageBody('id') _id, @ConnectedSocket() _client) {}
}

@ObjectType()
class Page {
  @Field(() => String, { nullable: true }) title: string;
}

@Resolver(() => Page)
class Pages {
  @Query(() => Page, { name: 'page' }) find() {}
  @graphql.Mutation(() => Page) tear() {}
  @graphql.Subscription(() => Page) torn() {}
  @graphql.ResolveReference() reference() {}
  @ResolveField(() => String)
  line(@graphql.Parent() _page, @graphql.Context() _context, @graphql.Args('n', { type: () => String }) _n) {}
}

describe("Nest's metadata", () => {
  const onClass = (type) => (key) => Reflect.getMetadata(key, type);
  const onMethod = (method) => (key) => Reflect.getMetadata(key, method);
  const onMember = (type, name) => (key) => Reflect.getMetadata(key, type, name);

  class Routed {}
  async function afterRouting(key) {
    @Module({ imports: [Routed, RouterModule.register([{ path: 'admin', module: Routed }])] })
    class Root {}
    const app = await NestFactory.createApplicationContext(Root, { logger: false });
    const { applicationId } = app.get(ModulesContainer);
    await app.close();
    return Reflect.getMetadata(key + applicationId, Routed);
  }
  const graphqlProviders = () => GraphQLModule.forRoot({ driver: ApolloDriver }).providers as any[];

  const pins: Record<keyof typeof NEST_KEYS, [(key: string) => unknown, unknown]> = {
    path: [onClass(Routes), 'notes'],
    method: [onMethod(Routes.prototype.edit), common.RequestMethod.PATCH],
    sse: [onMethod(Routes.prototype.news), true],
    modulePath: [afterRouting, '/admin'],
    arguments: [(key) => Object.keys(onMember(Routes, 'edit')(key)).length, 8],
    passthrough: [onMember(Routes, 'edit'), true],
    guards: [onClass(Routes), [Enhancer]],
    interceptors: [onClass(Routes), [Enhancer]],
    pipes: [onClass(Routes), [common.ValidationPipe]],
    resolverType: [onMethod(Pages.prototype.find), 'Query'],
    resolverName: [onMethod(Pages.prototype.find), 'page'],
    // Nest 11 has no such key, and there the name of the type alone makes a root field.
    resolverOfClass: [onClass(Pages), nestVersion >= 12 ? true : undefined],
    resolveField: [onMethod(Pages.prototype.line), true],
    resolveReference: [onMethod(Pages.prototype.reference), true],
    graphqlOptions: [
      (key) => graphqlProviders().find(({ provide }) => provide === key).useValue.driver,
      ApolloDriver,
    ],
    gateway: [onClass(Gateway), true],
    subscribeMessage: [onMethod(Gateway.prototype.read), true],
    message: [onMethod(Gateway.prototype.read), 'read'],
    patternHandler: [onMethod(Messages.prototype.archive), 2],
    pattern: [onMethod(Messages.prototype.read), [{ cmd: 'read' }]],
  };

  it.each(Object.entries(NEST_KEYS))('keeps %s under %s', async (name, key) => {
    const [read, expected] = pins[name];
    expect(await read(key)).toEqual(expected);
  });

  it.each([
    [Routes, 'edit', 'http', 'PATCH', '/notes/:id'],
    [Routes, 'news', 'http', 'GET', '/notes/news'],
    [Messages, 'read', 'rpc', 'MESSAGE', '{"cmd":"read"}'],
    [Messages, 'archive', 'rpc', 'EVENT', 'archived'],
    [Gateway, 'read', 'ws', 'WS', 'read'],
    [Pages, 'find', 'graphql', 'QUERY', 'page'],
    [Pages, 'tear', 'graphql', 'MUTATION', 'tear'],
    [Pages, 'torn', 'graphql', 'SUBSCRIPTION', 'torn'],
    [Pages, 'line', 'graphql', 'FIELD', 'line'],
    [Pages, 'reference', 'graphql', 'REFERENCE', 'reference'],
  ])('describes %p.%s as %s %s %s', (type, key, transport, method, path) => {
    expect(describeHandler(type.prototype, key, transportOf(type.prototype, key))).toMatchObject({
      transport,
      method,
      paths: [path],
    });
  });

  it('numbers the parts that parameters bind', () => {
    const parts = (type, key, transport) =>
      bindingsOf(type.prototype, key, transport).map(({ part, name }) =>
        [part, name].filter(Boolean).join('.'),
      );
    expect(parts(Routes, 'edit', 'http')).toEqual([
      ...['request', 'response', 'response'],
      ...['body.text', 'query.page', 'params.id', 'headers.x-tenant', ''],
    ]);
    expect(bindingsOf(Routes.prototype, 'edit')[3].pipes).toEqual([common.ParseIntPipe]);
    expect(parts(Pages, 'line', 'graphql')).toEqual(['parent', 'request', 'body.n']);
    expect(parts(Gateway, 'read', 'ws')).toEqual(['body.id', '']);
    expect(parts(Messages, 'read', 'rpc')).toEqual(['body.id', '']);
  });
});

describe('a Nest application without this package', () => {
  let app;
  const create = async (metadata) => {
    @Module(metadata)
    class Root {}
    app = await NestFactory.create(Root, { logger: false, abortOnError: false, forceCloseConnections: true });
  };
  const listen = async () => (await app.listen(0, '127.0.0.1'), app.getUrl());
  afterEach(() => app.close());

  it("registers routes through its adapter's methods, and reads the list of global guards that it hands out", async () => {
    @Controller()
    class Hello {
      @Get() hello() {
        calls.push('handler');
      }
    }
    const calls = [];
    const guard = (name) => ({ canActivate: () => calls.push(name) > 0 });
    await create({ controllers: [Hello] });
    app.useGlobalGuards(guard('first'), guard('second'));
    app.get(ApplicationConfig).getGlobalGuards().reverse();
    openHttpRoutes(app.getHttpAdapter(), {
      open: (_transport, _incoming, run) => (calls.push('open'), run()),
    } as never);
    await fetch(await listen());
    expect(calls).toEqual(['open', 'second', 'first', 'handler']);
  });

  it("takes a class's interceptor from its module's injectables, for a hybrid application's microservice too", async () => {
    @Controller()
    class Pings {
      @MessagePattern('ping') ping() {
        return 'from the handler';
      }
    }
    await create({ controllers: [Pings] });
    const module = [...app.get(ModulesContainer).values()].find(({ controllers }) => controllers.has(Pings));
    Reflect.defineMetadata(NEST_KEYS.interceptors, [Enhancer], Pings);
    module.addInjectable(
      { provide: Enhancer, useValue: { intercept: () => of('from the interceptor') } },
      'interceptor',
    );

    const handlers = new Map();
    app.connectMicroservice({
      strategy: { addHandler: (name, handler) => handlers.set(name, handler), close() {} },
    });
    expect(await firstValueFrom(await handlers.get('ping')({}, {}))).toBe('from the interceptor');
  });

  it("shows a plain WebSocket's upgrade request to the adapter's connection callback", async () => {
    const clients = [];
    @WebSocketGateway()
    class Door {
      handleConnection(client) {
        clients.push(client);
      }
    }
    await create({ providers: [Door] });
    watchUpgradeRequests(app.get(ApplicationConfig));
    app.useWebSocketAdapter(new WsAdapter(app));
    const socket = new WebSocket((await listen()).replace('http', 'ws'), {
      headers: { authorization: 'Bearer x' },
    });
    await until(() => clients.length === 1 && socket.readyState === WebSocket.OPEN);
    socket.terminate();
    expect((upgradeRequestOf(clients[0]) as any).headers.authorization).toBe('Bearer x');
  });

  describe('that serves GraphQL', () => {
    @ObjectType()
    class Shelf {
      @Field(() => String, { nullable: true }) title: string;
    }
    const calls = [];

    @Resolver(() => Shelf)
    class Shelves {
      @Query(() => [Shelf]) shelves() {
        return [{}, {}];
      }
      @ResolveField(() => String) direct() {
        return 'direct';
      }
      @ResolveField(() => String) diverted(...args) {
        calls.push(args);
        return 'diverted';
      }
    }
    keepOffFastPath(describeHandler(Shelves.prototype, 'diverted', 'graphql'));
    const createWith = (options = {}) =>
      create({
        imports: [GraphQLModule.forRoot({ driver: ApolloDriver, autoSchemaFile: true, ...options })],
        providers: [Shelves],
      });
    const query = { query: '{ shelves { diverted } }' };
    beforeEach(() => void (calls.length = 0));

    it('makes resolvers with ExternalContextCreator, but for fields with no decorated parameter', async () => {
      await createWith();
      const creator = app.get(ExternalContextCreator);
      const original = creator.create.bind(creator);
      const made = {};
      creator.create = (...args) => {
        const [instance, method, name, , , , , enhancers, transport] = args;
        made[name] = [
          instance instanceof Shelves,
          method === Shelves.prototype[name],
          enhancers?.interceptors,
          transport,
        ];
        return original(...args);
      };
      await app.init();
      expect(made).toEqual({
        shelves: [true, true, undefined, 'graphql'],
        diverted: [true, true, false, 'graphql'],
      });
    });

    it('gives each field its own info, and each execution its own variables', async () => {
      await createWith();
      const url = await listen();
      await post(url, undefined, query);
      await post(url, undefined, query);
      expect(calls.map((args) => args.length)).toEqual([4, 4, 4, 4]);
      const infos = calls.map((args) => args[3]);
      expect(new Set(infos).size).toBe(4);
      expect(new Set(infos.map(({ variableValues }) => variableValues)).size).toBe(2);
    });

    it("takes the context from the options that the driver's mergeDefaultOptions is given", async () => {
      const context = { greeting: 'hello' };
      await createWith({ context });
      const driver = app.get(graphql.AbstractGraphQLDriver);
      const merge = driver.mergeDefaultOptions.bind(driver);
      let given;
      driver.mergeDefaultOptions = (options) => ((given = options.context), merge(options));
      isolateContexts(app.get(ModulesContainer));
      await post(await listen(), 'Bearer x', query);

      expect(given()).toEqual(context);
      expect(given()).not.toBe(context);
      expect(calls[0][2].greeting).toBe('hello');
      expect(calls[0][2].req.headers.authorization).toBe('Bearer x');
    });
  });
});
