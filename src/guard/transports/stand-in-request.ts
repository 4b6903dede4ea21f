import type { AuthenticationRequest } from '../../authentication/options/authentication-options.js';
import { propertyOf } from './transport.js';

type Headers = Readonly<Record<string, unknown>>;

/** The first value that is text with something in it. */
export function firstText(...values: unknown[]): string | undefined {
  return values.find((value): value is string => typeof value === 'string' && value.trim() !== '')?.trim();
}

/** A payload is the application's data, so no other key of it is taken for a credential. */
export function authorizationInPayload(payload: unknown): string | undefined {
  return firstText(propertyOf(payload, 'authorization'));
}

/** In the parameters of a connection, where each client library has a habit of its own. */
export function authorizationInParameters(parameters: unknown): string | undefined {
  return firstText(
    ...[parameters, propertyOf(parameters, 'headers')].flatMap((holder) => [
      propertyOf(holder, 'authorization'),
      propertyOf(holder, 'Authorization'),
    ]),
    propertyOf(parameters, 'token'),
  );
}

/** A stand-in for an HTTP request, with what Passport strategies read of the one that opened the socket. */
export function standInRequest(
  upgrade: unknown,
  sent: string | undefined,
  user: unknown,
): AuthenticationRequest {
  const upgradeHeaders = (propertyOf(upgrade, 'headers') ?? {}) as Headers;
  // Clients of sockets and queues send a token with or without its scheme.
  const bareToken = sent === undefined || /\s/.test(sent) ? undefined : sent;
  const authorization = bareToken === undefined ? sent : `Bearer ${bareToken}`;
  const request = {
    url: propertyOf(upgrade, 'url') ?? '/',
    query: propertyOf(upgrade, 'query') ?? {},
    cookies: propertyOf(upgrade, 'cookies') ?? {},
    headers: { ...upgradeHeaders, ...(authorization && { authorization }) },
    user,
    standIn: { upgradeHeaders, bareToken },
  };
  return request;
}
