import { Controller, Inject } from '@nestjs/common';
import { getRepositoryToken } from '@nestjs/typeorm';
import { Crud } from '@dataui/crud';
import { TypeOrmCrudService } from '@dataui/crud-typeorm';
import { getScopedRepositoryToken, IgnoreOwnership, Scoped } from 'nestjs-ownership';
import { Note, rows } from '../scope/notes.js';
import { alice, bob, type Started, startScoped } from '../scope/start.js';
import { as } from '../support/application.js';

const options = () => ({
  model: { type: Note },
  validation: false,
  query: { alwaysPaginate: true, sort: [{ field: 'id', order: 'ASC' }], join: { project: {} } },
});

// @Crud() adds the handlers, before @Scoped() is applied to one class and after it to the other.
@Controller('scoped-last')
@Scoped()
@Crud(options())
class ScopedLast {
  constructor(@Inject('plain') readonly service) {}
}

@Controller('scoped-first')
@Crud(options())
@Scoped()
class ScopedFirst {
  constructor(@Inject('plain') readonly service) {}
}

@Controller('scoped-repository')
@IgnoreOwnership()
@Crud(options())
class WithScopedRepository {
  constructor(@Inject('scoped') readonly service) {}
}

let db: Started;

beforeAll(async () => {
  const service = (provide, token) => ({
    provide,
    inject: [token],
    useFactory: (notes) => new TypeOrmCrudService(notes),
  });
  db = await startScoped({
    rows,
    repositories: [Note],
    controllers: [ScopedLast, ScopedFirst, WithScopedRepository],
    providers: [
      service('plain', getRepositoryToken(Note)),
      service('scoped', getScopedRepositoryToken(Note)),
    ],
  });
});
beforeEach(() => db.reset());
afterAll(() => db.close());

describe.each(['scoped-last', 'scoped-first', 'scoped-repository'])('/%s', (prefix) => {
  const send = (method, path, body?) => db.http[method](`/${prefix}${path}`).set(as(alice)).send(body);
  const changesBy = (method, path, body, status) =>
    db.changesBy(() => send(method, path, body).expect(status));

  async function page(query) {
    const { body } = await send('get', `?${query}`).expect(200);
    return { ids: body.data.map(({ id }) => id), total: body.total };
  }

  it("gives full pages and the total of the caller's rows", async () => {
    expect(await page('limit=2')).toEqual({ ids: [1, 3], total: 3 });
    expect(await page('limit=2&page=2')).toEqual({ ids: [5], total: 3 });
  });

  it("keeps a client's conditions within the caller's rows", async () => {
    expect(await page('filter=id||$eq||1&or=id||$eq||4')).toEqual({ ids: [1], total: 1 });
    expect(await page('join=project&filter=project.name||$eq||garden')).toEqual({ ids: [1, 5], total: 2 });
    expect(await page('join=project&filter=project.name||$eq||merger')).toEqual({ ids: [], total: 0 });
  });

  it("reads the caller's row, without a hidden project, and not a stranger's", async () => {
    expect((await send('get', '/1?join=project').expect(200)).body.project).toMatchObject({ id: 1 });
    expect((await send('get', '/3?join=project').expect(200)).body.project).toBeNull();
    await send('get', '/4').expect(404);
  });

  it("creates rows in the caller's name alone", async () => {
    expect(await changesBy('post', '', { id: 20, ownerId: alice }, 201)).toEqual(['note 20: added']);
    expect(await changesBy('post', '', { id: 21, ownerId: bob }, 403)).toEqual([]);
  });

  it("creates nothing in bulk if one row is a stranger's", async () => {
    const bulk = (id) => ({ bulk: [20, id].map((id) => ({ id, ownerId: alice })) });
    expect(await changesBy('post', '/bulk', bulk(4), 403)).toEqual([]);
    expect(await changesBy('post', '/bulk', bulk(21), 201)).toEqual(['note 20: added', 'note 21: added']);
  });

  it("updates the caller's row and not a stranger's", async () => {
    expect(await changesBy('patch', '/1', { title: 'x' }, 200)).toEqual(['note 1: title']);
    expect(await changesBy('patch', '/4', { title: 'x' }, 404)).toEqual([]);
  });

  it("replaces the caller's row and not a stranger's", async () => {
    expect(await changesBy('put', '/1', { ownerId: alice, title: 'x' }, 200)).toEqual(['note 1: title']);
    expect(await changesBy('put', '/4', { ownerId: alice, title: 'x' }, 403)).toEqual([]);
  });

  it("deletes the caller's row and not a stranger's", async () => {
    expect(await changesBy('delete', '/1', undefined, 200)).toEqual(['note 1: removed']);
    expect(await changesBy('delete', '/4', undefined, 404)).toEqual([]);
  });
});
