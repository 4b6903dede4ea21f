import type { Claims } from '../identity/identity-mapping.js';
import { badCredentials, MALFORMED } from '../refusals/rejection.js';

export interface TokenHeader {
  readonly alg: unknown;
  readonly kid: unknown;
  readonly crit: unknown;
}

/** A JWT's three parts. Node's base64 decoder skips other characters, which would give one token many spellings. */
const COMPACT_FORM = /^([\w-]+)\.([\w-]+)\.[\w-]*$/;

function objectIn(token: string, part: 0 | 1): Claims | undefined {
  const encoded = COMPACT_FORM.exec(token)?.[part + 1];
  return encoded === undefined ? undefined : decoded(encoded);
}

function decoded(encoded: string): Claims | undefined {
  try {
    const value: unknown = JSON.parse(Buffer.from(encoded, 'base64url').toString());
    return typeof value === 'object' && value !== null && !Array.isArray(value)
      ? (value as Claims)
      : undefined;
  } catch {
    return undefined;
  }
}

export function isWellFormed(token: string): boolean {
  return objectIn(token, 0) !== undefined && objectIn(token, 1) !== undefined;
}

export function headerOf(token: string): TokenHeader {
  const header = objectIn(token, 0);
  if (header === undefined) throw badCredentials(MALFORMED);
  return { alg: header.alg, kid: header.kid, crit: header.crit };
}

/** The claims of a token that `claimsOf` has read before, and whose form therefore needs no second check. */
export function claimsOfKnown(token: string): Claims {
  return decoded(token.slice(token.indexOf('.') + 1, token.lastIndexOf('.'))) ?? claimsOf(token);
}

/** What the token says, whether or not its signature holds. */
export function claimsOf(token: string): Claims {
  const claims = objectIn(token, 1);
  if (claims === undefined) throw badCredentials(MALFORMED);
  return claims;
}
