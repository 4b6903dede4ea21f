import { ServiceUnavailableException } from '@nestjs/common';
import { andThen, type MaybePromise } from '../../support/maybe-promise.js';
import type { JwtAlgorithm } from '../options/authentication-options.js';
import { keyOfJwk } from './public-key.js';
import { badCredentials, causeOf } from '../refusals/rejection.js';
import { isEdwards, type SigningKey } from './signing-key.js';
import type { ThrottledLog } from '../refusals/throttled-log.js';

const FRESH_MS = 5 * 60_000;
const USABLE_MS = 60 * 60_000;
const TIMEOUT_MS = 3_000;
const FETCH_BURST = 3;
const FETCH_INTERVAL_MS = 5_000;
const MAX_BYTES = 1024 * 1024;

interface PublishedKey extends SigningKey {
  readonly kid: unknown;
}

async function download(uri: string): Promise<unknown[]> {
  const response = await fetch(uri, { signal: AbortSignal.timeout(TIMEOUT_MS), redirect: 'manual' });
  if (!response.ok || response.body === null) {
    await response.body?.cancel();
    throw new Error(`the answer has status ${response.status}`);
  }
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of response.body as AsyncIterable<Uint8Array>) {
    size += chunk.length;
    if (size > MAX_BYTES) throw new Error('the answer is larger than 1 MB');
    chunks.push(chunk);
  }
  const body = JSON.parse(Buffer.concat(chunks).toString()) as { keys?: unknown; jwks_uri?: unknown } | null;
  if (Array.isArray(body?.keys)) return body.keys as unknown[];
  throw new Error(
    body?.jwks_uri === undefined
      ? 'the answer has no list of keys'
      : 'the answer is a discovery document; set jwt.jwksUri to its jwks_uri',
  );
}

/**
 * An identity provider's signing keys. The set is fetched and kept as a whole, so that unknown key ids cannot use up
 * the fetches that known ones need, and no key is forgotten in an outage.
 */
export class RemoteKeySet {
  private keys: readonly PublishedKey[] = [];
  private fetchedAt = -Infinity;
  private failing = false;
  private pending: Promise<void> | undefined;
  private allowance = FETCH_BURST;
  private allowanceAt = performance.now();

  constructor(
    private readonly uri: string,
    private readonly algorithms: readonly JwtAlgorithm[],
    private readonly log: ThrottledLog,
  ) {}

  /** Gives the keys that may have signed a token, or throws if none fits. RFC 7517 lets keys share a `kid`. */
  keysFor(kid: string | undefined, algorithm: JwtAlgorithm): MaybePromise<readonly SigningKey[]> {
    const known = this.find(kid, algorithm);
    if (known.length > 0 && performance.now() - this.fetchedAt < FRESH_MS) return known;
    const refreshing = this.refresh();
    // Once the server is known to be down, callers with a known key do not wait for each retry.
    if (known.length > 0 && this.failing) return known;
    return andThen(refreshing, () => this.require(kid, algorithm));
  }

  private find(kid: string | undefined, algorithm: JwtAlgorithm): readonly SigningKey[] {
    if (performance.now() - this.fetchedAt >= USABLE_MS) return [];
    const named = kid === undefined ? this.soleKey(algorithm) : this.keys.filter((key) => key.kid === kid);
    return named.filter(({ algorithms }) => algorithms.includes(algorithm));
  }

  /**
   * The key for a token with no `kid`, if only one is published. Ed25519 keys are counted apart, since providers
   * publish one beside the key that signs their other tokens.
   */
  private soleKey(algorithm: JwtAlgorithm): readonly SigningKey[] {
    const keys = this.keys.filter(({ algorithms }) => algorithms.some(isEdwards) === isEdwards(algorithm));
    return keys.length === 1 ? keys : [];
  }

  private require(kid: string | undefined, algorithm: JwtAlgorithm): readonly SigningKey[] {
    const keys = this.find(kid, algorithm);
    if (keys.length > 0) return keys;
    if (this.failing) throw new ServiceUnavailableException();
    throw badCredentials("the token's kid and alg fit none of the usable keys at jwt.jwksUri");
  }

  /** Gives the fetch that is under way, or starts one if the rate limit allows. The Promise never rejects. */
  private refresh(): Promise<void> | undefined {
    if (this.pending !== undefined) return this.pending;
    const now = performance.now();
    this.allowance = Math.min(FETCH_BURST, this.allowance + (now - this.allowanceAt) / FETCH_INTERVAL_MS);
    this.allowanceAt = now;
    if (this.allowance < 1) return undefined;
    this.allowance -= 1;
    this.pending = this.load().finally(() => (this.pending = undefined));
    return this.pending;
  }

  private async load(): Promise<void> {
    try {
      // Even an empty list replaces the last one, since that is how a provider withdraws its keys.
      this.keys = (await download(this.uri)).flatMap((jwk) => this.usable(jwk) ?? []);
      if (this.keys.length === 0) {
        this.log.write('error', `jwt.jwksUri lists no signing key for ${this.algorithms.join(', ')}.`);
      }
      this.fetchedAt = performance.now();
      this.failing = false;
    } catch (error) {
      this.failing = true;
      this.log.write('error', `The signing keys could not be fetched from jwt.jwksUri: ${causeOf(error)}`);
    }
  }

  private usable(jwk: unknown): PublishedKey | undefined {
    const found = keyOfJwk(jwk);
    const algorithms = found?.algorithms.filter((algorithm) => this.algorithms.includes(algorithm)) ?? [];
    if (found === undefined || algorithms.length === 0) return undefined;
    return { kid: (jwk as { kid?: unknown }).kid, key: found.key, algorithms };
  }
}
