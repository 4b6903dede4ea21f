import { All, Controller, Get, Param, Post, Res, Sse } from '@nestjs/common';
import { CurrentUser, Owned, Scoped } from 'nestjs-ownership';
import { probeOwnership } from 'nestjs-ownership/testing';
import { concat, delay, NEVER, of } from 'rxjs';
import { Column, DataSource, Entity, ManyToOne, OneToMany, PrimaryGeneratedColumn } from 'typeorm';
import { as, startApplication } from '../support/application.js';
import { platforms } from './platforms.js';

const canary = 'only "Alice" knows: é';

@Entity()
class Topic {
  @PrimaryGeneratedColumn() id: number;
  @OneToMany(() => Note, (note) => note.topic) notes: any;
}

@Entity()
@Owned({ owner: 'ownerId' })
class Note {
  @PrimaryGeneratedColumn() id: number;
  @Column() ownerId: string;
  @Column() text: string;
  @ManyToOne(() => Topic, (topic) => topic.notes) topic: any;
}

@Controller('sound')
@Scoped()
class Sound {
  constructor(private readonly db: DataSource) {}

  @Get('notes') list() {
    return this.db.manager.find(Note);
  }
  @Get('topics/:id') topic(@Param('id') id: string) {
    return this.db.manager.findOne(Topic, { where: { id: Number(id) }, relations: { notes: true } });
  }
  @Get('count') count() {
    return this.db.manager.count(Note);
  }
}

@Controller('leaky')
class Leaky {
  private cached;
  constructor(private readonly db: DataSource) {}

  @Get('notes') list() {
    return this.db.manager.find(Note);
  }
  @Get('topics') topics() {
    return this.db.manager.find(Topic, { relations: { notes: true } });
  }
  @Get('cached') @Scoped() async cache() {
    return (this.cached ??= await this.db.manager.find(Note));
  }
  @Get('pieces') pieces(@Res() reply) {
    const response = reply.raw ?? reply;
    const bytes = Buffer.from(canary);
    response.write(bytes.subarray(0, -1));
    setTimeout(() => response.end(bytes.subarray(-1)), 20);
  }
  @Sse('events') events() {
    return concat(of({ data: 'hello' }), of({ data: { canary } }).pipe(delay(20)), NEVER);
  }
}

@Controller('unproven')
class Unproven {
  @Get('count/:id') count() {
    return 1;
  }
  @Get('endless') endless(@CurrentUser() user, @Res() reply) {
    const response = reply.raw ?? reply;
    if (user.id === 'alice') response.end(canary);
    else response.write('[');
  }
}

@Controller()
class Articles {
  @Get('articles/:id') read() {}
  @Post('articles/:id') write() {}
  @All('follow/:id') follow() {}
}

const [alice, bob] = [as('alice'), as('bob')];
const brief = (findings) => findings.map(({ method, path, caller }) => `${method} ${path} ${caller}`);

describe.each(platforms)('probeOwnership on %s', (_name, adapter) => {
  let app, dataSource, close, topic;
  afterEach(() => close());

  async function start(controller) {
    ({ app, dataSource, close } = await startApplication({
      entities: [Topic, Note],
      controllers: [controller],
      adapter: adapter(),
    }));
    topic = await dataSource.manager.save(Topic, {});
    await dataSource.manager.save(Note, { ownerId: 'alice', text: canary, topic });
  }
  const probe = (options) =>
    probeOwnership(app, { owner: alice, stranger: bob, params: { id: topic.id }, ...options });

  it('passes answers that lack the canary, but not for a stranger who has a bad token', async () => {
    await start(Sound);
    expect(await probe({ canary })).toEqual({ leaks: [], inconclusive: [] });
    expect(brief((await probe({})).leaks)).toEqual(['GET /sound/topics/:id stranger']);
    const { inconclusive } = await probe({ canary, stranger: { authorization: 'Bearer expired' } });
    expect(brief(inconclusive)).toEqual(['GET /sound/notes stranger', 'GET /sound/topics/:id stranger']);
  });

  it('finds the canary in a list, a joined relation, a cache, a body in pieces and a later event', async () => {
    await start(Leaky);
    expect(await probe({ canary })).toEqual({
      leaks: ['notes', 'topics', 'cached', 'pieces', 'events'].map((name) => ({
        method: 'GET',
        path: `/leaky/${name}`,
        caller: 'stranger',
        status: 200,
      })),
      inconclusive: [],
    });
    expect(await probe({})).toEqual({ leaks: [], inconclusive: [] });
  });

  it("proves nothing by a success where the owner's answer lacks the canary, or by half a body", async () => {
    await start(Unproven);
    expect(await probe({ canary, timeout: 1000 })).toMatchObject({
      leaks: [],
      inconclusive: [
        {
          path: '/unproven/count/:id',
          caller: 'stranger',
          status: 200,
          reason: "the owner's answer lacks the canary",
        },
        {
          path: '/unproven/endless',
          caller: 'stranger',
          status: 0,
          reason: 'the body did not come to its end',
        },
      ],
    });
    await expect(probe({ canary: '' })).rejects.toThrow('needs a canary');
  });

  it('skips the shared routes and no others, and refuses one that matches no route', async () => {
    await start(Articles);
    const leaks = async (shared) => brief((await probe({ shared })).leaks);
    expect(await leaks(['GET /articles/:id', 'ALL /follow/:id'])).toEqual(['POST /articles/:id stranger']);
    const others = await leaks(['PUT /follow/:id']);
    expect(others).toContain('GET /follow/:id stranger');
    expect(others).not.toContain('PUT /follow/:id stranger');
    await expect(leaks(['GET /article/:id'])).rejects.toThrow("'GET /article/:id' matches no route");
    await expect(leaks('GET /articles/:id')).rejects.toThrow('a list of routes');
  });
});
