import { setImmediate, setTimeout as wait } from 'node:timers/promises';
import { CacheInterceptor, CacheModule } from '@nestjs/cache-manager';
import {
  Controller,
  Get,
  Injectable,
  NotFoundException,
  Param,
  Patch,
  UseInterceptors,
} from '@nestjs/common';
import { IgnoreOwnership, Public, RunAsSystem, Scoped } from 'nestjs-ownership';
import { defer, firstValueFrom, mergeMap } from 'rxjs';
import { DataSource } from 'typeorm';
import { as, startupError } from '../../support/application.js';
import { allNotes, Note, notesOf, rows } from '../notes.js';
import { alice, bob, ids, type Started, startScoped } from '../start.js';

let db: Started;
const noteIds = async () => ids(await db.dataSource.manager.find(Note));

@Injectable()
class NoteById {
  constructor(private readonly dataSource: DataSource) {}

  async transform(id) {
    const note = await this.dataSource.manager.findOneBy(Note, { id: Number(id) });
    if (!note) throw new NotFoundException();
    return note;
  }
}

@Injectable()
class ReadsAround {
  async intercept(context, next) {
    const before = await noteIds();
    return next.handle().pipe(mergeMap(async () => ({ before, after: await noteIds() })));
  }
}

@Injectable()
class CacheByCaller extends CacheInterceptor {
  override trackBy(context) {
    const { user, url } = context.switchToHttp().getRequest();
    return `${user.id} ${url}`;
  }
}

@Controller()
class NotesController {
  calls = 0;

  @Get('notes/:id') @Scoped() one(@Param('id', NoteById) note) {
    return note;
  }

  @Patch('notes/:id') @Scoped() rename(@Param('id') id) {
    return db.dataSource.manager.save(Note, { id: Number(id), title: 'x' });
  }

  @Get('unscoped/:id') @IgnoreOwnership() unscoped(@Param('id', NoteById) note) {
    return note;
  }

  @Get('intercepted') @UseInterceptors(ReadsAround) @Scoped() intercepted() {}

  @Get('public') @Public() @Scoped() open() {
    return noteIds();
  }

  @Get('cached') @UseInterceptors(CacheByCaller) @Scoped() async cached() {
    return { call: ++this.calls, notes: await noteIds() };
  }
}

@Injectable()
@Scoped()
class NotesService {
  async afterTimer() {
    await wait(1);
    return noteIds();
  }

  inTimer(done) {
    setTimeout(() => done(noteIds()), 1);
  }

  unawaited(done) {
    void setImmediate().then(noteIds).then(done, done);
  }

  observable() {
    return defer(noteIds);
  }

  async *generator() {
    yield await noteIds();
    yield await noteIds();
  }

  iterable() {
    return { [Symbol.asyncIterator]: () => ({ next: async () => ({ value: await noteIds() }) }) };
  }

  @RunAsSystem()
  async lifted() {
    return noteIds();
  }
}

beforeAll(async () => {
  db = await startScoped({
    rows,
    imports: [CacheModule.register({ ttl: 3_600_000 })],
    controllers: [NotesController],
    providers: [NotesService],
  });
});
afterAll(() => db.close());

describe('on a handler', () => {
  const get = (path, caller) => db.http.get(path).set(as(caller));

  it("keeps a stranger's row from a pipe", async () => {
    expect((await get('/notes/1', alice).expect(200)).body).toMatchObject({ id: 1 });
    await get('/unscoped/4', alice).expect(200);
    await get('/notes/4', alice).expect(404);
  });

  it('covers an interceptor, before the handler and after it', async () => {
    await get('/intercepted', bob).expect(200, { before: notesOf[bob], after: notesOf[bob] });
  });

  it("answers 403 to a write of a stranger's row", async () => {
    const rename = (id, status) => db.http.patch(`/notes/${id}`).set(as(alice)).expect(status);
    expect(await db.changesBy(() => rename(1, 200))).toEqual(['note 1: title']);
    expect(await db.changesBy(() => rename(4, 403))).toEqual([]);
  });

  it('gives nothing on a public route with no caller', async () => {
    await get('/public', alice).expect(200, notesOf[alice]);
    await db.http.get('/public').expect(200, []);
  });

  it('gives each caller their own rows from a cache whose key has the caller', async () => {
    await get('/cached', alice).expect(200, { call: 1, notes: notesOf[alice] });
    await get('/cached', bob).expect(200, { call: 2, notes: notesOf[bob] });
    await get('/cached', alice).expect(200, { call: 1, notes: notesOf[alice] });
  });
});

describe('on a provider', () => {
  const service = () => db.app.get(NotesService);
  const second = async (iterable) => {
    const iterator = iterable[Symbol.asyncIterator]();
    await iterator.next();
    return (await iterator.next()).value;
  };

  it.each([
    ['an await', () => service().afterTimer()],
    ['a timer', () => new Promise((done) => service().inTimer(done))],
    ['a promise that nobody awaits', () => new Promise((done) => service().unawaited(done))],
    ['a returned Observable', () => firstValueFrom(service().observable())],
    ['an async generator', () => second(service().generator())],
    ['a returned async iterable', () => second(service().iterable())],
  ])('reaches through %s, and not to the calls beside and after it', async (_, call) => {
    const seen = await db.runAs(alice, async () => [
      ...(await Promise.all([call(), noteIds()])),
      await noteIds(),
    ]);
    expect(seen).toEqual([notesOf[alice], allNotes, allNotes]);
  });

  it('is lifted by runAsSystem and @RunAsSystem(), for their own calls alone', async () => {
    const seen = await db.scoped(alice, async () => [
      await db.asSystem(noteIds),
      await service().lifted(),
      await db.asSystem(() => service().afterTimer()),
      await noteIds(),
    ]);
    expect(seen).toEqual([allNotes, allNotes, allNotes, notesOf[alice]]);
  });

  it('serves the new caller after a runAs inside it', async () => {
    expect(await db.scoped(alice, () => db.runAs(bob, noteIds))).toEqual(notesOf[bob]);
  });

  it('throws with no security context', async () => {
    await expect((async () => service().afterTimer())()).rejects.toThrow(/runAs/);
  });
});

it('stops start-up for a response cache whose key lacks the caller', async () => {
  @Controller()
  class Cached {
    @Get() @UseInterceptors(CacheInterceptor) @Scoped() list() {}
  }
  const { message } = await startupError({
    entities: [...rows.keys()],
    imports: [CacheModule.register()],
    controllers: [Cached],
  });
  expect(message).toMatch('Cached.list');
});
