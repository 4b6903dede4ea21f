// On Express, a simple route is bound with no interceptor. It must behave as it would with one.
import {
  Body,
  Controller,
  Get,
  Injectable,
  Param,
  ParseIntPipe,
  Post,
  Sse,
  UseInterceptors,
  ValidationPipe,
} from '@nestjs/common';
import { PreAuthorize, Scoped, SecurityContext } from 'nestjs-ownership';
import { defer, map, of, Subject, take } from 'rxjs';
import { EntryInterceptor } from '../../src/guard/entry.interceptor.js';
import { as, startApplication } from '../support/application.js';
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
  @Get('ring') ring() {
    bell.next();
  }
  @Post('body') body(@Body() _body: object) {}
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
      prepare: (app) =>
        app.useGlobalPipes(new ValidationPipe()).useGlobalInterceptors(...(hasGlobal ? [passOn] : [])),
    });
  });
  afterAll(async () => {
    intercept.mockRestore();
    await started.close();
  });

  it.each([
    ['get', '/value/1', false],
    ['get', '/observable', false],
    ['get', '/piped/1', true],
    ['post', '/body', true],
    ['get', '/scoped', true],
    ['get', '/intercepted', true],
    ['get', '/events', true],
  ])('passes %s %s through the interceptor only if it must', async (method, path, needsIt) => {
    intercept.mockClear();
    expect((await started.http[method](path).set(user('alice', { scope: 'vault' }))).ok).toBe(true);
    expect(intercept).toHaveBeenCalledTimes(needsIt || hasGlobal ? 1 : 0);
    await started.http[method](path).set(as('bob')).expect(403);
  });

  it.each(['/value/1', '/promise', '/observable', '/both', '/piped/1'])(
    'says on %s that a service wants more scope',
    async (path) => {
      await started.http
        .get(path)
        .set(user('alice', { scope: 'vault' }))
        .expect(200, 'open');
      await started.http
        .get(path)
        .set(user('alice'))
        .expect(403)
        .expect('WWW-Authenticate', 'Bearer error="insufficient_scope"');
    },
  );

  it("runs an Observable's operators as its own caller, and not as whoever emits", async () => {
    const waiting = started.http
      .get('/wait')
      .set(user('alice'))
      .then(({ text }) => text);
    await until(() => bell.observed);
    await started.http.get('/ring').set(user('bob')).expect(200);
    expect(await waiting).toBe('alice');
  });
});
