import { Controller, ForbiddenException, Get, Injectable, Req } from '@nestjs/common';
import { PassportStrategy } from '@nestjs/passport';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { CurrentUser, PreAuthorize, Public, SecurityContext } from 'nestjs-ownership';
import { ExtractJwt, Strategy } from 'passport-jwt';
import { as, secret, startApplication, startupError } from '../../support/application.js';

@Injectable()
class Accounts {
  team = 'red';
}

@Injectable()
class AccessStrategy extends PassportStrategy(Strategy, 'access') {
  constructor(private readonly accounts: Accounts) {
    super({ jwtFromRequest: ExtractJwt.fromAuthHeaderAsBearerToken(), secretOrKey: secret });
  }

  async validate({ sub, roles }) {
    if (sub === 'banned') throw new ForbiddenException('This account is banned');
    if (sub === 'unlucky') throw new Error('The database is down');
    return sub === 'deleted' ? null : { userId: sub, roles, team: this.accounts.team };
  }
}

@Injectable()
class ReportsService {
  @PreAuthorize("hasRole('REPORTER')")
  async build() {
    return 'report';
  }
}

@Controller()
class ProfileController {
  @Get('me')
  @PreAuthorize("hasRole('USER')")
  me(@CurrentUser() user, @Req() request) {
    return { ...user, onRequest: request.user === user };
  }

  @Get('welcome')
  @Public()
  welcome(@CurrentUser('userId') id) {
    return { id: id ?? 'guest' };
  }
}

const setup = (strategies = ['access']) => ({
  controllers: [ProfileController],
  providers: [Accounts, AccessStrategy, ReportsService],
  options: { jwt: undefined, strategies },
});
const alice = as('alice', { roles: ['USER'] });

describe.each([
  ['Express', () => undefined],
  ['Fastify', () => new FastifyAdapter()],
])("an application's own strategy on %s", (_platform, adapter) => {
  let api;
  beforeAll(async () => void (api = await startApplication({ ...setup(), adapter: adapter() })));
  afterAll(() => api?.close());

  it('gives the caller and their roles', async () => {
    await api.http
      .get('/me')
      .set(alice)
      .expect(200, { userId: 'alice', roles: ['USER'], team: 'red', onRequest: true });
    await api.http.get('/me').set(as('bob')).expect(403);
    await api.http.get('/me').expect(401).expect('WWW-Authenticate', 'Bearer');
  });

  it('lets nobody through a public route, but not a bad token', async () => {
    await api.http.get('/welcome').expect(200, { id: 'guest' });
    await api.http.get('/welcome').set(alice).expect(200, { id: 'alice' });
    await api.http.get('/welcome').set('authorization', 'Bearer rubbish').expect(401);
    await api.http.get('/welcome').set(as('deleted')).expect(401);
  });

  it("answers with validate's own exception, and 500 for its failure", async () => {
    const { body } = await api.http.get('/me').set(as('banned')).expect(403);
    expect(body.message).toBe('This account is banned');
    await api.http.get('/me').set(as('unlucky')).expect(500);
  });
});

describe('an application with strategies', () => {
  const started = [];
  const start = async (given) => started[started.push(await startApplication(given)) - 1];
  afterEach(() => Promise.all(started.splice(0).map(({ close }) => close())));

  it('does not start with an unknown name', async () => {
    expect((await startupError(setup(['acess']))).message).toContain('Did you mean access?');
  });

  it('runs its own instance beside another application with the same name', async () => {
    const [red, blue] = await Promise.all([start(setup()), start(setup())]);
    blue.app.get(Accounts).team = 'blue';
    const responses = await Promise.all([red, blue].map(({ http }) => http.get('/me').set(alice)));
    expect(responses.map(({ body }) => body.team)).toEqual(['red', 'blue']);
  });

  it('ignores a request.user that middleware set', async () => {
    const prepare = (app) =>
      app.use((request, _response, next) => {
        request.user = { userId: 'admin', roles: ['USER'] };
        next();
      });
    const { http } = await start({ ...setup(), prepare });
    await http.get('/me').expect(401);
    await http.get('/welcome').expect(200, { id: 'guest' });
  });

  it('runs a job with no request as the identity that it is given', async () => {
    const { app } = await start(setup());
    const [context, reports] = [app.get(SecurityContext), app.get(ReportsService)];
    const report = await context.runAs({ id: 'nightly-job', roles: ['REPORTER'] }, () => reports.build());
    expect(report).toBe('report');
    await expect(async () => context.runAs({ id: 'other' }, () => reports.build())).rejects.toThrow(
      'Forbidden',
    );
  });
});
