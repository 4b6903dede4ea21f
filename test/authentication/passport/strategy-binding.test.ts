import { UnauthorizedException } from '@nestjs/common';
import { PassportStrategy } from '@nestjs/passport';
import jwksRsa from 'jwks-rsa';
import passport from 'passport';
import passportJwt from 'passport-jwt';
import { Authenticator } from '../../../src/authentication/authenticator.js';
import { Problems } from '../../../src/support/config-error.js';
import { bearer, failureOf, keyPair, recordLog, secret, sign, startKeyServer } from '../tokens.support.js';

const log = recordLog();
const alice = { sub: 'alice' };
const jwtFromRequest = passportJwt.ExtractJwt.fromAuthHeaderAsBearerToken();

function nestStrategy(name, options: object = { secretOrKey: secret }, validate = (claims) => claims) {
  class Strategy extends PassportStrategy(passportJwt.Strategy, name) {
    validate(claims) {
      return validate(claims);
    }
  }
  return new Strategy({ jwtFromRequest, ...options } as never);
}

function bound(options, ...providers) {
  const authenticator = new Authenticator(options);
  const problems = new Problems();
  authenticator.bindStrategies(() => [{}, Object.create(null), ...providers], problems);
  problems.throwIfAny();
  return authenticator;
}

const statusOf = async (authenticator, request) =>
  (await failureOf(() => authenticator.authenticate(request))).getStatus();

describe('strategies that are named for one call', () => {
  const refreshToken = sign(alice, {}, 'for refreshing');
  const refresh = () => nestStrategy('refresh', { secretOrKey: 'for refreshing' });

  it.each([
    ['jwt', { jwt: { secret } }],
    ['strategies', { strategies: ['access'] }],
  ])("replace the module's %s, for that call alone", async (_option, options) => {
    const authenticator = bound(options, nestStrategy('access'), refresh());
    expect(await authenticator.authenticate(bearer(refreshToken), ['refresh'])).toMatchObject({
      id: 'alice',
    });
    const failure = await failureOf(() => authenticator.authenticate(bearer(sign(alice)), ['refresh']));
    expect(failure.getStatus()).toBe(401);
    expect(await statusOf(authenticator, bearer(refreshToken))).toBe(401);
  });

  it('replace request.user, and are followed by identify', async () => {
    const authenticator = bound({ identify: ({ sub }) => ({ id: `user ${sub}` }) }, refresh());
    const request = { ...bearer(refreshToken), user: { sub: 'bob' } };
    expect(await authenticator.authenticate(request, ['refresh'])).toMatchObject({ id: 'user alice' });
    expect(request.user.id).toBe('user alice');
    expect(await authenticator.authenticate({ headers: {}, user: alice }, ['refresh'])).toBeUndefined();
  });

  it('must exist, whether they are required before the providers do or after', () => {
    const [authenticator, problems, strategy] = [new Authenticator({}), new Problems(), refresh()];
    authenticator.requireStrategies(['refresh', 'refesh'], 'Early.handler', problems);
    authenticator.bindStrategies(() => [strategy], problems);
    authenticator.requireStrategies(['refresh', 'other'], 'Late.handler', problems);
    expect(() => problems.throwIfAny()).toThrow(
      /^2 problems.*Early.handler.*Did you mean refresh.*Late.handler/s,
    );
  });
});

describe('strategies', () => {
  it('belong to their own application, though a later one takes the name', async () => {
    const strategies = ['one', 'two'].map((secretOrKey) => nestStrategy('shared', { secretOrKey }));
    const [one, two] = strategies.map((strategy) => bound({ strategies: ['shared'] }, strategy));
    const token = sign(alice, {}, 'one');
    expect(await one.authenticate(bearer(token))).toMatchObject({ id: 'alice' });
    expect(await statusOf(two, bearer(token))).toBe(401);
  });

  it('are not borrowed from another application', () => {
    nestStrategy('foreign');
    expect(() => bound({ strategies: ['foreign'] })).toThrow("no Passport strategy named 'foreign'");
  });

  it('suggest the nearest name', () => {
    expect(() => bound({ strategies: ['acess'] }, nestStrategy('access'))).toThrow('Did you mean access?');
  });

  it('may be given to passport.use by hand, and then answer at once', () => {
    const verify = (claims, done) => done(null, claims);
    passport.use('by-hand', new passportJwt.Strategy({ jwtFromRequest, secretOrKey: secret }, verify));
    expect(bound({ strategies: ['by-hand'] }).authenticate(bearer(sign(alice)))).toMatchObject({
      id: 'alice',
    });
  });

  it('are not registered for the jwt option', () => {
    const before = { ...(passport as any)._strategies };
    new Authenticator({ jwt: { secret } }).authenticate(bearer(sign(alice)));
    expect((passport as any)._strategies).toEqual(before);
  });

  it('tell no token from a bad one, wherever passport-jwt looks', async () => {
    const options = { secretOrKey: secret, jwtFromRequest: ({ headers }) => headers['x-token'] };
    const known = (claims) => (claims.sub === 'alice' ? claims : null);
    const authenticator = bound({ strategies: ['header'] }, nestStrategy('header', options, known));
    expect(await authenticator.authenticate({ headers: {}, user: { id: 1 } })).toBeUndefined();
    expect(await statusOf(authenticator, { headers: { 'x-token': 'rubbish' } })).toBe(401);
    expect(await statusOf(authenticator, { headers: { 'x-token': sign({ sub: 'bob' }) } })).toBe(401);
  });

  it('share the work with jwt: either may know the caller', async () => {
    const legacy = nestStrategy('legacy', { secretOrKey: 'old' });
    const authenticator = bound({ jwt: { secret }, strategies: ['legacy'] }, legacy);
    for (const key of [secret, 'old']) {
      expect(await authenticator.authenticate(bearer(sign(alice, {}, key)))).toMatchObject({ id: 'alice' });
    }
    expect(await statusOf(authenticator, bearer(sign(alice, {}, 'neither')))).toBe(401);
  });

  it('give 503, not 401, when their own key server is down', async () => {
    const pair = keyPair('one');
    const server = await startKeyServer([pair.jwk]);
    const secretOrKeyProvider = jwksRsa.passportJwtSecret({ jwksUri: server.uri, cache: false });
    const remote = nestStrategy('remote', { secretOrKeyProvider });
    const authenticator = bound({ jwt: { secret }, strategies: ['remote'] }, remote);
    try {
      expect(await authenticator.authenticate(bearer(pair.sign(alice)))).toMatchObject({ id: 'alice' });
    } finally {
      await server.stop();
    }
    expect(await statusOf(authenticator, bearer(pair.sign(alice)))).toBe(503);
  });

  describe('with a key provider that uses fetch', () => {
    const pair = keyPair('one');
    let server;
    beforeEach(async () => void (server = await startKeyServer([pair.pem])));
    afterEach(() => server.stop());

    async function fetchKey(token) {
      const { tenant } = JSON.parse(Buffer.from(token.split('.')[1], 'base64url').toString());
      if (tenant === 'closed') throw new UnauthorizedException();
      if (tenant !== undefined) throw new Error('Unknown tenant');
      const response = await fetch(server.uri, { signal: server.signal });
      if (!response.ok) throw new Error(`The key server answered ${response.status}`);
      return ((await response.json()) as any).keys[0];
    }
    const withProvider = (secretOrKeyProvider) =>
      bound({ strategies: ['remote'] }, nestStrategy('remote', { secretOrKeyProvider }));
    const handing = (_request, token, done) => void fetchKey(token).then((key) => done(null, key), done);
    const rejecting = async (_request, token, done) => done(null, await fetchKey(token));

    it.each([
      ['drops the connection', { fault: (response) => response.destroy() }],
      ['answers 502', { fault: (response) => response.writeHead(502).end() }],
      ['answers with a page', { fault: (response) => response.end('<html>') }],
      ['is given up on', { signal: AbortSignal.abort() }],
    ])('give 503 when the server %s', async (_fault, state) => {
      const authenticators = [handing, rejecting].map(withProvider);
      for (const one of authenticators)
        expect(await one.authenticate(bearer(pair.sign(alice)))).toMatchObject({ id: 'alice' });
      Object.assign(server, state);
      for (const one of authenticators) expect(await statusOf(one, bearer(pair.sign(alice)))).toBe(503);
      expect(log).toContainEqual(expect.stringMatching(/^error: The strategy 'remote' could not check/));
    });

    it('give 401 for a token that does not fit the key, or that has none', async () => {
      const tokens = [
        keyPair('one').sign(alice),
        keyPair('one', 'ES256').sign(alice),
        'rubbish',
        ...['closed', 'other'].map((tenant) => pair.sign({ ...alice, tenant })),
      ];
      for (const token of tokens) expect(await statusOf(withProvider(handing), bearer(token))).toBe(401);
    });
  });

  it('pass on a rejection of their authenticate method', async () => {
    const error = new Error('broken');
    passport.use('rejecting', { authenticate: () => Promise.reject(error) });
    expect(await failureOf(() => bound({ strategies: ['rejecting'] }).authenticate({ headers: {} }))).toBe(
      error,
    );
  });
});
