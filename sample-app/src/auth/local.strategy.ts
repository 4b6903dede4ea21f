import { Injectable, UnauthorizedException, ValidationPipe } from '@nestjs/common';
import { PassportStrategy } from '@nestjs/passport';
import type { Request } from 'express';
import { Strategy } from 'passport-local';
import type { User } from '../users/user.entity.js';
import { AuthService } from './auth.service.js';
import { LoginDto } from './login.dto.js';

const validation = new ValidationPipe({ whitelist: true, forbidNonWhitelisted: true });

@Injectable()
export class LocalStrategy extends PassportStrategy(Strategy, 'local') {
  constructor(private readonly auth: AuthService) {
    super();
  }

  // A strategy runs before any pipe, and passport-local would take a password from the URL too.
  override authenticate(request: Request, options?: unknown): void {
    validation.transform(request.body ?? {}, { type: 'body', metatype: LoginDto }).then(
      () => super.authenticate(request, options),
      (error: unknown) => this.error(error as Error),
    );
  }

  async validate(username: string, password: string): Promise<User> {
    const user = await this.auth.findByPassword(username, password);
    if (!user) throw new UnauthorizedException('Wrong username or password');
    return user;
  }
}
