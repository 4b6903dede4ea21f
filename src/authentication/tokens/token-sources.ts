import type { AuthenticationRequest } from '../options/authentication-options.js';
import { refuseCrossSite } from './cross-site.js';
import { badCredentials } from '../refusals/rejection.js';

/** One place where a request may have its token. */
export interface TokenSource {
  /** The word before the token, if the place is the Authorization header. */
  readonly scheme?: string;
  /** Gives the token, if this place holds one. It throws if the token may not be used, as a cross-site cookie. */
  read(request: AuthenticationRequest): string | undefined;
}

/** Reads what follows the scheme in the Authorization header. A scheme alone gives an empty token, which is bad. */
export function schemeSource(scheme: string): TokenSource {
  const prefix = new RegExp(`^\\s*${scheme.replace(/\W/g, '\\$&')}(?:\\s|$)`, 'i');
  return {
    scheme,
    read({ headers, standIn }) {
      if (standIn?.bareToken !== undefined) return standIn.bareToken;
      const header = headers?.authorization;
      if (typeof header !== 'string' || !prefix.test(header)) return undefined;
      // The scheme is removed twice, since Swagger UI adds it also to a token that was pasted with it.
      return header.replace(prefix, '').replace(prefix, '').trim();
    },
  };
}

export const BEARER = schemeSource('Bearer');

/** True for a JWT that was sent with no scheme. A JWT starts with `eyJ`, which is `{"` in base64. */
export function lacksScheme({ headers }: AuthenticationRequest): boolean {
  return typeof headers?.authorization === 'string' && headers.authorization.startsWith('eyJ');
}

/** Takes the first cookie of that name, which is the one with the longest path. A JWT needs no URL decoding. */
function cookieIn(header: unknown, name: string): string | undefined {
  if (typeof header !== 'string') return undefined;
  const pair = header
    .split(';')
    .map((text) => text.replace(/^[ \t]+/, ''))
    .find((text) => text.startsWith(`${name}=`));
  return pair
    ?.slice(name.length + 1)
    .trim()
    .replace(/^"(.*)"$/, '$1');
}

export function cookieSource(name: string, trustedOrigins: readonly string[]): TokenSource {
  return {
    read(request) {
      const token = cookieIn(request.headers?.cookie, name);
      // Applications log out by emptying the cookie.
      if (token === undefined || token === '') return undefined;
      refuseCrossSite(request, trustedOrigins);
      return token;
    },
  };
}

export function extractorSource(extract: (request: unknown) => unknown): TokenSource {
  return {
    read(request) {
      const token = extract(request);
      if (!token) return undefined;
      if (typeof token === 'string') return token;
      throw badCredentials('what the function in jwt.tokenFrom found is not a string');
    },
  };
}

/** The first place that holds a token decides, whether or not the token is good. */
export function tokenIn(request: AuthenticationRequest, sources: readonly TokenSource[]): string | undefined {
  for (const source of sources) {
    const token = source.read(request);
    if (token !== undefined) return token;
  }
  return undefined;
}
