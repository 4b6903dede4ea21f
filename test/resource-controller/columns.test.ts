import { Body, Controller, Put } from '@nestjs/common';
import {
  OwnedResource,
  OwnedResourceController,
  OwnershipModule,
  VerifiedEntity,
  VerifyOwnership,
} from 'nestjs-ownership';
import { Column, DataSource, Entity, ManyToOne, VirtualColumn } from 'typeorm';
import { as, startApplication } from '../support/application.js';
import { createDatabase, dialect } from '../support/database.js';

const [alice, bob] = [as('alice'), as('bob')];

/** Types that only the database checks, as `[options, a bad value, a good one]`. */
const serverColumns = {
  sqljs: {},
  postgres: {
    duration: [{ type: 'interval' }, 'a while', '2 hours'],
    address: [{ type: 'inet' }, 'home', '192.0.2.1'],
    zoned: [{ type: 'timetz' }, 'noon', '12:30:00+02'],
    scores: [{ type: 'int', array: true }, ['many'], [1, 2]],
    tiny: [{ type: 'real' }, 1e-60, 1e-6],
  },
  mariadb: {
    year: [{ type: 'year' }, 'soon', 2030],
    flags: [{ type: 'set', enum: ['a', 'b'] }, ['c'], ['a']],
    moment: [{ type: 'timestamp' }, '2200-01-01T00:00:00Z', '2030-01-01T00:00:00Z'],
    unsigned: [{ type: 'decimal', precision: 5, scale: 2, unsigned: true }, '-1', '1'],
    elapsed: [{ type: 'time' }, '900:00:00', '100:00:00'],
  },
}[dialect];

describe('the columns of a resource', () => {
  @Entity()
  class Shift extends OwnedResource {
    @Column('time', { nullable: true }) startsAt;
    @Column('decimal', { precision: 5, scale: 2, nullable: true }) rate;
    @Column('decimal', { precision: 20, scale: 0, nullable: true }) total;
    @Column('varchar', { default: 'none', update: false }) code;
    @Column('varchar', { default: 'new', insert: false }) state;
    @VirtualColumn({ type: 'int', query: () => 'SELECT 7' }) computed;
  }
  for (const [name, [options]] of Object.entries<any>(serverColumns))
    Column({ ...options, nullable: true })(Shift.prototype, name);
  const fields = ['startsAt', 'rate', 'total', 'code', 'state', 'computed', ...Object.keys(serverColumns)];

  @Controller('shifts')
  class ShiftsController extends OwnedResourceController(Shift, { fields } as never) {}

  @Controller('recoded')
  class RecodingController extends OwnedResourceController(Shift) {
    override beforeUpdate(_, changes) {
      Object.assign(changes, { code: 'by the hook', description: undefined });
    }
  }

  let running, http, shifts;
  const create = async (body) => (await http.post('/shifts').set(alice).send(body).expect(201)).body;

  beforeAll(async () => {
    running = await startApplication({
      entities: [Shift],
      imports: [OwnershipModule.forFeature([Shift])],
      controllers: [ShiftsController, RecodingController],
    });
    http = running.http;
    shifts = running.dataSource.getRepository(Shift);
  });
  afterAll(() => running?.close());

  it.each([
    ['startsAt', 'noon', '12:30:00'],
    ['startsAt', '12:61:00', '9:05'],
    ['startsAt', { hour: 12 }, '23:59:59.25'],
    ['rate', '999.999', '999.99'],
    ['rate', '999.995', '999.9949999999999999999'],
    ['rate', -999.995, -999.994],
    ['rate', '1000', '0.001'],
    ['total', '99999999999999999999.5', '99999999999999999999'],
    ...Object.entries<any>(serverColumns).map(([name, [, bad, good]]) => [name, bad, good]),
  ])('answers 400 for a %s of %j, and stores %j', async (name, bad, good) => {
    const { id } = await create({ [name]: good });
    const stored = await shifts.find();
    expect(stored.find((row) => row.id === id)[name]).not.toBeNull();
    await http
      .post('/shifts')
      .set(alice)
      .send({ [name]: bad })
      .expect(400);
    await http
      .put(`/shifts/${id}`)
      .set(alice)
      .send({ [name]: bad })
      .expect(400);
    expect(await shifts.find()).toEqual(stored);
    await http
      .put(`/shifts/${id}`)
      .set(alice)
      .send({ [name]: good })
      .expect(200);
  });

  it('takes a column with update: false in a POST, and ignores it in a PUT', async () => {
    const { id } = await create({ code: 'first' });
    const put = (path, body, caller = alice) => http.put(`/${path}/${id}`).set(caller).send(body);
    await put('shifts', { code: 'second' }, bob).expect(403);
    expect((await put('shifts', { code: 'second' }).expect(200)).body.code).toBe('first');
    expect((await put('recoded', {}).expect(200)).body.code).toBe('first');
    const { body } = await put('shifts', { code: 'second', description: 'late' }).expect(200);
    expect(body).toMatchObject({ code: 'first', description: 'late' });
  });

  it('ignores a column with insert: false in a POST, and takes it in a PUT', async () => {
    const { id, state } = await create({ state: 'done' });
    expect(state).not.toBe('done');
    expect(await shifts.findOneBy({ id })).toMatchObject({ state: 'new' });
    await http.put(`/shifts/${id}`).set(alice).send({ state: 'done' }).expect(200);
    expect(await shifts.findOneBy({ id })).toMatchObject({ state: 'done' });
  });

  it('neither requires nor takes a computed column', async () => {
    const { id } = await create({});
    const { body } = await http.put(`/shifts/${id}`).set(alice).send({ computed: 1 }).expect(200);
    expect(Number(body.computed)).toBe(7);
  });
});

(dialect === 'sqljs' ? describe.skip : describe)('a resource whose replica lags', () => {
  @Entity()
  class Post extends OwnedResource {
    @Column('varchar') title;
    @ManyToOne(() => Post, { lazy: true }) parent;
  }

  @Controller('posts')
  class PostsController extends OwnedResourceController(Post, { fields: ['title'] }) {
    @Put(':id')
    @VerifyOwnership(Post)
    override async update(@VerifiedEntity(Post) row, @Body() body) {
      const post = await super.update(row, body);
      await post.parent;
      return post;
    }
  }

  const databases = [];
  let running;

  // The replica is a second database that keeps the old row.
  beforeAll(async () => {
    for (const _ of ['primary', 'replica']) {
      databases.push(await createDatabase([Post]));
      const dataSource = await new DataSource(databases.at(-1).options).initialize();
      await dataSource.manager.insert(Post, { ownerId: 'alice', title: 'old' });
      await dataSource.destroy();
    }
    const [master, ...slaves] = databases.map(({ options: { url } }) => ({ url }));
    running = await startApplication({
      entities: [Post],
      database: { url: undefined, replication: { master, slaves } },
      imports: [OwnershipModule.forFeature([Post])],
      controllers: [PostsController],
    });
  });
  afterAll(async () => {
    await running?.close();
    for (const database of databases) await database.drop();
  });

  it('answers each write with what it has written, and to the owner alone', async () => {
    const { http } = running;
    const send = async (request, body, status) => (await request.set(alice).send(body).expect(status)).body;
    await http.put('/posts/1').set(bob).send({ title: 'his' }).expect(403);
    expect(await send(http.put('/posts/1'), { title: 'new' }, 200)).toMatchObject({ title: 'new' });
    expect(await send(http.put('/posts/1'), {}, 200)).toMatchObject({ title: 'new' });
    expect(await send(http.post('/posts'), { title: 'two' }, 201)).toMatchObject({
      id: 2,
      visibility: 'PRIVATE',
    });
    expect(await send(http.put('/posts/1/owner'), { ownerId: 'bob' }, 200)).toMatchObject({
      title: 'new',
      ownerId: 'bob',
    });
    // The list still comes from the replica, which shows that it lags.
    expect((await http.get('/posts').set(alice)).body.items).toMatchObject([{ title: 'old' }]);
  });
});
