// On Express, a simple route is bound with no interceptor. It must behave as it would with one.
import {
  Body,
  Controller,
  createParamDecorator,
  Get,
  Injectable,
  Module,
  Param,
  ParseIntPipe,
  Post,
  Query,
  Sse,
  UseGuards,
  UseInterceptors,
  ValidationPipe,
} from '@nestjs/common';
import { ModuleRef, NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { Transform } from 'class-transformer';
import {
  AuthenticationRequiredException,
  CurrentUser,
  OwnershipGuard,
  OwnershipModule,
  PreAuthorize,
  Scoped,
  SecurityContext,
} from 'nestjs-ownership';
import { defer, map, of, Subject, take } from 'rxjs';
import supertest from 'supertest';
import { EntryInterceptor } from '../../src/guard/entry.interceptor.js';
import { as, secret, startApplication } from '../support/application.js';
import { until } from './transports/support/application.js';

@Injectable()
class Vault {
  @PreAuthorize("hasScope('vault')") open() {
    return 'open';
  }
}

@Injectable()
class VaultPipe {
  constructor(private readonly vault: Vault) {}
  transform = () => this.vault.open();
}

@Injectable()
class CallsHandler {
  constructor(private readonly modules: ModuleRef) {}
  canActivate(context) {
    const { ticks = 0 } = context.switchToHttp().getRequest().query;
    void (async () => {
      for (let tick = 0; tick < ticks; tick++) await Promise.resolve();
      this.modules.get(Routes).guardedWait();
    })();
    return true;
  }
}

let vault: Vault;
const Opened = createParamDecorator(() => vault.open());
class Search {
  @Transform(() => vault.open()) text;
}
const stepUp = new ParseIntPipe({ exceptionFactory: () => new AuthenticationRequiredException() });

const passOn = { intercept: (_, next) => next.handle() };
const bell = new Subject<void>();

@Controller()
@PreAuthorize("hasRole('USER')")
class Routes {
  constructor(
    private readonly vault: Vault,
    private readonly context: SecurityContext,
  ) {}

  @Get('value/:id') value(@Param('id', ParseIntPipe) _id: number) {
    return this.vault.open();
  }
  @Get('promise') async promise() {
    await Promise.resolve();
    return this.vault.open();
  }
  @Get('observable') observable() {
    return defer(() => of(this.vault.open()));
  }
  @Get('both') async both() {
    return Promise.resolve(defer(() => of(this.vault.open())));
  }
  @Get('piped/:id') piped(@Param('id', VaultPipe) id: string) {
    return id;
  }
  @Get('wait') wait() {
    return bell.pipe(
      take(1),
      map(() => this.context.authentication.id),
    );
  }
  @Get('guarded-wait') @UseGuards(CallsHandler) guardedWait() {
    return this.wait();
  }
  @Get('me') me(@CurrentUser('id') id: string) {
    return id;
  }
  @Get('decorated') decorated(@Opened() text: string) {
    return text;
  }
  @Get('transformed') transformed(@Query('for', new ValidationPipe({ transform: true })) search: Search) {
    return search.text;
  }
  @Get('step-up/:id') stepUp(@Param('id', stepUp) _id: number) {}
  @Get('twice') twice(@Query('inner') inner?: string) {
    return inner ? bell : (this.twice('yes') as Subject<void>) === bell;
  }
  @Get('twice-later') async twiceLater(@Query('inner') inner?: string) {
    if (inner) return inner === 'refused' ? this.vault.open() : bell;
    await Promise.resolve();
    const refusal = await this.twiceLater('refused').catch((error) => error);
    return refusal.status === 403 && (await this.twiceLater('yes')) === bell;
  }
  @Get('ring') ring() {
    bell.next();
  }
  @Post('body') body(@Body() _body: Search) {}
  @Get('scoped') @Scoped() scoped() {}
  @Get('intercepted') @UseInterceptors(passOn) intercepted() {}
  @Sse('events') events() {
    return of({ data: 1 });
  }
}

const user = (id, claims = {}) => as(id, { roles: ['USER'], ...claims });

describe.each([
  ['with no interceptor of its own', false],
  ['with a global interceptor', true],
])('an application %s', (_, hasGlobal) => {
  let started, intercept;
  beforeAll(async () => {
    intercept = vi.spyOn(EntryInterceptor.prototype, 'intercept');
    started = await startApplication({
      controllers: [Routes],
      providers: [Vault],
      prepare(app) {
        app.set('query parser', 'extended');
        app.useGlobalPipes(new ValidationPipe()).useGlobalInterceptors(...(hasGlobal ? [passOn] : []));
      },
    });
    vault = started.app.get(Vault);
  });
  afterAll(async () => {
    intercept.mockRestore();
    await started.close();
  });

  it.each([
    ['get', '/value/1', false],
    ['get', '/observable', false],
    ['get', '/me', false],
    ['get', '/piped/1', true],
    ['get', '/decorated', true],
    ['post', '/body', true],
    ['get', '/scoped', true],
    ['get', '/intercepted', true],
    ['get', '/events', true],
  ])('passes %s %s through the interceptor only if it must', async (method, path, needsIt) => {
    intercept.mockClear();
    const response = await fetch(started.url + path, { method, headers: user('alice', { scope: 'vault' }) });
    // Nest 11 may leave a stream of events open after its last one, so the body is not awaited.
    await response.body.cancel();
    expect(response.ok).toBe(true);
    expect(intercept).toHaveBeenCalledTimes(needsIt || hasGlobal ? 1 : 0);
    await started.http[method](path).set(as('bob')).expect(403);
  });

  it.each([
    '/value/1',
    '/promise',
    '/observable',
    '/both',
    '/piped/1',
    '/decorated',
    '/transformed?for[text]=a',
  ])('says on %s that a service wants more scope', async (path) => {
    await started.http
      .get(path)
      .set(user('alice', { scope: 'vault' }))
      .expect(200, 'open');
    await started.http
      .get(path)
      .set(user('alice'))
      .expect(403)
      .expect('WWW-Authenticate', 'Bearer error="insufficient_scope"');
  });

  it("challenges for a refusal that a pipe's own factory makes", async () => {
    await started.http.get('/step-up/1').set(user('alice')).expect(200);
    await started.http
      .get('/step-up/x')
      .set(user('alice'))
      .expect(401)
      .expect('WWW-Authenticate', /^Bearer/);
  });

  it.each(['/twice', '/twice-later'])(
    'leaves the inner outcome alone where %s calls itself',
    async (path) => {
      const { headers } = await started.http.get(path).set(user('alice')).expect(200, 'true');
      expect(headers['www-authenticate']).toBeUndefined();
      await started.http.get(path).set(as('bob')).expect(403);
    },
  );

  it('still judges where a test has made the guard let everybody in', async () => {
    const guard = vi.spyOn(OwnershipGuard.prototype, 'canActivate').mockReturnValue(true);
    onTestFinished(() => guard.mockRestore());
    await started.http.get('/me').set(user('alice')).expect(200, 'alice');
    await started.http.get('/me').set(as('bob')).expect(403);
    await started.http.get('/me').expect(401);
  });

  it.each(['/wait', ...[0, 1, 2, 3].map((ticks) => `/guarded-wait?ticks=${ticks}`)])(
    'runs the operators of %s as its own caller, and not as whoever emits',
    async (path) => {
      const waiting = started.http
        .get(path)
        .set(user('alice'))
        .then(({ text }) => text);
      await until(() => bell.observed);
      await started.http.get('/ring').set(user('bob')).expect(200);
      expect(await waiting).toBe('alice');
    },
  );
});

it('serves two applications that start together on one adapter', async () => {
  const adapter = new ExpressAdapter();
  const create = (path) => {
    @Controller(path)
    class Own {
      @Get() @PreAuthorize("hasRole('USER')") get() {}
    }
    @Module({ imports: [OwnershipModule.forRoot({ jwt: { secret } })], controllers: [Own] })
    class Root {}
    return NestFactory.create(Root, adapter, { logger: false });
  };
  const apps = [await create('first'), await create('second')];
  onTestFinished(() => Promise.all(apps.map((app) => app.close())));
  await Promise.all(apps.map((app) => app.init()));
  const http = supertest(adapter.getInstance());
  await http.get('/first').set(user('alice')).expect(200);
  await http.get('/first').set(as('bob')).expect(403);
});
