import type { AuthenticationRequest } from '../../authentication/options/authentication-options.js';
import { challengeFor } from '../../authentication/refusals/challenge.js';
import { AuthenticationRequiredException } from '../../authentication/refusals/exceptions.js';
import type { TransportAdapter } from './transport.js';

/** What Express's response and Fastify's reply have in common. */
interface Response {
  readonly headersSent?: boolean;
  header?(name: string, value: string): unknown;
}

export const httpTransport: TransportAdapter = {
  callOf: ([request]) => request as object,
  httpRequestOf: ([request]) => request,
  credentialsOf: ([request]) => request as AuthenticationRequest,
  part: ([request], part) => (request as Record<string, unknown>)[part],
  translate(refusal, incoming) {
    const response = incoming[1] as Response;
    if (refusal.getStatus() === 401 && response.headersSent !== true) {
      // The application's strategy or `identify` may throw a 401 of its own.
      const challenge = refusal instanceof AuthenticationRequiredException ? refusal.challenge : 'Bearer';
      response.header?.('WWW-Authenticate', challengeFor(incoming[0] as object, challenge));
    }
    return refusal;
  },
};
