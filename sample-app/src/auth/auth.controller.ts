import { Controller, HttpCode, Post } from '@nestjs/common';
import { ApiBody } from '@nestjs/swagger';
import { AuthenticateWith, CurrentUser, IgnoreOwnership } from 'nestjs-ownership';
import { User } from '../users/user.entity.js';
import { AuthService } from './auth.service.js';
import { LoginDto } from './login.dto.js';

@Controller('auth')
export class AuthController {
  constructor(private readonly auth: AuthService) {}

  // Only the password is looked at, so a stale access token does no harm.
  @Post('login')
  @HttpCode(200)
  @ApiBody({ type: LoginDto })
  @AuthenticateWith('local')
  @IgnoreOwnership("the tokens are the caller's own")
  login(@CurrentUser() user: User): { accessToken: string; refreshToken: string } {
    return { accessToken: this.auth.tokenFor(user), refreshToken: this.auth.refreshTokenFor(user) };
  }

  @Post('refresh')
  @HttpCode(200)
  @AuthenticateWith('jwt-refresh')
  @IgnoreOwnership("the token is the caller's own")
  refresh(@CurrentUser() user: User): { accessToken: string } {
    return { accessToken: this.auth.tokenFor(user) };
  }
}
