import { X509Certificate } from 'node:crypto';
import { Authenticator } from '../../../src/authentication/authenticator.js';
import { bearer, certificateOf, failureOf, keyPair, recordLog, secret, sign } from '../tokens.support.js';

recordLog();
const alice = { sub: 'alice' };
const base64 = (text) => Buffer.from(text).toString('base64');
const bodyOf = (pem) => pem.replace(/-----.*-----|\n/g, '');
const problemWith = async (publicKey) =>
  (await failureOf(() => new Authenticator({ jwt: { publicKey } }))).message;

describe.each(['RS256', 'ES256', 'EdDSA'])('a public key for %s', (algorithm) => {
  const [pair, other] = [keyPair('one', algorithm), keyPair('one', algorithm)];
  const { pem, jwk } = pair;
  const certificate = new X509Certificate(certificateOf(pair.publicKey)).toString();
  const pkcs1 = algorithm === 'RS256' && pair.publicKey.export({ type: 'pkcs1', format: 'pem' });

  it.each([
    ['PEM', pem],
    ['a Buffer', Buffer.from(pem)],
    ['DER', pair.publicKey.export({ type: 'spki', format: 'der' })],
    ['a KeyObject', pair.publicKey],
    ['PEM with a literal \\n, in quotes', JSON.stringify(pem)],
    ['indented PEM with CRLF', pem.replaceAll('\n', '\r\n    ')],
    ['PEM on one line', pem.replaceAll('\n', ' ')],
    ['PEM in base64', base64(pem)],
    ['PEM in base64, in quotes', `'${base64(JSON.stringify(pem))}'`],
    ['PEM with no header lines', bodyOf(pem)],
    ['PEM with no header lines, in quotes', `"${bodyOf(pem)}"\n`],
    ['a certificate', certificate],
    ['a certificate in base64', base64(certificate)],
    ['a certificate with no header lines', bodyOf(certificate)],
    ['a JWK', jwk],
    ['a JWK in JSON', JSON.stringify(jwk)],
    ['a JWK in JSON, in quotes', JSON.stringify(JSON.stringify(jwk))],
    ['a JWK in base64', base64(JSON.stringify(jwk))],
    ...(pkcs1
      ? [
          ['PKCS #1', pkcs1],
          ['PKCS #1 with no header lines', bodyOf(pkcs1)],
        ]
      : []),
  ])('verifies only its own tokens when it is given as %s', async (_form, publicKey) => {
    const authenticator = new Authenticator({ jwt: { publicKey } });
    expect(authenticator.authenticate(bearer(pair.sign(alice)))).toMatchObject({ id: 'alice' });
    expect((await failureOf(() => authenticator.authenticate(bearer(other.sign(alice))))).reason).toContain(
      'signature',
    );
  });

  it('stops start-up when it is the private half, in any form', async () => {
    const privatePem = pair.privateKey.export({ type: 'pkcs8', format: 'pem' });
    const privateJwk = pair.privateKey.export({ format: 'jwk' });
    for (const given of [
      privatePem,
      base64(privatePem),
      bodyOf(privatePem),
      privateJwk,
      JSON.stringify(privateJwk),
    ])
      expect(await problemWith(given)).toContain('public half');
  });

  it('stops start-up when it is given as the secret, in any form', async () => {
    const set = JSON.stringify({ keys: [jwk] });
    for (const given of [
      base64(pem),
      bodyOf(pem),
      bodyOf(certificate),
      JSON.stringify(jwk),
      set,
      base64(set),
    ]) {
      const { message } = await failureOf(() => new Authenticator({ jwt: { secret: given } }));
      expect(message).toContain('Use jwt.publicKey');
    }
    expect(() => new Authenticator({ jwt: { secret: base64(secret) } })).not.toThrow();
  });

  it('stops start-up when it is a set, or a JWK for something else', async () => {
    expect(await problemWith({ keys: [jwk] })).toContain('use jwt.jwksUri');
    for (const purpose of [{ use: 'enc' }, { key_ops: ['encrypt'] }, { alg: 'HS256' }])
      expect(await problemWith({ ...jwk, ...purpose })).toContain('not for verifying');
    expect(await problemWith({ kty: 'oct', k: 'AAAA' })).toContain('use jwt.secret');
  });

  it('refuses a token that requires an extension, but not one that only has it', async () => {
    const authenticator = new Authenticator({ jwt: { publicKey: pem } });
    const call = (header) => authenticator.authenticate(bearer(pair.sign(alice, { header })));
    expect(call({ 'x-bound': true })).toMatchObject({ id: 'alice' });
    for (const crit of [['x-bound'], [], 'x-bound', null])
      expect((await failureOf(() => call({ crit, 'x-bound': true }))).reason).toContain('crit');
  });
});

it("keeps to the algorithm that a JWK's alg states", async () => {
  const pair = keyPair('one');
  const authenticator = new Authenticator({ jwt: { publicKey: { ...pair.jwk, alg: 'PS256' } } });
  expect(authenticator.authenticate(bearer(pair.sign(alice, { algorithm: 'PS256' })))).toMatchObject({
    id: 'alice',
  });
  expect((await failureOf(() => authenticator.authenticate(bearer(pair.sign(alice))))).reason).toContain(
    'alg',
  );
});

describe('a token for an Ed25519 key', () => {
  const pair = keyPair('one', 'EdDSA');
  const authenticator = new Authenticator({ jwt: { publicKey: pair.pem, audience: 'api' } });
  const claims = { ...alice, aud: 'api' };
  const good = pair.sign(claims);
  const [header, payload, signature] = good.split('.');
  const respelt = good.slice(0, -1) + String.fromCharCode(good.charCodeAt(good.length - 1) + 1);

  it.each(['EdDSA', 'Ed25519'])('may call its algorithm %s', (alg) => {
    expect(authenticator.authenticate(bearer(pair.sign(claims, { header: { alg } })))).toMatchObject({
      id: 'alice',
    });
  });

  it.each([
    ['has expired', pair.sign({ ...claims, exp: 1 }), 'expired'],
    ['has no exp', pair.sign({ ...claims, exp: undefined }), 'no exp'],
    ['is not valid yet', pair.sign({ ...claims, nbf: 9_999_999_999 }), 'nbf'],
    ['is for another audience', pair.sign(alice), 'aud'],
    [
      'has another payload',
      `${header}.${pair.sign({ ...claims, sub: 'bob' }).split('.')[1]}.${signature}`,
      'signature',
    ],
    ['has no signature', `${header}.${payload}.`, 'signature'],
    ['has half a signature', good.slice(0, -42), 'signature'],
    ['spells its signature in another way', respelt, 'signature'],
    ['has a fourth part', `${good}.AAAA`, 'well-formed'],
    ['names no algorithm', pair.sign(claims, { header: { alg: 'none' } }), 'alg'],
    ['is signed with a secret', sign(claims, {}, secret), 'alg'],
  ])('gets 401 when it %s', async (_fault, token, reason) => {
    const error = await failureOf(() => authenticator.authenticate(bearer(token)));
    expect([error.getStatus(), error.reason]).toEqual([401, expect.stringContaining(reason)]);
  });
});
