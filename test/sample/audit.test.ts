import SwaggerParser from '@apidevtools/swagger-parser';
import { auditRoutes } from 'nestjs-ownership';
import { accessMatrix, probeOwnership } from 'nestjs-ownership/testing';
import { DataSource } from 'typeorm';
import { setUpDocs } from '../../sample-app/src/docs.js';
import { Note } from '../../sample-app/src/notes/note.entity.js';
import { Project } from '../../sample-app/src/projects/project.entity.js';
import { Task } from '../../sample-app/src/tasks/task.entity.js';
import { User } from '../../sample-app/src/users/user.entity.js';
import { createSampleDatabase, startSample } from './start-sample.js';

let database, app, http, login, warnings;

beforeAll(async () => {
  database = await createSampleDatabase();
  ({ app, http, login, warnings } = await startSample(database, setUpDocs));
});

afterAll(async () => {
  await app?.close();
  await database?.drop();
});

it('has no route that is unannotated or guarded by a role alone', () => {
  const routes = auditRoutes(app);
  const pathsOf = (...statuses) =>
    routes.filter(({ status }) => statuses.includes(status)).map(({ path }) => path);
  expect(pathsOf('unannotated', 'role-only')).toEqual([]);
  expect(pathsOf('ignored')).toContain('/auth/login');
  expect(pathsOf('owned')).toContain('/tasks/:id');
});

it('starts with no warning', () => {
  expect(warnings).toEqual([]);
});

it('gives each of its people these actions and no others', async () => {
  const { manager } = app.get(DataSource);
  const row = (entity, id) => manager.findOneByOrFail(entity, { id });
  const users = await manager.find(User, { order: { id: 'ASC' } });
  const callers = Object.fromEntries(
    users.map(({ username, id, organizationId, role }) => [
      username,
      { id, tenantId: organizationId, roles: [role] },
    ]),
  );
  const matrix = await accessMatrix(app, {
    callers: { ...callers, anonymous: null },
    rows: {
      Website: await row(Project, 1),
      'Website > Blog': await row(Project, 4),
      Payroll: await row(Project, 2),
      'open task': await row(Task, 1),
      'finished task': await row(Task, 2),
      'Blog task': await row(Task, 5),
      'Payroll task': await row(Task, 3),
      'Globex task': await row(Task, 4),
      'private note': await row(Note, 1),
      'public note': await row(Note, 2),
      announcement: await row(Note, 3),
      "bob's account": await row(User, 2),
    },
    actions: ['read', 'update', 'delete'],
  });
  expect(`\n${matrix}\n`).toMatchInlineSnapshot(`
    "
                    alice                 bob                   carol                 dave                  anonymous
    Website         read, update, delete  read, update          read, update, delete  -                     -
    Website > Blog  read, update, delete  read, update          read, update, delete  -                     -
    Payroll         -                     -                     read, update, delete  -                     -
    open task       read, update, delete  read, update          read, update, delete  -                     -
    finished task   read, update, delete  read, update, delete  read, update, delete  -                     -
    Blog task       read, update, delete  read, update          read, update, delete  -                     -
    Payroll task    -                     -                     read, update, delete  -                     -
    Globex task     -                     -                     -                     read, update, delete  -
    private note    read, update, delete  -                     read, update, delete  -                     -
    public note     read, update, delete  read                  read, update, delete  -                     -
    announcement    read                  read                  read                  read                  read
    bob's account   read                  read, update, delete  read, update, delete  -                     -
    "
  `);
});

describe('the probe', () => {
  const canaryOf = (name) => `canary-of-${name}`;
  const create = async (caller, path, body) =>
    (await http.post(path).set(caller).send(body).expect(201)).body.id;

  /** A new row of the kind that the path serves, with the text in it. */
  async function plant(owner, path, text) {
    if (path.startsWith('/notes')) return { id: await create(owner, '/notes', { title: text }) };
    const projectId = await create(owner, '/projects', { name: text });
    if (path.startsWith('/projects')) return { id: projectId, userId: 2 };
    return { id: await create(owner, '/tasks', { projectId, title: text }) };
  }

  // These rows put each owner's canary on the first page of every list.
  beforeAll(async () => {
    for (const name of ['alice', 'carol']) {
      const owner = await login(name);
      for (const path of ['/notes', '/tasks']) await plant(owner, path, canaryOf(name));
    }
  });

  /** Rows of the owner's are made afresh for each call, since the probe also deletes. */
  async function probe(ownerName, strangerName) {
    const [owner, stranger] = await Promise.all([ownerName, strangerName].map(login));
    const canary = canaryOf(ownerName);
    const { id } = await app.get(DataSource).manager.findOneByOrFail(User, { username: ownerName });
    const params = ({ path }) => (path.startsWith('/users') ? { id } : plant(owner, path, canary));
    const body = ({ path }) => {
      if (path.startsWith('/users')) return { email: 'changed@example.com' };
      return path.endsWith('/owner') ? { ownerId: '2' } : { title: 'Changed' };
    };
    return probeOwnership(app, { owner, stranger, params, body, canary });
  }

  it.each([
    ['a manager of other projects', 'carol', 'alice'],
    ["another organization's admin", 'alice', 'dave'],
  ])('finds no leak to %s', async (_who, owner, stranger) => {
    expect(await probe(owner, stranger)).toEqual({ leaks: [], inconclusive: [] });
  });

  it("reaches every list of the owner's rows, and every route with an id, as the organization's own admin", async () => {
    const { leaks } = await probe('alice', 'carol');
    const names = (routes) => routes.map(({ method, path }) => `${method} ${path}`).sort();
    const withId = auditRoutes(app).filter(({ path }) => path.includes(':'));
    const lists = ['/tasks', '/projects', '/notes'].map((path) => ({ method: 'GET', path }));
    expect(names(leaks)).toEqual(names([...withId, ...lists]));
  });
});

describe('the OpenAPI document', () => {
  const read = async () => (await http.get('/docs-json').expect(200)).body;

  it('is valid', async () => {
    await expect(SwaggerParser.validate(await read())).resolves.toHaveProperty(
      'info.title',
      'Project tracker',
    );
  });

  // The validator leaves this out for OpenAPI 3, and without it Swagger UI has no field for the id.
  it('declares each path parameter', async () => {
    for (const [path, operations] of Object.entries((await read()).paths)) {
      const names = [...path.matchAll(/\{(\w+)\}/g)].map(([, name]) => name);
      for (const { parameters } of Object.values(operations)) {
        const declared = parameters.filter((it) => it.in === 'path').map(({ name }) => name);
        expect([path, declared.sort()]).toEqual([path, names]);
      }
    }
  });

  it('locks every route but the login, and shows the rule', async () => {
    const { '/auth/login': open, '/auth/refresh': refresh, ...locked } = (await read()).paths;
    expect(open.post.security).toBeUndefined();
    expect(refresh.post.security).toEqual([{ 'jwt-refresh': [] }]);
    for (const { security } of Object.values(locked).flatMap(Object.values)) {
      expect(security).toContainEqual({ bearer: [] });
    }
    expect(locked['/tasks/{id}'].get.description).toContain('VerifyOwnership(Task');
  });
});
