import { auditRoutes } from 'nestjs-ownership';
import { DataSource } from 'typeorm';
import { User } from '../../sample-app/src/users/user.entity.js';
import { createSampleDatabase, startSample } from './start-sample.js';

let database, app, http;

beforeAll(async () => {
  database = await createSampleDatabase();
  ({ app, http } = await startSample(database));
});

afterEach(() => vi.restoreAllMocks());

afterAll(async () => {
  await app?.close();
  await database?.drop();
});

const HOUR = 3_600_000;
const bearer = (token) => ({ authorization: `Bearer ${token}` });
const password = 'demo-password';
const login = async (username, headers = {}) =>
  (await http.post('/auth/login').set(headers).send({ username, password }).expect(200)).body;
const refresh = (token) => http.post('/auth/refresh').set(bearer(token));
const moveClock = (by) => vi.spyOn(Date, 'now').mockReturnValue(Date.now() + by);

it('opens only the refresh route to a refresh token', async () => {
  const { refreshToken } = await login('carol');
  const answered = [];
  for (const { method, path } of auditRoutes(app)) {
    const request = http[method.toLowerCase()](path.replace(/:\w+/g, '1')).set(bearer(refreshToken));
    const { status } = await (path === '/auth/login'
      ? request.send({ username: 'carol', password: 'wrong' })
      : request);
    if (status !== 401) answered.push([method, path, status]);
  }
  expect(answered).toEqual([['POST', '/auth/refresh', 200]]);
});

it('does not open the refresh route to an access token, or to none', async () => {
  const { accessToken } = await login('alice');
  await http.get('/tasks/1').set(bearer(accessToken)).expect(200);
  await refresh(accessToken).expect(401);
  await http.post('/auth/refresh').expect(401);
});

it('replaces an expired access token until the refresh token expires too', async () => {
  const { accessToken, refreshToken } = await login('alice');
  moveClock(2 * HOUR);
  await http.get('/tasks/1').set(bearer(accessToken)).expect(401);
  const renewed = bearer((await refresh(refreshToken).expect(200)).body.accessToken);
  await http.get('/tasks/1').set(renewed).expect(200);
  await http.get('/tasks/3').set(renewed).expect(403);
  moveClock(8 * 24 * HOUR);
  await refresh(refreshToken).expect(401);
});

it('logs in by the password alone, whatever token comes with it', async () => {
  const { accessToken } = await login('alice');
  await http
    .post('/auth/login')
    .set(bearer(accessToken))
    .send({ username: 'alice', password: 'wrong' })
    .expect(401);
  moveClock(2 * HOUR);
  for (const stale of [accessToken, 'rubbish'])
    await http
      .get('/tasks/1')
      .set(bearer((await login('alice', bearer(stale))).accessToken))
      .expect(200);
});

it('takes no password from the URL', () =>
  http.post('/auth/login').query({ username: 'alice', password }).expect(400));

it("refreshes with the user's present role, and not for a user who is gone", async () => {
  const users = app.get(DataSource).getRepository(User);
  const { passwordHash, organizationId } = await users.findOne({
    where: { username: 'bob' },
    select: { id: true, passwordHash: true, organizationId: true },
  });
  const { id } = await users.save({
    username: 'erin',
    email: 'erin@example.com',
    role: 'MANAGER',
    passwordHash,
    organizationId,
  });
  const { refreshToken } = await login('erin');
  const reports = async () =>
    (await http.get('/reports').set(bearer((await refresh(refreshToken).expect(200)).body.accessToken)))
      .status;
  expect(await reports()).toBe(200);
  await users.update(id, { role: 'USER' });
  expect(await reports()).toBe(403);
  await users.delete(id);
  await refresh(refreshToken).expect(401);
});
