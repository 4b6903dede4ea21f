import { All, Controller, Get } from '@nestjs/common';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { CurrentUser, IgnoreOwnership, Public } from 'nestjs-ownership';
import { ExtractJwt } from 'passport-jwt';
import { secret, startApplication, token } from '../../support/application.js';

const [alice, bob] = [token({ sub: 'alice' }), token({ sub: 'bob' })];

@Controller()
class ProfileController {
  @All('me')
  @IgnoreOwnership()
  me(@CurrentUser('id') id) {
    return id;
  }

  @Get('welcome')
  @Public()
  welcome(@CurrentUser('id') id) {
    return id ?? 'guest';
  }
}

describe.each([
  ['Express', () => undefined],
  ['Fastify', () => new FastifyAdapter()],
])('on %s, a token', (_platform, adapter) => {
  let api;
  const decisions = [];
  beforeAll(async () => {
    const options = {
      onDecision: (decision) => decisions.push(decision),
      jwt: {
        secret,
        tokenFrom: [
          { scheme: 'Token' },
          { cookie: 'session', trustedOrigins: ['https://app.example.com'] },
          ExtractJwt.fromUrlQueryParameter('access_token'),
        ],
      },
    };
    api = await startApplication({ controllers: [ProfileController], options, adapter: adapter() });
  });
  afterAll(() => api.close());
  const cookie = `session=${alice}`;
  const crossSite = { 'sec-fetch-site': 'cross-site', origin: 'https://other.example.org' };

  it('follows its scheme, and no longer Bearer', async () => {
    await api.http.get('/me').set('authorization', `token  ${alice}`).expect(200, 'alice');
    await api.http
      .get('/me')
      .set('authorization', `Bearer ${alice}`)
      .expect(401)
      .expect('WWW-Authenticate', 'Token');
    await api.http.get('/me').set('authorization', `Tokens ${alice}`).expect(401);
    await api.http
      .get('/welcome')
      .set('authorization', 'Token rubbish')
      .expect(401)
      .expect('WWW-Authenticate', 'Token error="invalid_token"');
  });

  it('is read from the cookie of exactly its name, with no parser', async () => {
    for (const sent of [cookie, `a=%;old_session=${bob}; ${cookie}; session=${bob}`, `session="${alice}"`])
      await api.http.get('/me').set('cookie', sent).expect(200, 'alice');
    for (const sent of [`Session=${alice}`, `session2=${alice}`, `note=${cookie}`, 'session=%E0%'])
      await api.http.get('/me').set('cookie', sent).expect(401);
  });

  it('is absent from an emptied cookie, but bad in a stale one', async () => {
    await api.http.get('/welcome').set('cookie', 'session=').expect(200, 'guest');
    await api.http
      .get('/welcome')
      .set('cookie', `session=${token({ sub: 'alice' }, { expiresIn: -1 })}`)
      .expect(401);
  });

  it('is taken from an extractor, if it is one string', async () => {
    await api.http.get(`/me?access_token=${alice}`).expect(200, 'alice');
    await api.http.get(`/welcome?access_token=${alice}&access_token=${bob}`).expect(401);
  });

  it('comes from the first place that holds one, though it be bad', async () => {
    await api.http
      .get('/me')
      .set({ cookie, authorization: `Token ${bob}` })
      .expect(200, 'bob');
    await api.http.get(`/me?access_token=${bob}`).set({ cookie }).expect(200, 'alice');
    await api.http.get('/me').set({ cookie, authorization: 'Token rubbish' }).expect(401);
  });

  it('in a cookie serves a cross-site read, but no cross-site write', async () => {
    await api.http
      .get('/me')
      .set({ cookie, ...crossSite })
      .expect(200, 'alice');
    for (const method of ['post', 'put', 'patch', 'delete'])
      await api.http[method]('/me')
        .set({ cookie, ...crossSite })
        .expect(403);
    expect(api.logger.warnings).toContainEqual(expect.stringMatching(/other.example.org.*trustedOrigins/));
    expect(decisions.at(-1)).toMatchObject({ granted: false, reason: expect.stringContaining('cross-site') });
  });

  it('in a header serves a cross-site write', async () => {
    await api.http
      .put('/me')
      .set({ cookie, authorization: `Token ${bob}`, ...crossSite })
      .expect(200, 'bob');
    await api.http.put('/me').set(crossSite).expect(401);
  });

  it.each([
    [200, { 'sec-fetch-site': 'same-origin', origin: 'null' }],
    [200, { 'sec-fetch-site': 'same-site', origin: 'https://www.example.com' }],
    [200, { ...crossSite, origin: 'https://app.example.com' }],
    [403, { ...crossSite, origin: 'https://app.example.com.example.org' }],
    [403, { ...crossSite, origin: 'http://app.example.com' }],
    [403, { 'sec-fetch-site': 'cross-site' }],
    [200, {}],
    [200, { origin: 'http://127.0.0.1:5173' }],
    [200, { origin: 'https://app.example.com' }],
    [403, { origin: 'https://other.example.org' }],
    [403, { origin: 'null' }],
  ])('in a cookie gets %i for a write with %j', async (status, headers) => {
    await api.http
      .put('/me')
      .set({ cookie, ...headers })
      .expect(status);
  });
});
