// Refresh tokens, the first half of this recipe, are tested in ../sample/auth.test.ts.
import { Controller, Delete, Injectable, Post, Res } from '@nestjs/common';
import { PassportStrategy } from '@nestjs/passport';
import type { Response } from 'express';
import { AuthenticateWith, CurrentUser, IgnoreOwnership, Public } from 'nestjs-ownership';
import { Strategy } from 'passport-local';
import { secret, token } from '../support/application.js';
import { useRecipe } from './use-recipe.js';

type User = { id: string };

@Injectable()
class AuthService {
  tokenFor({ id }: User) {
    return token({ sub: id });
  }
}

@Injectable()
class LocalStrategy extends PassportStrategy(Strategy, 'local') {
  validate(username: string, password: string) {
    return password === 'correct horse' ? { id: username } : null;
  }
}

@Controller('session')
class SessionController {
  constructor(private readonly auth: AuthService) {}

  @Post()
  @AuthenticateWith('local')
  @IgnoreOwnership("the session is the caller's own")
  logIn(@CurrentUser() user: User, @Res({ passthrough: true }) response: Response) {
    response.cookie('session', this.auth.tokenFor(user), { httpOnly: true, secure: true, sameSite: 'lax' });
  }

  @Delete()
  @Public({ ignoreCredentials: true })
  logOut(@Res({ passthrough: true }) response: Response) {
    response.clearCookie('session');
  }
}

@Controller('orders')
class OrdersController {
  @Post()
  @IgnoreOwnership()
  place(@CurrentUser('id') id: string) {
    return id;
  }
}

const { call } = useRecipe({
  entities: [],
  controllers: [SessionController, OrdersController],
  providers: [AuthService, LocalStrategy],
  options: {
    jwt: { secret, tokenFrom: [{ scheme: 'Bearer' }, { cookie: 'session' }] },
  },
});
const logIn = (password) => call(null, 'POST /session', { username: 'alice', password });
const stale = { cookie: `session=${token({ sub: 'alice' }, { expiresIn: -1 })}` };

it("knows the caller by the log-in's cookie, but not in a write from another site", async () => {
  await logIn('wrong').expect(401);
  const { headers } = await logIn('correct horse').expect(201);
  const order = () => call(null, 'POST /orders').set('cookie', headers['set-cookie'][0].split(';')[0]);
  await order().expect(201, 'alice');
  await order().set('sec-fetch-site', 'cross-site').expect(403);
  await call('bob', 'POST /orders').expect(201, 'bob');
});

it('lets a browser with an expired cookie log in and out, and do nothing else', async () => {
  await call(null, 'POST /orders').set(stale).expect(401);
  await logIn('correct horse').set(stale).expect(201);
  await call(null, 'DELETE /session')
    .set(stale)
    .expect(200)
    .expect('set-cookie', /^session=;/);
});
