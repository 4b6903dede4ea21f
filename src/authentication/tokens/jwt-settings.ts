import { configError, type Problems } from '../../support/config-error.js';
import { suggestion } from '../../support/nearest-name.js';
import type { JwtAlgorithm, JwtOptions } from '../options/authentication-options.js';
import { type ClaimLayout, TOKEN_LAYOUT } from '../identity/identity-mapping.js';
import { textList, usableEntries } from '../options/option-values.js';
import { type Preset, PRESETS } from '../identity/presets.js';
import { parsePublicKey } from '../keys/public-key.js';
import { parseSecret } from '../keys/secret-key.js';
import { PUBLIC_KEY_ALGORITHMS, type SigningKey } from '../keys/signing-key.js';
import { readTokenSources } from './token-from.js';
import { BEARER, type TokenSource } from './token-sources.js';

type KeySource = SigningKey | { readonly uri: string; readonly algorithms: readonly JwtAlgorithm[] };

/** The `jwt` option, checked and with its key parsed. */
export interface JwtSettings {
  readonly source: KeySource;
  readonly tokenFrom: readonly TokenSource[];
  /** The accepted issuers. If this list or `audiences` is empty, that claim is not checked. */
  readonly issuers: readonly string[];
  readonly audiences: readonly string[];
  readonly clockTolerance: number;
  readonly layout: ClaimLayout;
  readonly preset: Preset | undefined;
  readonly warnings: readonly string[];
}

const KEY_OPTIONS = ['secret', 'publicKey', 'jwksUri'] as const;
const OPTIONS = [
  ...KEY_OPTIONS,
  'algorithms',
  'issuer',
  'audience',
  'clockTolerance',
  'claims',
  'preset',
  'tokenFrom',
];

function narrow(possible: readonly JwtAlgorithm[], wanted: unknown, option: string): readonly JwtAlgorithm[] {
  if (wanted === undefined) return possible;
  const names = textList(wanted, 'jwt.algorithms');
  const wrong = names.filter((name) => !possible.includes(name as JwtAlgorithm));
  if (wrong.length === 0) return names as JwtAlgorithm[];
  throw configError(
    'jwt.algorithms',
    `${wrong.join(', ')} cannot be used with this jwt.${option}.\nChoose from ${possible.join(', ')}.`,
  );
}

function parseUri(given: unknown): string {
  const url = URL.canParse(String(given)) ? new URL(String(given)) : undefined;
  if (url !== undefined && /^https?:$/.test(url.protocol) && url.username + url.password === '')
    return url.href;
  throw configError(
    'jwt.jwksUri',
    'must be a whole URL that starts with https://, with no user or password.',
  );
}

function keySource({ secret, publicKey, jwksUri, algorithms }: JwtOptions): KeySource | undefined {
  if (jwksUri !== undefined) {
    return { uri: parseUri(jwksUri), algorithms: narrow(PUBLIC_KEY_ALGORITHMS, algorithms, 'jwksUri') };
  }
  if (secret === undefined && publicKey === undefined) return undefined;
  const { key, algorithms: possible } =
    secret === undefined ? parsePublicKey(publicKey) : parseSecret(secret);
  return {
    key,
    algorithms: narrow(possible, algorithms, secret === undefined ? 'publicKey' : 'secret'),
  };
}

function presetNamed(name: unknown): Preset {
  const preset = Object.entries(PRESETS).find(([known]) => known === name);
  if (preset !== undefined) return preset[1];
  const known = Object.keys(PRESETS);
  throw configError('jwt.preset', `must be one of ${known.join(', ')}.${suggestion(String(name), known)}`);
}

function claimOverrides(claims: unknown, problems: Problems): Partial<ClaimLayout> {
  const entries = Object.entries(usableEntries(claims, 'jwt.claims', Object.keys(TOKEN_LAYOUT), problems));
  return Object.fromEntries(entries.map(([part, names]) => [part, textList(names, `jwt.claims.${part}`)]));
}

function warningsFor(source: KeySource, options: JwtOptions): string[] {
  const warnings: string[] = [];
  if ('uri' in source) {
    const { protocol, hostname } = new URL(source.uri);
    if (protocol === 'http:' && !/^(localhost|127(\.\d+){3}|\[::1\])$/.test(hostname)) {
      warnings.push('jwt.jwksUri is not https, so whoever can alter that traffic can sign in as anyone.');
    }
    const unset = (['issuer', 'audience'] as const).filter((name) => options[name] === undefined);
    if (unset.length > 0) {
      const names = unset.map((name) => `jwt.${name}`).join(' and ');
      warnings.push(
        `Set ${names}, or tokens that these keys signed for other applications are accepted here.`,
      );
    }
  } else if (source.key.symmetricKeySize !== undefined) {
    const size = source.key.symmetricKeySize;
    const named = options.algorithms === undefined ? ['HS256'] : source.algorithms;
    const bits = Math.max(...named.map((algorithm) => Number(algorithm.slice(2))));
    if (size < bits / 8) {
      warnings.push(
        `jwt.secret is too short: it has ${size} bytes, and HS${bits} needs ${bits / 8}. ` +
          `Make one with: openssl rand -base64 ${bits / 8}`,
      );
    }
  }
  return warnings;
}

/** Checks the `jwt` option, and adds every mistake to `problems`. The result counts only if there was none. */
export function readJwtSettings(given: JwtOptions, problems: Problems): JwtSettings | undefined {
  const options: JwtOptions = usableEntries(given, 'jwt', OPTIONS, problems);
  const read = <T>(value: unknown, parse: (value: unknown) => T): T | undefined =>
    value === undefined ? undefined : problems.attempt(() => parse(value));

  const keys = KEY_OPTIONS.filter((name) => name in given);
  if (keys.length !== 1) {
    const found = keys.length === 0 ? 'none' : keys.join(' and ');
    problems.add('jwt', `needs exactly one of secret, publicKey and jwksUri, but has ${found}.`);
  }
  const source = problems.attempt(() => keySource(options));
  const issuers = read(options.issuer, (value) => textList(value, 'jwt.issuer')) ?? [];
  const audiences = read(options.audience, (value) => textList(value, 'jwt.audience')) ?? [];
  const preset = read(options.preset, presetNamed);
  const overrides = read(options.claims, (value) => claimOverrides(value, problems));
  const tokenFrom = read(options.tokenFrom, (value) => readTokenSources(value, problems)) ?? [BEARER];
  const { clockTolerance = 0 } = options;
  // The tolerance is added to `exp`, so with the text '5' or with NaN no token would ever expire.
  if (!Number.isFinite(clockTolerance) || clockTolerance < 0) {
    problems.add('jwt.clockTolerance', 'must be a number of seconds, 0 or more. Convert text with Number().');
  }
  if (source === undefined) return undefined;
  const layout = { ...TOKEN_LAYOUT, ...preset?.layout(audiences), ...overrides };
  return {
    source,
    tokenFrom,
    issuers,
    audiences,
    clockTolerance,
    layout,
    preset,
    warnings: warningsFor(source, options),
  };
}
