import SwaggerParser from '@apidevtools/swagger-parser';
import { auditRoutes } from 'nestjs-ownership';
import { probeOwnership } from 'nestjs-ownership/testing';
import { setUpDocs } from '../../sample-app/src/docs.js';
import { createSampleDatabase, startSample } from './start-sample.js';

let database, app, http, login;

beforeAll(async () => {
  database = await createSampleDatabase();
  ({ app, http, login } = await startSample(database, setUpDocs));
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

describe('the probe', () => {
  /** Rows of the owner's are made afresh for each call, since the probe also deletes. */
  async function probe(ownerName, strangerName) {
    const [owner, stranger] = await Promise.all([ownerName, strangerName].map(login));
    const create = async (path, body) => (await http.post(path).set(owner).send(body).expect(201)).body.id;
    const params = async ({ path }) => {
      if (path.startsWith('/notes')) return { id: await create('/notes', { title: 'Probed' }) };
      const projectId = await create('/projects', { name: 'Probed' });
      if (path.startsWith('/projects')) return { id: projectId, userId: 2 };
      return { id: await create('/tasks', { projectId, title: 'Probed' }) };
    };
    const body = ({ path }) => (path.endsWith('/owner') ? { ownerId: '2' } : { title: 'Changed' });
    return probeOwnership(app, { owner, stranger, params, body });
  }

  it.each([
    ['a manager of other projects', 'carol', 'alice'],
    ["another organization's admin", 'alice', 'dave'],
  ])('finds no leak to %s', async (_who, owner, stranger) => {
    expect(await probe(owner, stranger)).toEqual({ leaks: [], inconclusive: [] });
  });

  it("reaches every route with an id as the organization's own admin", async () => {
    const { leaks } = await probe('alice', 'carol');
    expect(leaks).toHaveLength(auditRoutes(app).filter(({ path }) => path.includes(':')).length);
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
