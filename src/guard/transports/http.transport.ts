import type { HttpException } from '@nestjs/common';
import type { AuthenticationRequest } from '../../authentication/options/authentication-options.js';
import { challengeFor } from '../../authentication/refusals/challenge.js';
import { AuthenticationRequiredException } from '../../authentication/refusals/exceptions.js';
import { isForLackOfScope } from '../../method-security/steps/run-steps.js';
import type { TransportAdapter } from './transport.js';

/** What Express's response and Fastify's reply have in common. */
interface Response {
  readonly headersSent?: boolean;
  header?(name: string, value: string): unknown;
}

/** The value of `WWW-Authenticate`, if the refusal has one. */
function challengeOf(refusal: HttpException): string | undefined {
  if (refusal instanceof AuthenticationRequiredException) return refusal.challenge;
  // The application's strategy or `identify` may throw a 401 of its own.
  if (refusal.getStatus() === 401) return 'Bearer';
  // RFC 6750, section 3.1: this tells a client to ask for a token with more scopes.
  return isForLackOfScope(refusal) ? 'Bearer error="insufficient_scope"' : undefined;
}

export const httpTransport: TransportAdapter = {
  callOf: ([request]) => request as object,
  httpRequestOf: ([request]) => request,
  credentialsOf: ([request]) => request as AuthenticationRequest,
  part: ([request], part) => (request as Record<string, unknown>)[part],
  translate(refusal, incoming) {
    const response = incoming[1] as Response;
    const challenge = challengeOf(refusal);
    if (challenge !== undefined && response.headersSent !== true)
      response.header?.('WWW-Authenticate', challengeFor(incoming[0] as object, challenge));
    return refusal;
  },
};
