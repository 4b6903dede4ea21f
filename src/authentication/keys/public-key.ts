import { createPrivateKey, createPublicKey, type KeyObject, X509Certificate } from 'node:crypto';
import { types } from 'node:util';
import { configError } from '../../support/config-error.js';
import { algorithmsOf, bytesOf, type SigningKey } from './signing-key.js';

const WHERE = 'jwt.publicKey';
const PEM_BLOCK = /-----BEGIN ([A-Z\d ]+)-----(.*?)-----END \1-----/s;

type Jwk = Readonly<Record<string, unknown>>;

function attempt<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

const withItsAlgorithms = (key: KeyObject): SigningKey => ({ key, algorithms: algorithmsOf(key) });

/** Parses a public JWK, and gives nothing for any other value. A key that is not for signatures gets no algorithm. */
export function keyOfJwk(given: unknown): SigningKey | undefined {
  if (typeof given !== 'object' || given === null || 'd' in given) return undefined;
  const { use = 'sig', key_ops: operations, alg } = given as Jwk;
  const key = attempt(() => createPublicKey({ key: given as Record<string, string>, format: 'jwk' }));
  if (key === undefined) return undefined;
  const verifies =
    use === 'sig' && !(Array.isArray(operations) && operations.length > 0 && !operations.includes('verify'));
  const stated = typeof alg === 'string' && alg !== '' ? alg : undefined;
  return { key, algorithms: algorithmsOf(key).filter((one) => verifies && one === (stated ?? one)) };
}

function privateKeyError(): Error {
  return configError(
    WHERE,
    'is not a public key.\nGive the public half: openssl pkey -in private.pem -pubout',
  );
}

function fromJwk(jwk: object): SigningKey | undefined {
  if ('d' in jwk) throw privateKeyError();
  if ('keys' in jwk) throw configError(WHERE, 'is a set of keys.\nGive one of them, or use jwt.jwksUri.');
  return keyOfJwk(jwk);
}

function fromDer(der: Buffer): SigningKey | undefined {
  // Node would take the public half of a private key, which has no place in a verifier's settings.
  for (const type of ['pkcs8', 'pkcs1', 'sec1'] as const) {
    if (attempt(() => createPrivateKey({ key: der, format: 'der', type }))) throw privateKeyError();
  }
  const key =
    attempt(() => createPublicKey({ key: der, format: 'der', type: 'spki' })) ??
    attempt(() => new X509Certificate(der).publicKey) ??
    attempt(() => createPublicKey({ key: der, format: 'der', type: 'pkcs1' }));
  return key && withItsAlgorithms(key);
}

/** Undoes what env files do to a key: quotes, indentation, `\n` or spaces for line breaks, and base64. */
function fromText(given: string, readJwk: typeof fromJwk): SigningKey | undefined {
  const text = given
    .trim()
    .replace(/^(["'`])(.*)\1$/s, '$2')
    .trim();
  if (text.startsWith('{')) {
    const jwk = attempt(() => JSON.parse(text.replaceAll('\\"', '"')) as object);
    return jwk && readJwk(jwk);
  }
  // Text with no PEM block is taken as the body of one, since that is how Keycloak's console shows a key.
  const [, label = '', body = text] = PEM_BLOCK.exec(text) ?? [];
  if (label.includes('PRIVATE KEY')) throw privateKeyError();
  const bytes = Buffer.from(body.replace(/\\+[rn]/g, ''), 'base64');
  return (
    fromDer(bytes) ??
    (/^\s*\{|-----BEGIN /.test(bytes.toString()) ? fromText(bytes.toString(), readJwk) : undefined)
  );
}

function fromAnyForm(given: unknown): SigningKey | undefined {
  if (types.isKeyObject(given)) {
    if (given.type !== 'public') throw privateKeyError();
    return withItsAlgorithms(given);
  }
  if (typeof given === 'object' && given !== null && !types.isUint8Array(given)) return fromJwk(given);
  const bytes = bytesOf(given, WHERE);
  return fromDer(bytes) ?? fromText(bytes.toString(), fromJwk);
}

function anyKeyIn(jwk: object): SigningKey | undefined {
  return [(jwk as Jwk).keys ?? jwk].flat().map(keyOfJwk).find(Boolean);
}

/** True if the bytes are a public key in any form that is accepted, or a set of keys as an issuer publishes it. */
export function isPublicKey(bytes: Buffer): boolean {
  return attempt(() => fromDer(bytes) ?? fromText(bytes.toString(), anyKeyIn)) !== undefined;
}

export function parsePublicKey(given: unknown): SigningKey {
  const found = fromAnyForm(given);
  if (found === undefined) {
    throw configError(
      WHERE,
      'is not a public key or a certificate in PEM, nor a JWK.\nGive the key itself, not a file name. For a shared secret, use jwt.secret.',
    );
  }
  if (found.algorithms.length > 0) return found;
  const { key } = found;
  if (algorithmsOf(key).length > 0)
    throw configError(WHERE, 'is a JWK whose use, key_ops or alg is not for verifying tokens.');
  const kind = key.asymmetricKeyDetails?.namedCurve ?? key.asymmetricKeyType;
  throw configError(WHERE, `is a key of type ${kind}.\nUse RSA, Ed25519, or EC on P-256, P-384 or P-521.`);
}
