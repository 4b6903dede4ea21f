import { verify } from 'node:crypto';
import passportJwt from 'passport-jwt';
import { andThen, type MaybePromise } from '../../support/maybe-promise.js';
import { BAD_SIGNATURE, badCredentials, tokenRejection, WRONG_ALGORITHM } from '../refusals/rejection.js';
import { runStrategy } from '../passport/run-strategy.js';
import { isEdwards, type SigningKey } from '../keys/signing-key.js';
import { headerOf } from './token-parts.js';

/** Gives nothing if the key has signed the token, and otherwise the refusal. It does not look at the claims. */
export type SignatureCheck = (token: string) => MaybePromise<Error | undefined>;

function byPassport({ key, algorithms }: SigningKey): SignatureCheck {
  const strategy = new passportJwt.Strategy(
    {
      jwtFromRequest: (token: string) => token,
      // passport-jwt's types lack KeyObject, but passing one spares jsonwebtoken from parsing the key for every token.
      secretOrKey: key as unknown as Buffer,
      // passport-jwt would overwrite `algorithms` and `ignoreExpiration` inside jsonWebTokenOptions.
      algorithms: [...algorithms] as passportJwt.StrategyOptions['algorithms'],
      ignoreExpiration: true,
      jsonWebTokenOptions: { ignoreNotBefore: true },
    },
    (_claims: unknown, done: passportJwt.VerifiedCallback) => done(null, true),
  );
  return (token) =>
    andThen(runStrategy(strategy, token), (outcome) =>
      outcome.kind === 'success' ? undefined : tokenRejection(outcome.kind === 'fail' && outcome.info),
    );
}

/** Checks an Ed25519 signature with Node's crypto, since jsonwebtoken, which passport-jwt uses, has no EdDSA. */
function byNode({ key, algorithms }: SigningKey): SignatureCheck {
  return (token) => {
    const { alg } = headerOf(token);
    if (!algorithms.some((allowed) => allowed === alg)) return badCredentials(WRONG_ALGORITHM);
    const end = token.lastIndexOf('.');
    const encoded = token.slice(end + 1);
    const signature = Buffer.from(encoded, 'base64url');
    // The last base64 character has spare bits. Only one spelling passes, or a list of revoked tokens could be evaded.
    const holds =
      signature.toString('base64url') === encoded &&
      verify(null, Buffer.from(token.slice(0, end)), key, signature);
    return holds ? undefined : badCredentials(BAD_SIGNATURE);
  };
}

export function signatureCheck(key: SigningKey): SignatureCheck {
  return key.algorithms.some(isEdwards) ? byNode(key) : byPassport(key);
}
