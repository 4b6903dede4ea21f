import { Controller, Get, Param } from '@nestjs/common';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { PostAuthorize, PreAuthorize, Secured } from 'nestjs-ownership';
import { as, secret, startApplication, token } from '../support/application.js';

@Controller()
class NotesController {
  @Get('scope') @PreAuthorize("hasScope('notes:read')") scope() {}
  @Get('authority') @Secured('SCOPE_notes:read') authority() {}
  @Get('either') @PreAuthorize("hasRole('ADMIN') or hasAuthority('SCOPE_notes:read')") either() {}
  @Get('after') @PostAuthorize("hasScope('notes:read')") after() {}
  @Get('own/:id') @PreAuthorize("hasScope('notes:read') and #id == principal.id") own(
    @Param('id') id: string,
  ) {
    return id;
  }
  @Get('role') @PreAuthorize("hasRole('ADMIN')") role() {}
  @Get('both') @PreAuthorize("hasRole('ADMIN') and hasScope('notes:read')") both() {}
  @Get('without') @PreAuthorize("!hasScope('profile') and !hasScope('other')") without() {}
}

describe.each(['Express', 'Fastify'])('a 403 on %s', (platform) => {
  let started;
  beforeAll(async () => {
    const adapter = platform === 'Fastify' ? new FastifyAdapter() : undefined;
    started = await startApplication({ controllers: [NotesController], adapter });
  });
  afterAll(() => started.close());
  const answer = async (path, scope) => {
    const { status, headers } = await started.http.get(path).set(as('bob', { scope }));
    return [status, headers['www-authenticate']];
  };

  it.each(['/scope', '/authority', '/either', '/after', '/own/bob'])(
    'asks for more scope on %s',
    async (path) => {
      expect(await answer(path, 'profile')).toEqual([403, 'Bearer error="insufficient_scope"']);
      expect(await answer(path, 'notes:read')).toEqual([200, undefined]);
    },
  );

  it.each([
    ['/role', 'profile'],
    ['/both', 'profile'],
    ['/both', 'notes:read'],
    ['/own/alice', 'notes:read'],
    ['/without', 'profile'],
  ])('does not, where more scope would not help: %s with %s', async (path, scope) => {
    expect(await answer(path, scope)).toEqual([403, undefined]);
  });
});

it("names the application's own scheme", async () => {
  const options = { jwt: { secret, tokenFrom: { scheme: 'Token' } } };
  const { http, close } = await startApplication({ controllers: [NotesController], options });
  const ask = (scope) => http.get('/scope').set('authorization', `Token ${token({ sub: 'bob', scope })}`);
  try {
    await ask('profile').expect(403).expect('WWW-Authenticate', 'Token error="insufficient_scope"');
    await ask('notes:read').expect(200);
  } finally {
    await close();
  }
});
