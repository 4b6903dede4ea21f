import type { JsonWebKey } from 'node:crypto';
import type { Request } from 'express';
import { ExtractJwt } from 'passport-jwt';
import type { AuthenticationOptions } from '../../src/authentication/options/authentication-options.js';

interface MyClaims {
  sub: string;
  org: number;
}

declare const jwk: JsonWebKey;

export const accepted: AuthenticationOptions[] = [
  { jwt: { publicKey: jwk, tokenFrom: (request) => request.cookies?.session ?? request.headers['x-token'] } },
  { jwt: { publicKey: { kty: 'OKP', crv: 'Ed25519', x: '' }, tokenFrom: ExtractJwt.fromHeader('x-token') } },
  {
    jwt: {
      tokenFrom: [{ cookie: 'session' }, (request: Request) => request.get('x-token'), ({ url }) => url],
    },
  },
  { identify: (claims) => ({ id: claims.sub.toLowerCase() }) },
  { identify: async ({ sub, org }) => (org === undefined ? null : { id: sub, tenantId: Number(org) }) },
  { identify: (claims: MyClaims) => ({ id: claims.sub, tenantId: claims.org }) },
  { identify: async (user: { email: string }) => ({ id: user.email, principal: user }) },
];

export const refused: AuthenticationOptions[] = [
  // @ts-expect-error An extractor cannot be waited for.
  { jwt: { tokenFrom: async () => 'token' } },
  // @ts-expect-error An identity needs an id.
  { identify: (claims: MyClaims) => ({ name: claims.sub }) },
  // @ts-expect-error A claim that nobody declared is unknown, not any.
  { identify: (claims) => ({ id: claims.org }) },
];
