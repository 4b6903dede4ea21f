import { ApolloDriver } from '@nestjs/apollo';
import { Controller, Get, Injectable, Post, Scope } from '@nestjs/common';
import { Field, GraphQLModule, Mutation, ObjectType, Query, ResolveField, Resolver } from '@nestjs/graphql';
import { PassportStrategy } from '@nestjs/passport';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import jwt from 'jsonwebtoken';
import { auditRoutes, AuthenticateWith, CurrentUser, IgnoreOwnership, Public } from 'nestjs-ownership';
import { describeAuthorization } from 'nestjs-ownership/swagger';
import { ExtractJwt, Strategy } from 'passport-jwt';
import { Strategy as PasswordStrategy } from 'passport-local';
import { as, startApplication, startupError, token } from '../support/application.js';
import { serveForOneTest, until } from './transports/support/application.js';
import { bearer, granted, refused } from './transports/support/assertions.js';
import { socketIo } from './transports/support/gateways.js';
import { post, socketClient, subscriptions } from './transports/support/graphql.js';
import { expressEvents } from './transports/support/http.js';
import { microservice, tcp } from './transports/support/microservices.js';

const refreshSecret = 'a secret that signs refresh tokens and nothing else';
const refreshing = { authorization: `Bearer ${jwt.sign({ sub: 'alice' }, refreshSecret)}` };
const stale = { authorization: `Bearer ${token({ sub: 'alice' }, { expiresIn: -60 })}` };

@Injectable()
class RefreshStrategy extends PassportStrategy(Strategy, 'jwt-refresh') {
  constructor() {
    super({ secretOrKey: refreshSecret, jwtFromRequest: ExtractJwt.fromAuthHeaderAsBearerToken() });
  }

  validate({ sub }) {
    return { id: sub };
  }
}

@Injectable()
class LocalStrategy extends PassportStrategy(PasswordStrategy) {
  validate(username, password) {
    return password === 'open sesame' ? { id: username } : null;
  }
}

@Controller()
@IgnoreOwnership()
class AuthController {
  @Post('refresh')
  @AuthenticateWith('jwt-refresh')
  refresh(@CurrentUser('id') id) {
    return id;
  }

  @Post('login')
  @AuthenticateWith('local')
  login(@CurrentUser('id') id) {
    return id;
  }

  @Post('sign-up')
  @Public({ ignoreCredentials: true })
  signUp(@CurrentUser('id') id) {
    return id ?? 'nobody';
  }

  @Get('me')
  me(@CurrentUser('id') id) {
    return id;
  }
}

@Controller('partner')
@AuthenticateWith('jwt-refresh', 'local')
class PartnerController {
  @Post('undecided') undecided() {}
  @Get('open') @Public() open() {}
  @Get('status') @Public({ ignoreCredentials: true }) status() {}
}

@Controller('open')
@Public()
class OpenController {
  @Post('login') @AuthenticateWith('local') login() {}
  @Post('either') @AuthenticateWith('local') @Public() either() {}
  @Post('other') other() {}
}

@Controller('blind')
@Public({ ignoreCredentials: true })
class BlindController {
  @Post('login') @AuthenticateWith('local') login() {}
  @Post('other') other() {}
}

@Controller('listed')
class ListedController {
  @Post('login') @AuthenticateWith('local') login() {}
  @Post('other') other() {}
}

@Public()
class OpenBase {
  @Post('login') login() {}
  @Post('other') @Public() other() {}
}

@Controller('closed')
@AuthenticateWith('local')
class ClosedController extends OpenBase {}

@Controller('heir')
class HeirController extends AuthController {
  @Post('refresh')
  override refresh(id) {
    return id;
  }
}

@ObjectType()
class Session {
  @Field(() => String, { nullable: true }) label: string;
}

@Resolver(() => Session)
@IgnoreOwnership()
class SessionResolver {
  @Query(() => String) version() {}

  @Mutation(() => Session)
  @AuthenticateWith('jwt-refresh')
  refresh() {
    return {};
  }

  @Mutation(() => Session)
  @Public({ ignoreCredentials: true })
  signUp() {
    return {};
  }

  @Mutation(() => Session, { nullable: true })
  rename() {
    return {};
  }

  @ResolveField(() => String)
  who(@CurrentUser('id') id) {
    return id ?? 'nobody';
  }

  @ResolveField(() => String, { nullable: true })
  @AuthenticateWith('jwt-refresh')
  accessToken() {
    return 'a new token';
  }
}

const start = (options, graphql = {}) =>
  startApplication({
    imports: [GraphQLModule.forRoot({ driver: ApolloDriver, autoSchemaFile: true, ...graphql })],
    controllers: [
      AuthController,
      PartnerController,
      HeirController,
      OpenController,
      BlindController,
      ListedController,
      ClosedController,
    ],
    providers: [RefreshStrategy, LocalStrategy, SessionResolver],
    options,
  });

describe("beside the module's tokens", () => {
  let started;
  beforeAll(async () => void (started = await start({ publicPaths: ['/listed/**'] })));
  afterAll(() => started.close());

  it('a refresh token opens only the refresh route, and an access token does not open it', async () => {
    const { http } = started;
    await http.post('/refresh').set(refreshing).expect(201, 'alice');
    await http.get('/me').set(refreshing).expect(401);
    await http.get('/me').set(as('alice')).expect(200, 'alice');
    await http.post('/refresh').set(as('alice')).expect(401);
    await http.post('/refresh').expect(401);
  });

  it('a stale token blocks neither log-in nor a route that ignores credentials', async () => {
    const { http } = started;
    await http
      .post('/login')
      .set(stale)
      .send({ username: 'bob', password: 'open sesame' })
      .expect(201, 'bob');
    await http.post('/login').set(as('bob')).send({ username: 'bob', password: 'guess' }).expect(401);
    await http.post('/sign-up').set(stale).expect(201, 'nobody');
    await http.post('/sign-up').set(as('alice')).expect(201, 'nobody');
    await http.get('/me').set(stale).expect(401);
  });

  it("a class's strategies hold for its public routes, and a method's for its override", async () => {
    const { http } = started;
    await http.get('/partner/open').set(refreshing).expect(200);
    await http.get('/partner/open').set(as('alice')).expect(401);
    await http.get('/partner/status').set(as('alice')).expect(200);
    await http.post('/heir/refresh').set(refreshing).expect(201);
    await http.post('/heir/refresh').set(as('alice')).expect(401);
  });

  it.each(['/open', '/blind', '/listed', '/closed'])(
    'strategies need a caller, though something wider is public: %s',
    async (prefix) => {
      const logIn = (password) => started.http.post(`${prefix}/login`).send({ username: 'bob', password });
      await logIn('guess').expect(401);
      await logIn('open sesame').expect(201);
      await started.http.post(`${prefix}/other`).expect(201);
      expect(auditRoutes(started.app).find(({ path }) => path === `${prefix}/login`).status).toBe(
        'unannotated',
      );
    },
  );

  it('a @Public() beside the strategies makes their caller optional', () =>
    started.http.post('/open/either').expect(201));

  it("a field resolver's own strategies need a caller, also beneath a public field", async () => {
    const ask = async (authorization) =>
      (await post(started.url, authorization, { query: 'mutation { signUp { accessToken } }' })).data.signUp;
    expect(await ask(undefined)).toEqual({ accessToken: null });
    expect(await ask(refreshing.authorization)).toEqual({ accessToken: 'a new token' });
  });

  it("a GraphQL field's source holds beneath it, and not beside it", async () => {
    const ask = async ({ authorization }, fields) =>
      (await post(started.url, authorization, { query: `mutation { ${fields} }` })).data;
    expect(await ask(refreshing, 'refresh { who } rename { who }')).toEqual({
      refresh: { who: 'alice' },
      rename: null,
    });
    expect(await ask(as('bob'), 'rename { who } refresh { who }')).toBeNull();
    expect(await ask(stale, 'signUp { who }')).toEqual({ signUp: { who: 'nobody' } });
    expect(await ask(as('bob'), 'signUp { who } rename { who }')).toEqual({
      signUp: { who: 'nobody' },
      rename: { who: 'bob' },
    });
  });

  it('the audit shows the source, which is no annotation', () => {
    const shown = (path) =>
      auditRoutes(started.app)
        .filter((it) => it.path === path)
        .map((it) => [it.status, ...it.rules]);
    expect(shown('/refresh')).toEqual([['ignored', "@AuthenticateWith('jwt-refresh')"]]);
    expect(shown('/sign-up')).toEqual([['public', '@Public({ ignoreCredentials: true })']]);
    expect(shown('/partner/undecided')).toEqual([
      ['unannotated', "@AuthenticateWith('jwt-refresh', 'local')"],
    ]);
  });

  it('OpenAPI gives a strategy a scheme of its own, and a password none', () => {
    const describe = (builder) =>
      describeAuthorization(started.app, SwaggerModule.createDocument(started.app, builder.build()));
    const { paths, components } = describe(new DocumentBuilder());
    expect(Object.keys(components.securitySchemes)).toEqual(['bearer', 'jwt-refresh']);
    expect(paths['/me'].get.security).toEqual([{ bearer: [] }]);
    expect(paths['/refresh'].post.security).toEqual([{ 'jwt-refresh': [] }]);
    expect(paths['/partner/open'].get.security).toEqual([{}, { 'jwt-refresh': [] }]);
    expect([paths['/login'].post.security, paths['/sign-up'].post.security]).toEqual([undefined, undefined]);
    expect(Object.keys(paths['/login'].post.responses)).toEqual(['201', '401']);
    expect(Object.keys(paths['/sign-up'].post.responses)).toEqual(['201']);

    const declared = describe(
      new DocumentBuilder().addBasicAuth(undefined, 'local').addSecurityRequirements('bearer'),
    );
    expect(declared.paths['/login'].post.security).toEqual([{ local: [] }]);
    expect(declared.paths['/sign-up'].post.security).toEqual([]);
  });
});

it("does not let a strategy's caller pass for request.user on the next GraphQL field", async () => {
  const started = await start({ jwt: undefined });
  try {
    const query = 'mutation { refresh { who } rename { who } }';
    const { data } = await post(started.url, refreshing.authorization, { query });
    expect(data).toEqual({ refresh: { who: 'alice' }, rename: null });
  } finally {
    await started.close();
  }
});

it("does not let a strategy's caller pass for the user of a graphql-ws connection", async () => {
  const context = ({ extra }) => ({ req: extra.request });
  const started = await start({ jwt: undefined }, { context, subscriptions: { 'graphql-ws': true } });
  const client = socketClient(started.url, refreshing);
  try {
    const { value } = await client.iterate({ query: 'mutation { refresh { who } rename { who } }' }).next();
    expect(value.data).toEqual({ refresh: { who: 'alice' }, rename: null });
  } finally {
    await client.dispose();
    await started.close();
  }
});

describe('with no guard', () => {
  const serve = serveForOneTest();
  const transports: any[] = [expressEvents, subscriptions, socketIo, microservice(tcp)];

  it.each(transports)('the strategies open a stream, and keep it open, on $name', async (transport) => {
    @transport.Handlers(Scope.DEFAULT)
    class Handlers {
      @transport.Handler('watch')
      @AuthenticateWith('jwt-refresh')
      watch() {
        return transport.stream(api.feed);
      }
    }
    const api = await serve(transport, Handlers, {
      providers: [RefreshStrategy],
      options: { globalGuard: false },
    });
    expect(await api.call(bearer('alice'), 'watch')).toEqual(refused(401));
    const events = await (await api.connect(refreshing.authorization)).open('watch');
    await until(() => api.feed.listenerCount('news') === 1);
    api.feed.emit('news', 'one');
    expect(await events.next()).toEqual(granted('one'));
  });
});

it('stops start-up for an unknown strategy, for none, for two sources, and off a handler', async () => {
  @Controller()
  class WrongController {
    @Get('a') @AuthenticateWith('jwt-refesh') misspelt() {}
    @Get('b') @AuthenticateWith() empty() {}
    @Get('c') @AuthenticateWith('jwt-refresh') @Public({ ignoreCredentials: true }) both() {}
    @AuthenticateWith('jwt-refresh') helper() {}
  }
  const { problems } = await startupError({ controllers: [WrongController], providers: [RefreshStrategy] });
  expect(Object.fromEntries(problems.map(({ where, message }) => [where.split('.')[1], message]))).toEqual({
    misspelt: expect.stringContaining('jwt-refesh'),
    empty: expect.stringContaining('at least one'),
    both: expect.stringContaining('It has both'),
    helper: expect.stringContaining('is for handlers'),
  });
});
