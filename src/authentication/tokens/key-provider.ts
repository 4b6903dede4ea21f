// passport-jwt reports an error of its `secretOrKeyProvider` just as it reports a bad token, so this file wraps the
// private `_secretOrKeyProvider`. test/authentication/passport/strategy-binding.test.ts fails if that moves.
import { HttpException } from '@nestjs/common';
import { isPromise } from '../../support/maybe-promise.js';
import type { PassportStrategy } from '../passport/run-strategy.js';
import { isWellFormed } from './token-parts.js';

type Done = (error: unknown, key?: unknown) => void;

interface JwtStrategy extends PassportStrategy {
  _secretOrKeyProvider?: (this: JwtStrategy, request: unknown, token: unknown, done: Done) => unknown;
  fail(info: unknown, status: number): void;
}

/** What jwks-rsa, jose and jsonwebtoken call the errors that are the token's fault. */
const ABOUT_THE_TOKEN =
  /^(SigningKeyNotFound|JWKSNoMatching|JWKSMultiple|JW[ST][A-Z]|JOSE(Alg|NotSupported)|JsonWebToken|TokenExpired|NotBefore)/;

/** True if the key provider's error is an outage, and false if it has looked at the token and has no key for it. */
function isOutage(error: unknown, token: unknown): boolean {
  if (error instanceof HttpException) return error.getStatus() >= 500;
  if (typeof token !== 'string' || !isWellFormed(token)) return false;
  const { name = 'Error', message = error, code, cause } = error as Readonly<Record<string, unknown>>;
  if (ABOUT_THE_TOKEN.test(String(name))) return false;
  // A bare Error, such as "unknown tenant", is the provider's refusal, unless it quotes a failing server's status.
  const isBare = name === 'Error' && code === undefined && cause === undefined;
  return !isBare || /\b(429|5\d\d)\b/.test(String(message));
}

/** The same strategy, but one that fails with status 503 when its key cannot be had. */
export function reportingKeyOutages(strategy: PassportStrategy): PassportStrategy {
  const provide = (strategy as JwtStrategy)._secretOrKeyProvider;
  if (typeof provide !== 'function') return strategy;
  const reporting = Object.create(strategy) as JwtStrategy;
  reporting._secretOrKeyProvider = function (request, token, done) {
    const answer: Done = (error, key) =>
      error && isOutage(error, token) ? this.fail(error, 503) : done(error, key);
    const running = provide.call(this, request, token, answer);
    // passport-jwt would wait for ever for an async provider that rejects.
    if (isPromise(running)) running.then(undefined, answer);
  };
  return reporting;
}
