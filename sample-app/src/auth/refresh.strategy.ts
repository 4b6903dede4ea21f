import { Injectable } from '@nestjs/common';
import { PassportStrategy } from '@nestjs/passport';
import { ExtractJwt, Strategy } from 'passport-jwt';
import type { User } from '../users/user.entity.js';
import { AuthService } from './auth.service.js';
import { refreshSecret } from './jwt-secret.js';

@Injectable()
export class RefreshStrategy extends PassportStrategy(Strategy, 'jwt-refresh') {
  constructor(private readonly auth: AuthService) {
    super({
      jwtFromRequest: ExtractJwt.fromAuthHeaderAsBearerToken(),
      secretOrKey: refreshSecret,
      algorithms: ['HS256'],
    });
  }

  /** The user is loaded anew, so the next access token has today's role, and a removed user gets none. */
  validate({ sub }: { sub: string }): Promise<User | null> {
    return this.auth.findById(Number(sub));
  }
}
