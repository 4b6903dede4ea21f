import { configError, type Problems } from '../../support/config-error.js';
import { textList, usableEntries } from '../options/option-values.js';
import { cookieSource, extractorSource, schemeSource, type TokenSource } from './token-sources.js';

const WHERE = 'jwt.tokenFrom';

/** The characters that HTTP allows in a scheme and in a cookie's name. */
const HTTP_TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;

function nameIn(value: unknown, option: string): string {
  const name = typeof value === 'string' ? value.trim() : '';
  if (HTTP_TOKEN.test(name)) return name;
  throw configError(`${WHERE}.${option}`, 'must be one word, with no space, colon or equals sign.');
}

/** Gives a trusted origin as a browser writes it in the Origin header, and throws for text that is no origin. */
function originIn(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  // The origin is put together by hand, since `url.origin` is "null" for a scheme such as `capacitor:`.
  const origin = url?.host ? `${url.protocol}//${url.host}` : undefined;
  if (origin !== undefined && url?.href.replace(/\/$/, '') === origin && !origin.includes('*')) return origin;
  throw configError(
    `${WHERE}.trustedOrigins`,
    `'${text}' is not an origin.\nWrite each one whole, with no path or wildcard, as in 'https://app.example.com'.`,
  );
}

function sourceOf(given: unknown, problems: Problems): TokenSource | undefined {
  if (typeof given === 'function') return extractorSource(given as (request: unknown) => unknown);
  const names = typeof given === 'object' && given !== null ? Object.keys(given) : [];
  if (names.includes('scheme') === names.includes('cookie')) {
    throw configError(
      WHERE,
      "must be { scheme: 'Token' }, { cookie: 'name' }, a passport-jwt extractor, or a list of these.",
    );
  }
  const known = names.includes('scheme') ? ['scheme'] : ['cookie', 'trustedOrigins'];
  // Other empty options are mistakes, but an empty `trustedOrigins` is let through: it trusts nobody.
  const entries = Object.entries(given as object).filter(
    ([name, value]) => !(name === 'trustedOrigins' && Array.isArray(value) && value.length === 0),
  );
  const {
    scheme,
    cookie,
    trustedOrigins = [],
  } = usableEntries(Object.fromEntries(entries), WHERE, known, problems);
  if (scheme !== undefined) return schemeSource(nameIn(scheme, 'scheme'));
  if (cookie === undefined) return undefined;
  return cookieSource(
    nameIn(cookie, 'cookie'),
    textList(trustedOrigins, `${WHERE}.trustedOrigins`).map(originIn),
  );
}

/** Checks the option `jwt.tokenFrom`, and gives a source for each place that it names. */
export function readTokenSources(given: unknown, problems: Problems): TokenSource[] {
  return [given].flat().flatMap((one) => problems.attempt(() => sourceOf(one, problems)) ?? []);
}
