import type { KeyObject } from 'node:crypto';
import { types } from 'node:util';
import { configError } from '../../support/config-error.js';
import type { JwtAlgorithm } from '../options/authentication-options.js';

/** A parsed key, and the only algorithms that may be used with it. */
export interface SigningKey {
  readonly key: KeyObject;
  readonly algorithms: readonly JwtAlgorithm[];
}

const RSA: readonly JwtAlgorithm[] = ['RS256', 'RS384', 'RS512', 'PS256', 'PS384', 'PS512'];
const CURVES: Readonly<Record<string, JwtAlgorithm>> = {
  prime256v1: 'ES256',
  secp384r1: 'ES384',
  secp521r1: 'ES512',
};
/** `Ed25519` is the newer name for `EdDSA` on that curve. */
const EDWARDS: readonly JwtAlgorithm[] = ['EdDSA', 'Ed25519'];
export const PUBLIC_KEY_ALGORITHMS: readonly JwtAlgorithm[] = [...RSA, ...Object.values(CURVES), ...EDWARDS];

export const isEdwards = (algorithm: JwtAlgorithm): boolean => EDWARDS.includes(algorithm);

export function algorithmsOf(key: KeyObject): readonly JwtAlgorithm[] {
  if (key.asymmetricKeyType === 'rsa') return RSA;
  if (key.asymmetricKeyType === 'ed25519') return EDWARDS;
  const algorithm = CURVES[key.asymmetricKeyDetails?.namedCurve ?? ''];
  return algorithm === undefined ? [] : [algorithm];
}

export function bytesOf(value: unknown, where: string): Buffer {
  if (typeof value === 'string') return Buffer.from(value);
  if (types.isUint8Array(value)) return Buffer.from(value);
  throw configError(where, 'must be a string, a Buffer or a KeyObject.');
}
