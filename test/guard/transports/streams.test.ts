import { Controller, Get, Inject, Sse, UseInterceptors } from '@nestjs/common';
import { IgnoreOwnership, PostAuthorize, SecurityContext } from 'nestjs-ownership';
import { concatMap, fromEvent, map, Observable, of, share, switchMap, take } from 'rxjs';
import { serveForOneTest, until } from './support/application.js';
import { bearer, granted, refused } from './support/assertions.js';
import { expressEvents } from './support/http.js';
import { Feed, NotesService } from './support/notes.js';

const asynchronousInterceptor = { intercept: async (_context, next) => next.handle().pipe(map((it) => it)) };

@Controller()
class NotesController {
  private readonly changes: Observable<unknown>;

  constructor(
    @Inject(Feed) private readonly feed,
    @Inject(NotesService) private readonly notes,
  ) {
    this.changes = fromEvent(feed, 'news').pipe(share());
  }

  @Get('change')
  change() {
    return this.feed.emit('news');
  }

  @Sse('mine')
  @IgnoreOwnership()
  mine() {
    return this.changes.pipe(concatMap(async () => ({ data: await this.notes.ids() })));
  }

  @Sse('intercepted')
  @UseInterceptors(asynchronousInterceptor)
  async intercepted() {
    return this.mine();
  }

  @Sse('nested')
  nested() {
    return of(0).pipe(switchMap(() => this.mine()));
  }

  @Sse('relayed')
  relayed() {
    return new Observable((subscriber) => this.mine().subscribe((event) => subscriber.next(event)));
  }

  @Sse('judged')
  @PostAuthorize('returnObject.data == principal.id')
  judged() {
    return this.changes.pipe(map((data) => ({ data })));
  }

  @Get('polled')
  polled() {
    return this.changes.pipe(
      take(1),
      concatMap(() => this.notes.ids()),
    );
  }
}

describe("an Observable whose events come from another caller's request", () => {
  const serve = serveForOneTest();
  const watch = async (api, caller, name = 'mine') => {
    const events = await (await api.connect(bearer(caller))).open(name);
    await until(() => api.feed.listenerCount('news') === 1);
    return events;
  };

  it.each(['mine', 'intercepted', 'nested', 'relayed', 'polled'])(
    'loads rows as its subscriber (%s)',
    async (name) => {
      const api = await serve(expressEvents, NotesController);
      const events = await watch(api, 'bob', name);
      await api.call(bearer('alice'), 'change');
      expect(await events.next()).toEqual(granted('10'));
    },
  );

  it('gives two subscribers of one shared source their own rows', async () => {
    const api = await serve(expressEvents, NotesController);
    const subscribe = vi.spyOn(api.app.get(NotesController).changes, 'subscribe');
    const streams = [await watch(api, 'alice'), await watch(api, 'bob')];
    await until(() => subscribe.mock.calls.length === 2);
    await api.call(bearer('carol'), 'change');
    expect(await Promise.all(streams.map((events) => events.next()))).toEqual([
      granted('1,2'),
      granted('10'),
    ]);
  });

  it('has each event judged for its subscriber by a post rule', async () => {
    const api = await serve(expressEvents, NotesController);
    const events = await watch(api, 'bob', 'judged');
    api.app
      .get(SecurityContext)
      .runAs({ id: 'alice' }, () => ['bob', 'alice'].map((it) => api.feed.emit('news', it)));
    expect([await events.next(), await events.next()]).toEqual([granted('bob'), refused(403)]);
  });

  it('ends when identify no longer knows the subscriber', async () => {
    const known = new Set(['alice', 'bob']);
    const identify = async ({ sub }) => (known.has(sub) ? { id: sub } : null);
    const api = await serve(expressEvents, NotesController, { options: { identify } });
    const events = await watch(api, 'bob');
    known.delete('bob');
    await api.call(bearer('alice'), 'change');
    expect(await events.next()).toEqual(refused(401));
  });

  it('shows identify no caller', async () => {
    const seen = [];
    const identify = ({ sub }) => (seen.push(api.app.get(SecurityContext).authentication), { id: sub });
    const api = await serve(expressEvents, NotesController, { options: { identify } });
    const events = await watch(api, 'bob');
    await api.call(bearer('alice'), 'change');
    await events.next();
    expect(seen).toEqual([undefined, undefined, undefined]);
  });
});
