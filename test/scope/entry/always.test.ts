import { once } from 'node:events';
import { CacheInterceptor, CacheModule } from '@nestjs/cache-manager';
import { Controller, Get, Injectable, Param, Post, UseGuards, UseInterceptors } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { WsAdapter } from '@nestjs/platform-ws';
import { WebSocketGateway } from '@nestjs/websockets';
import { IgnoreOwnership, Public, RunAsSystem } from 'nestjs-ownership';
import { DataSource } from 'typeorm';
import { WebSocket } from 'ws';
import { as } from '../../support/application.js';
import { allNotes, Note, notesOf, rows, Tag } from '../notes.js';
import { alice, bob, ids, type Started, startScoped } from '../start.js';

/** What each place has seen of the notes: their ids, or an error's message. */
let seen: Record<string, unknown> = {};

@Injectable()
class Reader {
  constructor(private readonly dataSource: DataSource) {}

  async ids(entity: any = Note) {
    return ids(await this.dataSource.manager.find(entity));
  }

  async record(place) {
    seen[place] = await this.ids().catch(({ message }) => message);
    return true;
  }
}

@Injectable()
class Reading {
  constructor(protected readonly reader: Reader) {}
}

@Injectable()
class EarlierGuard extends Reading {
  canActivate = () => this.reader.record('earlier guard');
}

@Injectable()
class LaterGuard extends Reading {
  canActivate = () => this.reader.record('later guard');
}

@Injectable()
class ReadingPipe extends Reading {
  transform = () => this.reader.record('pipe');
}

@Injectable()
class ReadingInterceptor extends Reading {
  intercept = async (context, next) => (await this.reader.record('interceptor')) && next.handle();
}

@Injectable()
class CacheByCaller extends CacheInterceptor {
  override trackBy(context) {
    const { user, url } = context.switchToHttp().getRequest();
    return `${user.id} ${url}`;
  }
}

@Injectable()
class Hooks extends Reading {
  onModuleInit() {
    return this.reader.record('onModuleInit');
  }

  onApplicationBootstrap() {
    return this.reader.record('onApplicationBootstrap');
  }
}

@Injectable()
@RunAsSystem()
class Seeds {
  constructor(private readonly reader: Reader) {}

  async onModuleInit() {
    await this.reader.record('a hook of the system');
  }

  async job() {
    return this.reader.ids();
  }
}

@WebSocketGateway()
class NotesGateway extends Reading {
  async handleConnection(client) {
    await this.reader.record('handleConnection');
    client.send('ready');
  }
}

@Controller()
class NotesController {
  constructor(private readonly reader: Reader) {}

  @Get('notes/:id')
  @UseGuards(LaterGuard)
  @UseInterceptors(ReadingInterceptor)
  @IgnoreOwnership()
  async everywhere(@Param('id', ReadingPipe) id) {
    await this.reader.record('handler');
  }

  @Post('login') @Public() @UseGuards(LaterGuard) async login() {
    await this.reader.record('handler');
  }

  @Get('forgotten') forgotten() {
    return this.reader.ids();
  }

  @Get('cached') @UseInterceptors(CacheInterceptor) @IgnoreOwnership() cached() {
    return this.reader.ids();
  }

  @Get('cached-tags') @UseInterceptors(CacheInterceptor) @IgnoreOwnership() cachedTags() {
    return this.reader.ids(Tag);
  }

  @Get('cached-by-caller') @UseInterceptors(CacheByCaller) @IgnoreOwnership() cachedByCaller() {
    return this.reader.ids();
  }
}

let db: Started;
let atStartUp;

beforeAll(async () => {
  db = await startScoped({
    rows,
    options: { scope: 'always' },
    imports: [CacheModule.register({ ttl: 3_600_000 })],
    controllers: [NotesController],
    // The root module's global guards run before those of the modules that it imports.
    providers: [Reader, Hooks, Seeds, NotesGateway, { provide: APP_GUARD, useClass: EarlierGuard }],
    prepare(app) {
      app.useWebSocketAdapter(new WsAdapter(app));
      app.use((request, response, next) =>
        app
          .get(Reader)
          .record('middleware')
          .then(() => next()),
      );
    },
  });
  atStartUp = seen;
});
beforeEach(async () => {
  seen = {};
  await db.reset();
});
afterAll(() => db.close());

const get = (path, caller = alice) => db.http.get(path).set(as(caller));
const namesTheFix = expect.stringContaining('@RunAsSystem()');

describe('after the guard', () => {
  it.each([alice, bob])(
    'scopes later guards, interceptors, pipes and the handler to caller %i',
    async (caller) => {
      await get('/notes/1', caller).expect(200);
      const own = notesOf[caller];
      expect(seen).toMatchObject({ 'later guard': own, interceptor: own, pipe: own, handler: own });
    },
  );

  it('scopes a public route with no caller, and its own guard, to nobody', async () => {
    await db.http.post('/login').expect(201);
    expect(seen).toMatchObject({ 'later guard': [], handler: [] });
    await db.http.post('/login').set(as(bob)).expect(201);
    expect(seen).toMatchObject({ 'later guard': notesOf[bob], handler: notesOf[bob] });
  });

  it('scopes a handler with no annotation, and still warns of it', async () => {
    expect(db.logger.warnings.join()).toMatch('NotesController.forgotten');
    await get('/forgotten').expect(200, notesOf[alice]);
  });

  it('scopes reads, writes and raw SQL inside runAs', async () => {
    const { manager } = db.dataSource;
    const rename = (id) => db.runAs(alice, () => manager.save(Note, { id, title: 'x' }));
    expect(await db.changesBy(() => rename(1))).toEqual(['note 1: title']);
    await db.refuses(() => rename(4));
    await db.refuses(() => db.runAs(alice, () => manager.query('SELECT id FROM note')), /runAsSystem/);
    expect(ids(await db.runAs(alice, () => manager.find(Note)))).toEqual(notesOf[alice]);
  });
});

describe('with no context', () => {
  it('throws in middleware and in an earlier guard', async () => {
    await get('/notes/1').expect(200);
    expect(seen).toMatchObject({ middleware: namesTheFix, 'earlier guard': namesTheFix });
  });

  it("throws in lifecycle hooks, but for a @RunAsSystem() class's", () => {
    expect(atStartUp).toEqual({
      onModuleInit: namesTheFix,
      onApplicationBootstrap: namesTheFix,
      // The rows are put in after start-up.
      'a hook of the system': [],
    });
  });

  it('throws in a connection hook', async () => {
    const socket = new WebSocket(db.url.replace('http', 'ws'), { headers: as(alice) });
    await once(socket, 'message');
    socket.terminate();
    expect(seen).toEqual({ handleConnection: namesTheFix });
  });

  it('throws in a job, unless it runs as the system', async () => {
    const { manager } = db.dataSource;
    expect(await db.app.get(Seeds).job()).toEqual(allNotes);
    for (const job of [
      async () => manager.find(Note),
      async () => manager.createQueryBuilder(Tag, 'tag').innerJoin(Note, 'n', 'n.id = tag.id').getMany(),
      async () => manager.insert(Note, { id: 20, ownerId: alice }),
      async () => manager.save(Note, { id: 1, title: 'x' }),
      async () => manager.delete(Note, 1),
    ]) {
      await db.refuses(job, '@RunAsSystem()');
    }
    await db.refuses(async () => manager.query('DELETE FROM task'), /runAsSystem/i);
  });

  it('leaves entities with no policy, and other raw SQL, alone', async () => {
    const { manager } = db.dataSource;
    expect(await db.changesBy(() => manager.save(Tag, { id: 3, name: 'green' }))).toEqual(['tag 3: added']);
    expect(ids(await manager.find(Tag))).toEqual([1, 2, 3]);
    expect(ids(await manager.query('SELECT id FROM tag'))).toEqual([1, 2, 3]);
  });

  it('still synchronizes the schema, and opens nothing by it', async () => {
    await db.asSystem(() => db.dataSource.query('DROP TABLE task'));
    await db.dataSource.synchronize();
    expect(await db.asSystem(() => db.dataSource.query('SELECT id FROM task'))).toEqual([]);
    await expect(db.app.get(Reader).ids()).rejects.toThrow('@RunAsSystem()');
  });
});

describe('under a response cache', () => {
  it('throws for a protected entity if the key lacks the caller', async () => {
    await get('/cached-tags').expect(200, [1, 2]);
    await get('/cached', alice).expect(500);
    await get('/cached', bob).expect(500);
  });

  it('gives each caller their own rows if the key has the caller', async () => {
    for (const caller of [alice, bob, alice])
      await get('/cached-by-caller', caller).expect(200, notesOf[caller]);
  });
});
