import { AuthenticationRequiredException } from './exceptions.js';

const INVALID = 'Bearer error="invalid_token"';

/** The 401 for credentials that were sent but are no good. `reason` is logged, so it must not quote them. */
export function badCredentials(reason: string): AuthenticationRequiredException {
  return new AuthenticationRequiredException(reason, INVALID);
}

export const EXPIRED = 'the token has expired (exp)';

export function expiredToken(): AuthenticationRequiredException {
  return new AuthenticationRequiredException(
    EXPIRED,
    `${INVALID}, error_description="The token has expired"`,
  );
}

export const MALFORMED = 'the token is not a well-formed JWT';
export const BAD_SIGNATURE = "the token's signature does not match the key";
export const WRONG_ALGORITHM = "the token's alg is not allowed for the key";
export const NOT_YET_VALID = 'the token is not valid yet (nbf); if clocks differ, set a clockTolerance';

const REASONS: ReadonlyMap<unknown, string> = new Map([
  ['invalid signature', BAD_SIGNATURE],
  ['jwt signature is required', 'the token has no signature'],
  ['invalid algorithm', WRONG_ALGORITHM],
  ['jwt not active', NOT_YET_VALID],
  ['invalid exp value', "the token's exp is not a number"],
  ['invalid nbf value', "the token's nbf is not a number"],
]);

/** Turns jsonwebtoken's error into a 401 in our own words, since a parser's message can quote the token. */
export function tokenRejection(error: unknown, otherwise = MALFORMED): AuthenticationRequiredException {
  const { name, message } = (error ?? {}) as Partial<Error>;
  if (name === 'TokenExpiredError') return expiredToken();
  const claim = /^jwt (issuer|audience) invalid/.exec(String(message))?.[1];
  if (claim !== undefined)
    return badCredentials(`the token's ${claim} (${claim.slice(0, 3)}) is not the expected one`);
  return badCredentials(REASONS.get(message) ?? otherwise);
}

/** A value as one short line of plain text, fit for a log. */
export function quoted(value: unknown): string {
  const text = (JSON.stringify(value) as string | undefined) ?? 'missing';
  return (text.length > 200 ? `${text.slice(0, 200)}...` : text).replace(/[^ -~]/g, '?');
}

/** Why a server could not be asked, fit for a log. `fetch` keeps that in its error's `cause`. */
export function causeOf(error: unknown): string {
  const { message, cause } = (error ?? {}) as {
    message?: string;
    cause?: { code?: string; message?: string };
  };
  return quoted(cause?.code ?? cause?.message ?? message);
}
