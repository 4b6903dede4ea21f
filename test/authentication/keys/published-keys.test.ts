import { Authenticator } from '../../../src/authentication/authenticator.js';
import { bearer, failureOf, keyPair, recordLog, sign, startKeyServer } from '../tokens.support.js';

const log = recordLog();
const [first, second, curve] = [keyPair('first'), keyPair('second'), keyPair('curve', 'ES256')];
const alice = { sub: 'alice' };
const MINUTE = 60_000;

let server, authenticator, clock;
const status = async (token) => {
  try {
    return (await authenticator.authenticate(bearer(token))).id === 'alice' && 200;
  } catch (error) {
    return error.getStatus();
  }
};

beforeEach(async () => {
  clock = 0;
  vi.spyOn(performance, 'now').mockImplementation(() => clock);
  server = await startKeyServer([first.jwk, curve.jwk]);
  authenticator = new Authenticator({ jwt: { jwksUri: server.uri } });
});

afterEach(async () => {
  vi.restoreAllMocks();
  await server.stop();
});

describe('keys from jwksUri', () => {
  it('are fetched once for concurrent callers, and then used without waiting', async () => {
    const tokens = [first, curve, first, curve].map((pair) => pair.sign(alice));
    expect(await Promise.all(tokens.map(status))).toEqual([200, 200, 200, 200]);
    expect(authenticator.authenticate(bearer(tokens[0]))).toMatchObject({ id: 'alice' });
    expect(await status(second.sign(alice, { keyid: 'first' }))).toBe(401);
    expect(server.fetches).toBe(1);
  });

  it('take up a new key at once, and drop a withdrawn one within five minutes', async () => {
    expect(await status(first.sign(alice))).toBe(200);
    server.keys = [first.jwk, second.jwk];
    expect(await status(second.sign(alice))).toBe(200);
    server.keys = [second.jwk];
    clock += 5 * MINUTE;
    expect([await status(first.sign(alice)), await status(second.sign(alice))]).toEqual([401, 200]);
  });

  it.each([
    ['nothing', []],
    ['broken keys', [{ kty: 'RSA', kid: 'first' }, null, 'text']],
    ['a shared secret', [{ kty: 'oct', kid: 'first', k: 'AAAA' }]],
    ['the key as one for encryption', [{ ...first.jwk, use: 'enc' }]],
    ['the key with its private half', [{ ...first.privateKey.export({ format: 'jwk' }), kid: 'first' }]],
  ])('are withdrawn by an answer that lists %s', async (_what, keys) => {
    const token = first.sign(alice);
    expect(await status(token)).toBe(200);
    server.keys = keys;
    clock += 6 * MINUTE;
    expect([await status(token), await status(token)]).toEqual([401, 401]);
    expect(log).toContainEqual(expect.stringMatching(/^error: .*lists no signing key/));
    server.keys = [...keys, first.jwk];
    expect(await status(token)).toBe(200);
  });

  it('may share a key id, whether or not they are of one kind', async () => {
    const published = ['RS256', 'ES256', 'ES256', 'EdDSA'].map((algorithm) => keyPair('same', algorithm));
    server.keys = published.map(({ jwk }) => jwk);
    for (const pair of [...published, ...published]) expect(await status(pair.sign(alice))).toBe(200);
    for (const algorithm of ['RS256', 'ES256', 'EdDSA'])
      expect(await status(keyPair('same', algorithm).sign(alice))).toBe(401);
  });

  it('are fetched only a few times for many unknown key ids, and rotation still works', async () => {
    for (let n = 0; n < 50; n++) expect(await status(curve.sign(alice, { keyid: `unknown-${n}` }))).toBe(401);
    expect(server.fetches).toBe(3);
    expect(await status(first.sign(alice))).toBe(200);
    server.keys = [second.jwk];
    clock += 5_000;
    expect(await status(second.sign(alice))).toBe(200);
  });

  it('work for an hour of an outage, then give 503, and come back by themselves', async () => {
    const token = first.sign(alice);
    expect(await status(token)).toBe(200);
    await server.stop();
    clock += 59 * MINUTE;
    expect(await status(token)).toBe(200);
    expect(authenticator.authenticate(bearer(token))).toMatchObject({ id: 'alice' });
    expect(await status(second.sign(alice))).toBe(503);
    clock += MINUTE;
    expect(await status(token)).toBe(503);
    expect(log).toContainEqual(expect.stringMatching(/^error: .*jwksUri.*ECONNREFUSED/));
    await server.restart();
    clock += 5_000;
    expect(await status(token)).toBe(200);
  });

  it('are not asked for again and again while the server fails', async () => {
    server.fault = (response) => response.writeHead(500).end();
    for (let n = 0; n < 20; n++) expect(await status(curve.sign(alice))).toBe(503);
    expect(server.fetches).toBe(3);
  });

  it.each([
    ['a page', (response) => response.end('<html>'), 'JSON'],
    ['null', (response) => response.end('null'), 'no list of keys'],
    ['a discovery document', (response) => response.end('{"jwks_uri":"x"}'), 'its jwks_uri'],
    ['a redirect', (response) => response.writeHead(302, { location: '/keys' }).end(), 'status 302'],
    ['too much', (response) => response.end(' '.repeat(2 ** 21)), 'larger than'],
    ['half a body', (response) => response.write('{"keys":'), 'timeout'],
    ['nothing', () => {}, 'timeout'],
  ])('give 503 while the server answers with %s', async (_answer, fault, cause) => {
    server.fault = fault;
    expect(await status(first.sign(alice))).toBe(503);
    expect(log).toEqual([expect.stringMatching(new RegExp(`jwksUri: .*${cause}`))]);
    server.fault = undefined;
    expect(await status(first.sign(alice))).toBe(200);
  });

  it('are not fetched for a token that no public key could verify', async () => {
    const tokens = ['rubbish', sign(alice, { keyid: 'first' }), sign(alice, { algorithm: 'none' }, '')];
    expect(await Promise.all(tokens.map(status))).toEqual([401, 401, 401]);
    expect(server.fetches).toBe(0);
  });

  it('serve only their own kind, algorithm and use', async () => {
    server.keys = [{ ...first.jwk, alg: 'RS256' }, { ...second.jwk, use: 'enc' }, curve.jwk];
    expect(await status(first.sign(alice))).toBe(200);
    expect(await status(first.sign(alice, { algorithm: 'PS256' }))).toBe(401);
    expect(await status(first.sign(alice, { keyid: 'curve' }))).toBe(401);
    expect(await status(second.sign(alice))).toBe(401);
  });

  it('serve a token with no key id only when there is one key', async () => {
    const token = sign(alice, { algorithm: 'RS256' }, first.privateKey);
    expect((await failureOf(() => authenticator.authenticate(bearer(token)))).reason).toContain('kid');
    server.keys = [first.jwk, keyPair('beside', 'EdDSA').jwk];
    expect(await status(token)).toBe(200);
  });
});
