import { andThen, type MaybePromise } from '../../support/maybe-promise.js';
import type { Claims } from '../identity/identity-mapping.js';
import type { JwtSettings } from './jwt-settings.js';
import {
  badCredentials,
  expiredToken,
  MALFORMED,
  NOT_YET_VALID,
  quoted,
  WRONG_ALGORITHM,
} from '../refusals/rejection.js';
import { RemoteKeySet } from '../keys/remote-key-set.js';
import { type SignatureCheck, signatureCheck } from './signature-check.js';
import type { SigningKey } from '../keys/signing-key.js';
import type { ThrottledLog } from '../refusals/throttled-log.js';
import { claimsOf, claimsOfKnown, headerOf } from './token-parts.js';
import { VerifiedSignatures } from './verified-signatures.js';

/** Node's default limit for all HTTP headers together. Sockets and messages have none of their own. */
const MAX_TOKEN_LENGTH = 16_384;

/** One key's signature check, and the tokens that have passed it. Both are forgotten when the key is withdrawn. */
interface Checker {
  readonly check: SignatureCheck;
  readonly verified: VerifiedSignatures;
}

function holds(claim: unknown, expected: readonly unknown[]): boolean {
  return Array.isArray(claim) ? claim.some((value) => expected.includes(value)) : expected.includes(claim);
}

/** Turns a token into its claims, or refuses it. */
export class TokenVerifier {
  private readonly keysFor: (token: string) => MaybePromise<readonly SigningKey[]>;
  private readonly checkers = new WeakMap<SigningKey, Checker>();

  constructor(
    private readonly settings: JwtSettings,
    log: ThrottledLog,
  ) {
    const { source } = settings;
    if ('key' in source) {
      this.keysFor = () => [source];
      return;
    }
    const keys = new RemoteKeySet(source.uri, source.algorithms, log);
    this.keysFor = (token) => {
      const { alg, kid } = headerOf(token);
      // A token that no published key could verify is not worth a fetch.
      if (kid !== undefined && typeof kid !== 'string') throw badCredentials(MALFORMED);
      const algorithm = source.algorithms.find((allowed) => allowed === alg);
      if (algorithm === undefined) throw badCredentials(WRONG_ALGORITHM);
      return keys.keysFor(kid, algorithm);
    };
  }

  /** Gives the token's claims, or throws. They are parsed anew for each call, so no request can alter another's. */
  verify(token: string): MaybePromise<Claims> {
    if (token.length > MAX_TOKEN_LENGTH) throw badCredentials('the token is longer than 16,384 characters');
    return andThen(this.keysFor(token), (keys) => {
      const checkers = keys.map((key) => this.checkerFor(key));
      if (checkers.some(({ verified }) => verified.has(token))) return this.accepted(claimsOfKnown(token));
      // RFC 7515, 4.1.11: a token must be refused by whoever does not know an extension that `crit` lists.
      if (headerOf(token).crit !== undefined)
        throw badCredentials("the token's header requires an extension (crit), and none is supported");
      return this.verifyWith(checkers, token);
    });
  }

  private verifyWith(
    [checker, ...others]: readonly Checker[],
    token: string,
    refusal?: Error,
  ): MaybePromise<Claims> {
    if (checker === undefined) throw refusal ?? badCredentials(WRONG_ALGORITHM);
    return andThen(checker.check(token), (latest) => {
      if (latest !== undefined) return this.verifyWith(others, token, latest);
      const claims = this.accepted(claimsOf(token));
      checker.verified.add(token);
      return claims;
    });
  }

  private checkerFor(key: SigningKey): Checker {
    let checker = this.checkers.get(key);
    if (checker === undefined)
      this.checkers.set(key, (checker = { check: signatureCheck(key), verified: new VerifiedSignatures() }));
    return checker;
  }

  private accepted(claims: Claims): Claims {
    this.checkTime(claims);
    const objection = this.objectionTo(claims);
    if (objection !== undefined) throw badCredentials(objection);
    return claims;
  }

  private checkTime({ exp, nbf = 0 }: Claims): void {
    const { clockTolerance } = this.settings;
    const now = Math.floor(Date.now() / 1000);
    if (exp === undefined) throw badCredentials('the token has no exp, and would never expire');
    if (typeof exp !== 'number' || !Number.isFinite(exp))
      throw badCredentials("the token's exp is not a number");
    if (typeof nbf !== 'number') throw badCredentials("the token's nbf is not a number");
    if (nbf > now + clockTolerance) throw badCredentials(NOT_YET_VALID);
    if (now >= exp + clockTolerance) throw expiredToken();
  }

  /**
   * Says what is wrong with the issuer, the audience or the kind of token. The signature holds by now, so the claims
   * that it quotes for the log come from the issuer and not from a client.
   */
  private objectionTo(claims: Claims): string | undefined {
    const { issuers, audiences, preset } = this.settings;
    const { iss, aud } = claims;
    if (issuers.length > 0 && !issuers.includes(iss as string)) {
      const near = typeof iss === 'string' && issuers.some((one) => one === `${iss}/` || `${one}/` === iss);
      const hint = near ? '; they differ by a trailing slash' : '';
      return `the token's iss is ${quoted(iss)}, but jwt.issuer is ${issuers.map(quoted).join(' or ')}${hint}`;
    }
    if (audiences.length > 0 && !holds(aud, audiences)) {
      const other = preset?.audienceClaim;
      if (other === undefined || !holds(claims[other], audiences)) {
        const also = other === undefined ? '' : ` and its ${other} is ${quoted(claims[other])}`;
        return `the token's aud is ${quoted(aud)}${also}, but jwt.audience is ${audiences.map(quoted).join(' or ')}`;
      }
    }
    return preset?.objection?.(claims);
  }
}
