import { challengeFor } from '../../authentication/refusals/challenge.js';
import { isForLackOfScope } from '../../method-security/steps/run-steps.js';
import type { Incoming } from './transport.js';

/** What Express's response and Fastify's reply have in common. */
interface Response {
  readonly headersSent?: boolean;
  header?(name: string, value: string): unknown;
}

/** RFC 6750, section 3.1: this tells a client to ask for a token with more scopes. */
export function challengeForScope(refusal: Error, [request, response]: Incoming): void {
  if (isForLackOfScope(refusal) && (response as Response).headersSent !== true)
    (response as Response).header?.(
      'WWW-Authenticate',
      challengeFor(request as object, 'Bearer error="insufficient_scope"'),
    );
}
