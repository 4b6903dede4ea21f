import { createSecretKey } from 'node:crypto';
import { types } from 'node:util';
import { configError } from '../../support/config-error.js';
import type { JwtAlgorithm } from '../options/authentication-options.js';
import { isPublicKey } from './public-key.js';
import { bytesOf, type SigningKey } from './signing-key.js';

const HMAC: readonly JwtAlgorithm[] = ['HS256', 'HS384', 'HS512'];

export function parseSecret(secret: unknown): SigningKey {
  const key = types.isKeyObject(secret) ? secret : createSecretKey(bytesOf(secret, 'jwt.secret'));
  if (key.symmetricKeySize === 0) throw configError('jwt.secret', 'is present but empty.');
  // Anyone who has a public key could sign tokens with it, if it served as an HMAC secret.
  if (key.type !== 'secret' || key.export().includes('-----BEGIN ') || isPublicKey(key.export())) {
    throw configError('jwt.secret', 'is half of a key pair, not a shared secret.\nUse jwt.publicKey.');
  }
  return { key, algorithms: HMAC };
}
