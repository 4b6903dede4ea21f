import { Controller, Get, Module } from '@nestjs/common';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { CurrentUser, IgnoreOwnership } from 'nestjs-ownership';
import { startApplication } from '../../support/application.js';

@Controller()
class ProfileController {
  @Get('me')
  @IgnoreOwnership()
  me(@CurrentUser('id') id) {
    return id;
  }
}

@Module({ controllers: [ProfileController] })
class SessionModule {
  configure(consumer) {
    const session = (request, _response, next) => {
      if (request.headers['x-session']) request.user = { id: request.headers['x-session'] };
      next();
    };
    consumer.apply(session).forRoutes(ProfileController);
  }
}

describe.each([
  ['Express', () => undefined],
  ['Fastify', () => new FastifyAdapter()],
])('on %s, the user that a Nest middleware sets', (_platform, adapter) => {
  it.each([
    ['is the caller with neither jwt nor strategies', { jwt: undefined }, [200, 'alice']],
    ['is ignored with jwt', {}, [401]],
  ])('%s', async (_what, options, answer) => {
    const api = await startApplication({ imports: [SessionModule], options, adapter: adapter() });
    try {
      await api.http
        .get('/me')
        .set('x-session', 'alice')
        .expect(...(answer as [number]));
      await api.http.get('/me').expect(401);
    } finally {
      await api.close();
    }
  });
});
