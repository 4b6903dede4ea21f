import { DataSource } from 'typeorm';
import { User } from '../../sample-app/src/users/user.entity.js';
import { createSampleDatabase, startSample } from './start-sample.js';

let database, app, http, alice, bob, carol, dave;

beforeAll(async () => {
  database = await createSampleDatabase();
  const sample = await startSample(database);
  ({ app, http } = sample);
  [alice, bob, carol, dave] = await Promise.all(['alice', 'bob', 'carol', 'dave'].map(sample.login));
});

afterAll(async () => {
  await app?.close();
  await database?.drop();
});

const get = async (path, caller = {}) => (await http.get(path).set(caller).expect(200)).body;
const post = async (path, caller, body) => (await http.post(path).set(caller).send(body).expect(201)).body;
const ids = (rows) => rows.map(({ id }) => id);
const emails = (users) => users.map(({ email }) => email);

describe('login', () => {
  it('answers a wrong password and an unknown user alike', async () => {
    const wrong = await http.post('/auth/login').send({ username: 'alice', password: 'wrong' }).expect(401);
    const unknown = await http
      .post('/auth/login')
      .send({ username: 'eve', password: 'demo-password' })
      .expect(401);
    expect(unknown.text).toBe(wrong.text);
  });

  it.each([
    [undefined],
    [{ username: 'alice' }],
    [{ password: 'demo-password' }],
    [{ username: { id: 1 }, password: 'demo-password' }],
    [{ username: 'alice\0', password: 'demo-password' }],
  ])('refuses the body %j', (body) => http.post('/auth/login').send(body).expect(400));

  it('stores a different hash for each user of the same password', async () => {
    const users = await app.get(DataSource).manager.find(User, { select: { id: true, passwordHash: true } });
    expect(new Set(users.map(({ passwordHash }) => passwordHash)).size).toBe(4);
  });
});

describe('reading', () => {
  it("gives a member the task, and refuses a colleague, another organization's admin and no caller", async () => {
    expect(await get('/tasks/1', bob)).toEqual({
      id: 1,
      title: 'Write the home page',
      done: false,
      projectId: 1,
    });
    await http.get('/tasks/3').set(alice).expect(403);
    await http.get('/tasks/1').set(dave).expect(403);
    await http.get('/tasks/1').expect(401);
    await http.get('/tasks/999').set(alice).expect(404);
  });

  it('lists for each caller only what they may read', async () => {
    expect(ids(await get('/tasks', bob))).toEqual([1, 2, 5]);
    expect(ids(await get('/tasks', carol))).toEqual([1, 2, 3, 5]);
    expect(ids(await get('/tasks', dave))).toEqual([4]);
    expect(ids(await get('/projects', alice))).toEqual([1, 4]);
    expect(ids(await get('/users', bob))).toEqual([1, 2, 3]);
  });

  it('says what the caller may do to each task of the list', async () => {
    const actionsOf = async (caller) => (await get('/tasks?limit=2', caller)).map(({ actions }) => actions);
    const all = ['read', 'update', 'delete'];
    expect(await actionsOf(bob)).toEqual([['read', 'update'], all]);
    expect(await actionsOf(alice)).toEqual([all, all]);
  });

  it('pages a list, within a limit', async () => {
    expect(ids(await get('/tasks?limit=1&offset=1', carol))).toEqual([2]);
    await http.get('/tasks?limit=101').set(carol).expect(400);
  });

  it("masks a colleague's email, except for an admin", async () => {
    expect(emails(await get('/users', bob))).toEqual(['***', 'bob@example.com', '***']);
    expect(emails((await get('/projects/1', alice)).members)).toEqual(['***']);
    expect(emails((await get('/projects/1', carol)).members)).toEqual(['bob@example.com']);
  });

  it('leaves the password hash out of every user that it returns', async () => {
    const users = [...(await get('/users', carol)), ...(await get('/projects/1', carol)).members];
    const keys = new Set(users.flatMap(Object.keys));
    expect([...keys].sort()).toEqual(['email', 'id', 'organizationId', 'role', 'username']);
  });

  it("filters the reports by the organization's plan, and counts only the caller's tasks", async () => {
    expect(await get('/reports', alice)).toEqual([
      { name: 'Open tasks', tasks: 2 },
      { name: 'Finished tasks', tasks: 1 },
    ]);
    expect(await get('/reports', dave)).toEqual([{ name: 'Open tasks', tasks: 1 }]);
    await http.get('/reports').set(bob).expect(403);
  });
});

describe('writing', () => {
  it("adds a task to the caller's project and to no other", async () => {
    const task = await post('/tasks', bob, { projectId: 1, title: 'New' });
    expect(task).toEqual({ id: expect.any(Number), projectId: 1, title: 'New', done: false });
    await http.post('/tasks').set(bob).send({ projectId: 2, title: 'New' }).expect(403);
    await http.delete(`/tasks/${task.id}`).set(alice).expect(204);
  });

  it('lets a member delete a task only once it is done', async () => {
    const path = `/tasks/${(await post('/tasks', bob, { projectId: 1, title: 'New' })).id}`;
    await http.delete(path).set(bob).expect(403);
    const { body } = await http.patch(path).set(bob).send({ done: true }).expect(200);
    expect(body).toMatchObject({ title: 'New', done: true });
    await http.delete(path).set(bob).expect(204);
    await http.get(path).set(bob).expect(404);
  });

  it('lets a member finish a task, but only a manager reopen it', async () => {
    const path = `/tasks/${(await post('/tasks', bob, { projectId: 1, title: 'New' })).id}`;
    await http.patch(path).set(bob).send({ done: true }).expect(200);
    await http.patch(path).set(bob).send({ title: 'Again', done: false }).expect(403);
    expect(await get(path, bob)).toMatchObject({ title: 'New', done: true });
    await http.patch(path).set(bob).send({ title: 'Renamed' }).expect(200);
    await http.patch(path).set(alice).send({ done: false }).expect(200);
    await http.delete(path).set(alice).expect(204);
  });

  it.each([[{ projectId: 2 }], [{ id: 3 }], [{ title: null }], [{ title: '' }], [{ done: 'yes' }]])(
    'refuses the change %j',
    (change) => http.patch('/tasks/1').set(alice).send(change).expect(400),
  );

  it('makes the manager who creates a project its lead, in their organization', async () => {
    const project = await post('/projects', dave, { name: 'New' });
    expect(project).toEqual({
      id: expect.any(Number),
      name: 'New',
      leadId: 4,
      organizationId: 2,
      parentId: null,
    });
    await http.post('/projects').set(bob).send({ name: 'New' }).expect(403);
    await http.delete(`/projects/${project.id}`).set(dave).expect(204);
  });

  it('lets only a manager of the project add a colleague or delete it', async () => {
    const { id } = await post('/projects', alice, { name: 'New' });
    const task = await post('/tasks', alice, { projectId: id, title: 'New' });
    await http.get(`/tasks/${task.id}`).set(bob).expect(403);

    await http.put(`/projects/${id}/members/2`).set(alice).expect(204);
    await http.put(`/projects/${id}/members/2`).set(alice).expect(204);
    await http.get(`/tasks/${task.id}`).set(bob).expect(200);

    await http.put(`/projects/${id}/members/3`).set(bob).expect(403);
    await http.put(`/projects/${id}/members/4`).set(alice).expect(403);
    await http.put('/projects/2/members/1').set(alice).expect(403);
    await http.put(`/projects/${id}/members/3`).set(alice).expect(204);
    expect(ids((await get(`/projects/${id}`, alice)).members).sort()).toEqual([2, 3]);

    await http.delete(`/projects/${id}`).set(bob).expect(403);
    await http.delete(`/projects/${id}`).set(alice).expect(204);
    await http.get(`/tasks/${task.id}`).set(alice).expect(404);
  });

  it("gives a project's people the projects below it, and not those above", async () => {
    const top = await post('/projects', carol, { name: 'Top' });
    const middle = await post('/projects', carol, { name: 'Middle', parentId: top.id });
    const bottom = await post('/projects', carol, { name: 'Bottom', parentId: middle.id });
    const path = `/tasks/${(await post('/tasks', carol, { projectId: bottom.id, title: 'Deep' })).id}`;
    await http.get(path).set(bob).expect(403);

    await http.put(`/projects/${middle.id}/members/2`).set(carol).expect(204);
    await http.patch(path).set(bob).send({ done: true }).expect(200);
    await post('/tasks', bob, { projectId: bottom.id, title: 'New' });
    expect(ids(await get('/projects', bob))).toEqual([1, 4, middle.id, bottom.id]);
    await http.get(`/projects/${top.id}`).set(bob).expect(403);

    await http.delete(`/projects/${top.id}`).set(carol).expect(204);
    await http.get(path).set(carol).expect(404);
  });

  it("nests a project only in one of the caller's", async () => {
    for (const parentId of [2, 3, 999])
      await http.post('/projects').set(alice).send({ name: 'New', parentId }).expect(403);
    await http
      .post('/projects')
      .set(alice)
      .send({ name: 'New', parentId: 2 ** 31 })
      .expect(400);
    const { id } = await post('/projects', alice, { name: 'New', parentId: 4 });
    await http.delete(`/projects/${id}`).set(alice).expect(204);
  });

  it('lets people edit their own account, but not their own role', async () => {
    const patch = (id, caller, change) => http.patch(`/users/${id}`).set(caller).send(change);
    await patch(2, bob, { email: 'robert@example.com', role: 'ADMIN' }).expect(403);
    await patch(3, carol, { role: 'USER' }).expect(403);
    for (const other of [alice, dave]) await patch(2, other, { role: 'MANAGER' }).expect(403);
    for (const bad of [{ role: 'KING' }, { role: null }, { email: 'a\0@example.com' }, { organizationId: 2 }])
      await patch(2, carol, bad).expect(400);
    expect((await get('/users', carol))[1]).toMatchObject({ email: 'bob@example.com', role: 'USER' });

    await patch(2, bob, { email: 'robert@example.com', role: 'USER' }).expect(200);
    const { body } = await patch(2, carol, { role: 'MANAGER' }).expect(200);
    expect(body).toEqual({
      id: 2,
      username: 'bob',
      email: 'robert@example.com',
      role: 'MANAGER',
      organizationId: 1,
    });
    await patch(2, carol, { email: 'bob@example.com', role: 'USER' }).expect(200);
  });

  it('shows an announcement to every organization, and lets no admin change it', async () => {
    for (const caller of [dave, {}]) expect(ids((await get('/notes', caller)).items)).toEqual([3]);
    expect(await get('/notes/3', bob)).toMatchObject({ title: 'Welcome to the tracker' });
    await http.put('/notes/3').set(carol).send({ title: 'Hers' }).expect(403);
    await http.delete('/notes/3').set(dave).expect(403);
  });

  it('keeps a note private until its owner publishes it to the organization', async () => {
    const path = `/notes/${(await post('/notes', bob, { title: 'Mine' })).id}`;
    await http.get(path).set(alice).expect(403);
    expect(ids((await get('/notes', alice)).items)).toEqual([1, 2, 3]);

    await http.put(path).set(bob).send({ visibility: 'PUBLIC' }).expect(200);
    await http.get(path).set(dave).expect(403);
    expect(await get(path, alice)).toMatchObject({ title: 'Mine', ownerId: '2' });
    await http.put(path).set(alice).send({ title: 'Hers' }).expect(403);
    await http.put(path).set(bob).send({ visibility: null }).expect(400);
    await http.delete(path).set(bob).expect(204);
  });

  it("keeps an admin out of another organization's private note", async () => {
    await http.get('/notes/1').set(dave).expect(403);
    await http.delete('/notes/1').set(dave).expect(403);
  });
});
