import { generateKeyPairSync } from 'node:crypto';
import { Authenticator } from '../../src/authentication/authenticator.js';
import { failureOf, keyPair, secret } from './tokens.support.js';

const rsa = keyPair('one');
const jwksUri = 'https://login.example.com/keys';
const warningsOf = (jwt) => new Authenticator({ jwt }).warnings;

describe('authentication options', () => {
  it.each([
    ['jwt', 'present but empty', { jwt: undefined }],
    ['jwt', 'must be an object', { jwt: 'secret' }],
    ['jwt', 'must be an object', { jwt: false }],
    ['jwt', 'but has none', { jwt: {} }],
    ['jwt', 'but has secret and jwksUri', { jwt: { secret, jwksUri } }],
    ['jwt.secret', 'present but empty', { jwt: { secret: undefined } }],
    ['jwt.secret', 'present but empty', { jwt: { secret: Buffer.alloc(0) } }],
    ['jwt.secret', 'Use jwt.publicKey', { jwt: { secret: rsa.pem } }],
    ['jwt.secret', 'must be a string', { jwt: { secret: 12345 } }],
    ['jwt.publicKey', 'not a file name', { jwt: { publicKey: './public.pem' } }],
    ['jwt.publicKey', 'public half', { jwt: { publicKey: rsa.privateKey } }],
    [
      'jwt.publicKey',
      'public half',
      { jwt: { publicKey: rsa.privateKey.export({ type: 'pkcs8', format: 'pem' }) } },
    ],
    ['jwt.publicKey', 'ed448', { jwt: { publicKey: generateKeyPairSync('ed448').publicKey } }],
    ['jwt.jwksUri', 'whole URL', { jwt: { jwksUri: 'undefined/.well-known/jwks.json' } }],
    ['jwt.audience', 'present but empty', { jwt: { secret, audience: undefined } }],
    ['jwt.audience', 'present but empty', { jwt: { secret, audience: '' } }],
    ['jwt.audience', 'present but empty', { jwt: { secret, audience: [] } }],
    ['jwt.issuer', 'present but empty', { jwt: { secret, issuer: ['a', undefined] } }],
    ['jwt.issuer', 'must be a string', { jwt: { secret, issuer: /a/ } }],
    ['jwt.audiance', 'Did you mean audience?', { jwt: { secret, audiance: 'api' } }],
    ['jwt.algorithms', 'none cannot be used', { jwt: { secret, algorithms: ['none'] } }],
    [
      'jwt.algorithms',
      'HS256 cannot be used',
      { jwt: { publicKey: rsa.pem, algorithms: ['RS256', 'HS256'] } },
    ],
    ['jwt.algorithms', 'HS256 cannot be used', { jwt: { jwksUri, algorithms: ['HS256'] } }],
    ['jwt.clockTolerance', 'number of seconds', { jwt: { secret, clockTolerance: '5' } }],
    ['jwt.clockTolerance', 'number of seconds', { jwt: { secret, clockTolerance: NaN } }],
    ['jwt.claims.id', 'present but empty', { jwt: { secret, claims: { id: '' } } }],
    ['jwt.claims.role', 'Did you mean roles?', { jwt: { secret, claims: { role: 'groups' } } }],
    ['jwt.preset', 'Did you mean keycloak?', { jwt: { secret, preset: 'Keycloak' } }],
    ['jwt.tokenFrom', 'present but empty', { jwt: { secret, tokenFrom: [] } }],
    ['jwt.tokenFrom', "must be { scheme: 'Token' }", { jwt: { secret, tokenFrom: 'cookie' } }],
    ['jwt.tokenFrom', 'a list of these', { jwt: { secret, tokenFrom: { scheme: 'Token', cookie: 'a' } } }],
    ['jwt.tokenFrom.cookie', 'present but empty', { jwt: { secret, tokenFrom: { cookie: undefined } } }],
    ['jwt.tokenFrom.scheme', 'one word', { jwt: { secret, tokenFrom: { scheme: 'My Token' } } }],
    [
      'jwt.tokenFrom.trustedOrigin',
      'Did you mean trustedOrigins?',
      { jwt: { secret, tokenFrom: { cookie: 'a', trustedOrigin: [] } } },
    ],
    ...['*', 'null', 'app.example.com', 'https://*.example.com', 'https://example.com/app'].map(
      (origin): [string, string, object] => [
        'jwt.tokenFrom.trustedOrigins',
        'not an origin',
        { jwt: { secret, tokenFrom: { cookie: 'a', trustedOrigins: [origin] } } },
      ],
    ),
    ['strategies', 'present but empty', { strategies: [] }],
    ['identify', 'present but empty', { identify: undefined }],
    ['identify', 'must be a function', { identify: {} }],
  ])('refuse a wrong %s: %s (%#)', async (where, message, options) => {
    const { problems } = await failureOf(() => new Authenticator(options as never));
    expect(problems).toEqual([{ where, message: expect.stringContaining(message) }]);
  });

  it('report all their problems at once, and never the secret', async () => {
    const options = { jwt: { secretOrKey: secret, issuer: '' }, strategies: [''] };
    const error = await failureOf(() => new Authenticator(options as never));
    expect(error.problems.map(({ where }) => where)).toEqual([
      'jwt.secretOrKey',
      'jwt.issuer',
      'jwt',
      'strategies',
    ]);
    expect(error.message).toContain('Did you mean secret?');
    expect(error.message).not.toContain(secret);
  });

  it('warn of an HMAC secret that is shorter than its hash', () => {
    expect(warningsOf({ secret: 'x'.repeat(31) })).toEqual([expect.stringContaining('HS256 needs 32')]);
    expect(warningsOf({ secret: 'x'.repeat(32) })).toEqual([]);
    expect(warningsOf({ secret: 'x'.repeat(32), algorithms: ['HS512'] })).toEqual([
      expect.stringContaining('HS512 needs 64'),
    ]);
  });

  it('warn of published keys with no audience, or without https', () => {
    const checks = { issuer: 'https://login.example.com', audience: 'api' };
    expect(warningsOf({ jwksUri, ...checks })).toEqual([]);
    expect(warningsOf({ jwksUri, issuer: checks.issuer })).toEqual([
      expect.stringContaining('Set jwt.audience'),
    ]);
    expect(warningsOf({ jwksUri: 'http://login.example.com', ...checks })).toEqual([
      expect.stringContaining('not https'),
    ]);
  });
});
