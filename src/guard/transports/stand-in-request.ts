import type { AuthenticationRequest } from '../../authentication/options/authentication-options.js';
import { propertyOf } from './transport.js';

type Headers = Readonly<Record<string, unknown>>;

/** The first value that is text with something in it. */
export function firstText(...values: unknown[]): string | undefined {
  return values.find((value): value is string => typeof value === 'string' && value.trim() !== '')?.trim();
}

/** The token in a message's payload. That is the application's data, so only the key `authorization` is read. */
export function authorizationInPayload(payload: unknown): string | undefined {
  return firstText(propertyOf(payload, 'authorization'));
}

/** The token in a connection's parameters, under any of the names that client libraries use. */
export function authorizationInParameters(parameters: unknown): string | undefined {
  return firstText(
    ...[parameters, propertyOf(parameters, 'headers')].flatMap((holder) => [
      propertyOf(holder, 'authorization'),
      propertyOf(holder, 'Authorization'),
    ]),
    propertyOf(parameters, 'token'),
  );
}

/** Makes a request for Passport strategies to read, from a message's token and the request that opened the socket. */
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
