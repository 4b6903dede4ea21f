import { ServiceUnavailableException } from '@nestjs/common';
import type { AuthenticationRequest } from './options/authentication-options.js';
import { tokenRejection } from './refusals/rejection.js';
import type { PassportStrategy } from './passport/run-strategy.js';
import { BEARER } from './tokens/token-sources.js';

/** Interprets a strategy's `fail`: 401 for bad credentials, 503 for an outage, or nothing if none were sent. */
export function meaningOfFailure(
  name: string,
  strategy: PassportStrategy,
  { info, status }: { readonly info: unknown; readonly status: unknown },
  request: AuthenticationRequest,
): Error | undefined {
  const error = (info ?? {}) as { name?: unknown; message?: unknown; code?: unknown };
  // Strategies that are modelled on passport-jwt report a key server that is down as a failure of the token.
  const keysUnavailable =
    error.name === 'JwksError' ||
    error.name === 'JwksRateLimitError' ||
    /^E(CONN|HOST|NET|NOTFOUND|AI_|TIMEDOUT|PIPE)/.test(String(error.code));
  if (keysUnavailable || (typeof status === 'number' && status >= 500)) {
    return new ServiceUnavailableException(undefined, { cause: info, description: 'Service Unavailable' });
  }
  // Only passport-jwt says whether it found credentials. For other strategies, an Authorization header is the sign.
  const sent =
    strategy.name === 'jwt'
      ? error.message !== 'No auth token' || BEARER.read(request) !== undefined
      : Boolean(request.headers?.authorization);
  return sent ? tokenRejection(info, `the strategy '${name}' refused the credentials`) : undefined;
}
