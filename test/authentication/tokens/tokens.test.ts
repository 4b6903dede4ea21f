import { createSecretKey } from 'node:crypto';
import { ForbiddenException } from '@nestjs/common';
import jwt from 'jsonwebtoken';
import { Authenticator } from '../../../src/authentication/authenticator.js';
import { VerifiedSignatures } from '../../../src/authentication/tokens/verified-signatures.js';
import { bearer, failureOf, keyPair, recordLog, secret, sign } from '../tokens.support.js';

const log = recordLog();
const authenticator = (options = {}) => new Authenticator({ jwt: { secret, ...options } });
const callerOf = (claims, options = {}): any => authenticator(options).authenticate(bearer(sign(claims)));
const alice = { sub: 'alice' };

afterEach(() => void vi.restoreAllMocks());

describe('a bearer token', () => {
  it('gives the caller at once, and sets request.user', () => {
    const claims = {
      sub: '7',
      tenantId: 3,
      roles: 'ADMIN',
      authorities: ['a'],
      permissions: ['b'],
      scope: 'x  y',
    };
    const request = bearer(sign(claims));
    expect(authenticator().authenticate(request)).toEqual({
      id: '7',
      name: '7',
      tenantId: 3,
      authorities: ['ROLE_ADMIN', 'a', 'b', 'SCOPE_x', 'SCOPE_y'],
      principal: { ...claims, id: '7', username: '7', iat: expect.any(Number), exp: expect.any(Number) },
    });
    expect(request.user).toMatchObject({ id: '7' });
  });

  it.each(['bearer ', 'BEARER ', '  Bearer \t ', 'Bearer Bearer '])('may follow %j', (scheme) => {
    const headers = { authorization: `${scheme}${sign(alice)} ` };
    expect(authenticator().authenticate({ headers })).toMatchObject({ id: 'alice' });
  });

  it.each([undefined, '', 'Basic YTpi'])(
    'is absent with the header %j, whatever request.user is',
    (authorization) => {
      expect(authenticator().authenticate({ headers: { authorization }, user: { id: 1 } })).toBeUndefined();
    },
  );

  it("names the cause when it is sent without 'Bearer'", async () => {
    const error = await failureOf(() =>
      authenticator().authenticate({ headers: { authorization: sign(alice) } }),
    );
    expect(error.reason).toContain("needs 'Bearer '");
  });

  it.each([
    ['is empty', '', 'well-formed'],
    ['is no JWT', 'undefined', 'well-formed'],
    ['holds no JSON', `${sign(alice).split('.')[0]}.bm90IGpzb24.AAAA`, 'well-formed'],
    ['is too long', sign({ ...alice, padding: 'x'.repeat(20_000) }), 'longer than'],
    ['has another signature', sign(alice, {}, 'another secret'), 'signature'],
    ['is unsigned', sign(alice, { algorithm: 'none' }, ''), 'no signature'],
    ['has no exp', jwt.sign(alice, secret), 'no exp'],
    ['has text as its exp', jwt.sign('{"sub":"a","exp":"9999999999"}', secret), 'exp is not a number'],
    ['is not valid yet', sign(alice, { notBefore: '1h' }), 'nbf'],
    ['requires an extension', sign(alice, { header: { crit: ['x-bound'], 'x-bound': true } }), 'crit'],
    ['has no subject', sign({ id: 1 }), 'jwt.claims.id'],
    ['has an empty subject', sign({ sub: '' }), 'no usable id'],
    ['has an object as its subject', sign({ sub: { not: null } }), 'no usable id'],
    [
      'has a subject that JSON rounds',
      jwt.sign('{"sub":9007199254740993,"exp":9999999999}', secret),
      'no usable id',
    ],
  ])('gets 401 when it %s', async (_fault, token, reason) => {
    const request = bearer(token);
    const error = await failureOf(() => authenticator().authenticate(request));
    expect([error.getStatus(), error.challenge]).toEqual([401, 'Bearer error="invalid_token"']);
    expect(log).toEqual([expect.stringMatching(new RegExp(`^warn: .*${reason}`))]);
    expect(request.user).toBeUndefined();
  });

  it('stops working on the same request object once it expires, but for the tolerance', async () => {
    const [strict, tolerant] = [authenticator(), authenticator({ clockTolerance: 30 })];
    const request = bearer(sign(alice, { expiresIn: 60 }));
    expect(strict.authenticate(request)).toMatchObject({ id: 'alice' });
    vi.spyOn(Date, 'now').mockReturnValue(Date.now() + 61_000);
    expect((await failureOf(() => strict.authenticate(request))).challenge).toContain('has expired');
    expect(tolerant.authenticate(request)).toMatchObject({ id: 'alice' });
  });

  it('must match the issuer, the audience and the algorithms', async () => {
    const checked = authenticator({ issuer: ['a', 'b'], audience: 'api', algorithms: ['HS512'] });
    const call = (claims, algorithm = 'HS512') =>
      checked.authenticate(bearer(sign({ ...alice, ...claims }, { algorithm })));
    const reason = async (...args: [any, any?]) => (await failureOf(() => call(...args))).reason;
    expect(call({ iss: 'b', aud: ['other', 'api'] })).toMatchObject({ id: 'alice' });
    expect(await reason({ iss: 'c', aud: 'api' })).toContain('iss is "c"');
    expect(await reason({ aud: 'api' })).toContain('iss is missing');
    expect(await reason({ iss: 'a', aud: 'api2' })).toContain('aud is "api2"');
    expect(await reason({ iss: 'a', client_id: 'api' })).toContain('aud is missing');
    expect(await reason({ iss: 'a', aud: 'api' }, 'HS256')).toContain('alg');
  });

  it.each(['RS256', 'PS384', 'ES256'])(
    'is verified with a public key for %s, which is no HMAC secret',
    async (algorithm) => {
      const pair = keyPair('one', algorithm);
      const verifier = new Authenticator({ jwt: { publicKey: pair.pem } });
      expect(verifier.authenticate(bearer(pair.sign(alice)))).toMatchObject({ id: 'alice' });
      const confused = sign(alice, { algorithm: 'HS256' }, createSecretKey(Buffer.from(pair.pem)));
      expect((await failureOf(() => verifier.authenticate(bearer(confused)))).reason).toContain('alg');
      expect(
        (await failureOf(() => verifier.authenticate(bearer(pair.sign(alice).slice(0, -8))))).getStatus(),
      ).toBe(401);
    },
  );
});

describe('a token that was verified before', () => {
  it('gives equal claims that no earlier request could alter', () => {
    const [verifier, token] = [authenticator(), sign({ sub: 'alicé', roles: ['USER'] })];
    const first: any = verifier.authenticate(bearer(token));
    expect(verifier.authenticate(bearer(token))).toEqual(first);
    first.principal.roles.push('ADMIN');
    expect(verifier.authenticate(bearer(token))).toMatchObject({ authorities: ['ROLE_USER'] });
  });

  it('vouches for no other payload, and in no other application', async () => {
    const [verifier, token] = [authenticator(), sign(alice)];
    verifier.authenticate(bearer(token));
    const altered = token.replace(token.split('.')[1], sign({ sub: 'bob' }).split('.')[1]);
    const other = authenticator({ secret: 'another secret' });
    expect((await failureOf(() => verifier.authenticate(bearer(altered)))).reason).toContain('signature');
    expect((await failureOf(() => other.authenticate(bearer(token)))).reason).toContain('signature');
  });

  it('is forgotten once 5,000 others have come', () => {
    const verified = new VerifiedSignatures();
    const token = sign(alice);
    verified.add(token);
    expect(verified.has(token)).toBe(true);
    for (let n = 0; n < 5_000; n++) verified.add(`token ${n}`);
    expect(verified.has(token)).toBe(false);
  });
});

describe('claims', () => {
  it('are found by their whole name, then as a path', () => {
    const claims = {
      id: 'user.id',
      name: 'email',
      tenantId: 'org.id',
      roles: ['https://example.com/roles', 'a.b'],
      authorities: 'can',
    };
    const token = {
      user: { id: 5 },
      id: 'not this',
      email: 'alice@example.com',
      org: { id: 9 },
      'https://example.com/roles': ['ROLE_A'],
      'a.b': 'WHOLE',
      a: { b: 'PATH' },
      roles: ['IGNORED'],
      can: ['export'],
      permissions: ['ignored'],
    };
    expect(callerOf(token, { claims })).toMatchObject({
      id: 5,
      name: 'alice@example.com',
      tenantId: 9,
      authorities: ['ROLE_A', 'ROLE_WHOLE', 'export'],
      principal: { id: 5, username: 'alice@example.com' },
    });
  });

  it('keep their own username', () => {
    expect(callerOf({ sub: '1', username: 'alice' })).toMatchObject({
      name: '1',
      principal: { username: 'alice' },
    });
  });

  it('never make a role of a scope', () => {
    expect(callerOf({ ...alice, scp: ['ROLE_ADMIN'] }).authorities).toEqual(['SCOPE_ROLE_ADMIN']);
    const { authorities } = callerOf(
      { ...alice, scope: 'read ROLE_ADMIN' },
      { claims: { authorities: 'scope' } },
    );
    expect(authorities).toEqual(['read', 'SCOPE_read', 'SCOPE_ROLE_ADMIN']);
  });

  it('grant nothing for roles that are not names, and say so', () => {
    expect(callerOf({ ...alice, roles: [{ name: 'ADMIN' }, 'USER'] }).authorities).toEqual(['ROLE_USER']);
    expect(log).toEqual([expect.stringContaining('roles are not names')]);
  });
});

describe('the log of refusals', () => {
  it('names the claim and a trailing slash, never the token', async () => {
    const token = sign({ ...alice, iss: 'https://login.example.com/' });
    await failureOf(() => authenticator({ issuer: 'https://login.example.com' }).authenticate(bearer(token)));
    expect(log).toEqual([expect.stringMatching(/^warn: .* iss .*issuer.*trailing slash/)]);
    for (const part of token.split('.')) expect(log[0]).not.toContain(part);
  });

  it('keeps a claim on one line', async () => {
    await failureOf(() => callerOf({ ...alice, iss: 'a\nERROR \u001b[31m\u2028' }, { issuer: 'b' }));
    expect(log[0]).toMatch(/^[ -~]+$/);
  });

  it('has routine expiry once a minute, at debug level', async () => {
    const verifier = authenticator();
    const expire = (sub) => failureOf(() => verifier.authenticate(bearer(sign({ sub }, { expiresIn: -1 }))));
    for (const sub of 'abcdef') await expire(sub);
    expect(log).toEqual([expect.stringMatching(/^debug: .*expired/)]);
    vi.spyOn(Date, 'now').mockReturnValue(Date.now() + 60_000);
    await expire('a');
    expect(log).toHaveLength(2);
  });

  it('is bounded when every refusal differs', async () => {
    const verifier = authenticator({ issuer: 'b' });
    for (let n = 0; n < 80; n++)
      await failureOf(() => verifier.authenticate(bearer(sign({ ...alice, iss: `${n}` }))));
    expect(log).toHaveLength(50);
  });
});

describe('identify', () => {
  const identified = (identify, claims: object = alice) =>
    new Authenticator({ jwt: { secret }, identify }).authenticate(bearer(sign(claims)));

  it("replaces the token's roles, and waits only when it has to", async () => {
    const identify = ({ sub }) => ({ id: sub, roles: ['USER'] });
    const expected = { id: 'alice', authorities: ['ROLE_USER'] };
    expect(identified(identify, { ...alice, roles: 'ADMIN' })).toMatchObject(expected);
    await expect(identified(async (claims) => identify(claims))).resolves.toMatchObject(expected);
  });

  it.each([null, undefined, { id: undefined }])('gives 401 for %j', async (identity) => {
    expect((await failureOf(() => identified(async () => identity))).getStatus()).toBe(401);
  });

  it('is not called for a token with no subject', async () => {
    const identify = vi.fn(() => ({ id: 1 }));
    expect((await failureOf(() => identified(identify, {}))).getStatus()).toBe(401);
    expect(identify).not.toHaveBeenCalled();
  });

  it.each([new Error('the database is down'), new ForbiddenException()])('passes on %s', async (error) => {
    const throwing = () => {
      throw error;
    };
    expect(await failureOf(() => identified(throwing))).toBe(error);
    expect(await failureOf(() => identified(() => Promise.reject(error)))).toBe(error);
  });
});

describe('request.user', () => {
  const fromUser = (user, options = {}): any =>
    new Authenticator(options).authenticate({ headers: {}, user });

  it('is read only with neither jwt nor strategies', () => {
    const reads = [{}, { jwt: { secret } }, { strategies: ['jwt'] }].map(
      (one) => new Authenticator(one).readsRequestUser,
    );
    expect(reads).toEqual([true, false, false]);
    expect(fromUser(undefined)).toBeUndefined();
  });

  it('gives its id, else sub, else userId', async () => {
    const users = [{ id: 0, sub: 2 }, { sub: 2, userId: 3 }, { userId: 3 }];
    expect(users.map((user) => fromUser(user).id)).toEqual([0, 2, 3]);
    expect((await failureOf(() => fromUser({ email: 'a' }))).getStatus()).toBe(401);
  });

  it('is the principal, getters included', () => {
    class User {
      id = 1;
      username = 'alice';
      get roles() {
        return ['ADMIN'];
      }
    }
    const user = new User();
    expect(fromUser(user)).toMatchObject({ name: 'alice', authorities: ['ROLE_ADMIN'] });
    expect(fromUser(user).principal).toBe(user);
  });

  it('goes to identify in any shape, unless its id is empty', async () => {
    const identify = vi.fn((user: any) => ({ id: user.email }));
    expect(fromUser({ email: 'a' }, { identify }).id).toBe('a');
    expect(
      (await failureOf(() => fromUser({ userId: undefined, email: 'a' }, { identify }))).getStatus(),
    ).toBe(401);
    expect(identify).toHaveBeenCalledTimes(1);
  });
});
