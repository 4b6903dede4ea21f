import { Readable } from 'node:stream';
import { Inject } from '@nestjs/common';
import {
  Args,
  Context,
  Field,
  Int,
  ObjectType,
  Parent,
  Query,
  ResolveField,
  Resolver,
  Subscription,
} from '@nestjs/graphql';
import {
  CurrentUser,
  PostFilter,
  Public,
  RolesAllowed,
  VerifiedEntity,
  VerifyOwnership,
} from 'nestjs-ownership';
import { WebSocket } from 'ws';
import { serveForOneTest, until } from './support/application.js';
import { bearer, expireTokens, granted, refused } from './support/assertions.js';
import { post, queries, socketClient, subscriptions } from './support/graphql.js';
import { Feed, Note, notes, NotesService } from './support/notes.js';

@ObjectType()
class Bookmark {
  @Field(() => Int) noteId: number;
}

@Resolver(() => Bookmark)
class BookmarksResolver {
  constructor(
    @Inject(NotesService) private readonly notes,
    @Inject(Feed) private readonly feed,
  ) {}

  @Query(() => [Bookmark])
  @Public()
  bookmarks(@Args('ids', { type: () => [Int] }) ids) {
    return ids.map((noteId) => ({ noteId }));
  }

  @ResolveField(() => String, { nullable: true })
  @VerifyOwnership(Note, 'parent.noteId')
  text(@Parent() _bookmark: Bookmark, @VerifiedEntity() note: Note) {
    return note.text;
  }

  @ResolveField(() => String)
  async visible(bookmark, _args, _context, info) {
    return `${info.fieldName} from ${bookmark.noteId}: ${await this.notes.ids()}`;
  }

  @ResolveField(() => String)
  label(bookmark) {
    return `note ${bookmark.noteId}`;
  }

  @ResolveField(() => String, { nullable: true })
  @RolesAllowed('ADMIN')
  audit(bookmark) {
    return `audit of ${bookmark.noteId}`;
  }

  @Query(() => String)
  @Public()
  who(@CurrentUser('id') caller, @Context('greeting') greeting) {
    return `${greeting ?? 'hi'} ${caller ?? 'nobody'}`;
  }

  @Subscription(() => Bookmark, { resolve: (noteId) => ({ noteId }) })
  bookmarked() {
    const events = new Readable({ objectMode: true, read() {} });
    this.feed.on('news', (noteId) => events.push(noteId));
    return events;
  }

  @Subscription(() => String, { resolve: ({ text }) => text })
  @PostFilter('filterObject.ownerId == principal.id')
  async *written() {
    yield* [...notes].reverse();
  }
}

const serve = serveForOneTest();
const alice = bearer('alice');
const bob = bearer('bob');
const ask = ({ url }, authorization, query) => post(url, authorization, { query });
afterEach(() => vi.restoreAllMocks());

async function askOverSocket({ url }, query, connectionParams, webSocket = undefined) {
  const client = socketClient(url, connectionParams, webSocket);
  const { value } = await client.iterate({ query }).next();
  await client.dispose();
  return value;
}

describe.each([
  ['without', []],
  ['with', ['guards', 'interceptors', 'filters']],
])('the fields of a list, %s fieldResolverEnhancers,', (_with, fieldResolverEnhancers) => {
  const graphql = { fieldResolverEnhancers };

  it('are checked by one query, for a caller who is identified once', async () => {
    const rows = Array.from({ length: 50 }, (_, id) => ({
      id,
      ownerId: id % 2 ? 'bob' : 'alice',
      text: `text ${id}`,
    }));
    const identify = vi.fn(async ({ sub }) => ({ id: sub }));
    const api = await serve(queries, BookmarksResolver, { rows, graphql, options: { identify } });
    const query = `{ who bookmarks(ids: [${rows.map(({ id }) => id)}, 99]) { text } }`;

    for (const send of [
      () => ask(api, alice, query),
      () => askOverSocket(api, query, { authorization: alice }),
    ]) {
      identify.mockClear();
      let result;
      const statements = await api.queries.during(async () => (result = await send()));
      expect(result.data.bookmarks.map(({ text }) => text)).toEqual([
        ...rows.map(({ ownerId, text }) => (ownerId === 'alice' ? text : null)),
        null,
      ]);
      expect(result.errors.map(({ extensions }) => extensions.status).sort()).toEqual([
        ...Array(25).fill(403),
        404,
      ]);
      expect(statements).toHaveLength(1);
      expect(identify).toHaveBeenCalledTimes(1);
    }
  });

  it('get their usual arguments, their rules and their caller with no decorated parameter', async () => {
    const api = await serve(queries, BookmarksResolver, { graphql });
    const query = '{ bookmarks(ids: [7]) { visible audit } }';
    expect((await ask(api, bob, query)).data.bookmarks).toEqual([
      { visible: 'visible from 7: 10', audit: null },
    ]);
    expect((await ask(api, bearer('alice', { roles: ['ADMIN'] }), query)).data.bookmarks).toEqual([
      { visible: 'visible from 7: 1,2', audit: 'audit of 7' },
    ]);
  });

  it('are as open as their root field unless they have a rule', async () => {
    const api = await serve(queries, BookmarksResolver, { graphql });
    const { data, errors } = await ask(api, undefined, '{ bookmarks(ids: [1]) { label text } }');
    expect(data.bookmarks).toEqual([{ label: 'note 1', text: null }]);
    expect(errors).toMatchObject([{ extensions: { code: 'UNAUTHENTICATED' } }]);
  });
});

describe('a context object that all requests share', () => {
  it.each([
    ['as it is', (shared) => shared],
    ['from a function', (shared) => () => shared],
    ['from an asynchronous function', (shared) => async () => shared],
  ])('gives no caller the identity of an earlier one when it is given %s', async (_how, asOption) => {
    const shared = { greeting: 'hello' };
    const api = await serve(queries, BookmarksResolver, { graphql: { context: asOption(shared) } });
    const answers = [
      await ask(api, alice, '{ who }'),
      await ask(api, undefined, '{ who }'),
      await askOverSocket(api, '{ who }', { authorization: bob }),
      await askOverSocket(api, '{ who }', {}),
      await ask(api, bob, '{ who }'),
    ];
    expect(answers.map(({ data }) => data.who)).toEqual(
      ['alice', 'nobody', 'bob', 'nobody', 'bob'].map((name) => `hello ${name}`),
    );
    expect(shared).toEqual({ greeting: 'hello' });
  });
});

describe('a graphql-ws client', () => {
  it('may send its token as a parameter of the connection or as a header', async () => {
    const api = await serve(queries, BookmarksResolver);
    class WithHeader extends WebSocket {
      constructor(url, protocol) {
        super(url, protocol, { headers: { authorization: alice } });
      }
    }
    const answers = [
      await askOverSocket(api, '{ who }', { Authorization: alice }),
      await askOverSocket(api, '{ who }', { headers: { authorization: alice } }),
      await askOverSocket(api, '{ who }', { token: alice.replace('Bearer ', '') }),
      await askOverSocket(api, '{ who }', {}, WithHeader),
    ];
    expect(answers).toEqual(Array(4).fill({ data: { who: 'hi alice' } }));
  });

  const upgradeAsRequest = ({ extra }) => ({ req: extra.request });

  it.each([
    ['gives the upgrade request as req', { context: upgradeAsRequest }],
    ['gives a req of its own', { context: async () => ({ req: { headers: {} } }) }],
    ["is graphql-ws's own", { subscriptions: { 'graphql-ws': { context: upgradeAsRequest } } }],
    ["is graphql-ws's own, and gives no req", { subscriptions: { 'graphql-ws': { context: {} } } }],
  ])("is known by its connection's parameters when the context option %s", async (_how, graphql) => {
    const api = await serve(queries, BookmarksResolver, { graphql });
    for (const parameters of [{ authorization: alice }, { token: alice.replace('Bearer ', '') }])
      expect(await askOverSocket(api, '{ who }', parameters)).toEqual({ data: { who: 'hi alice' } });
    expect((await askOverSocket(api, '{ bookmarks(ids: [1]) { text } }', {})).errors).toMatchObject([
      { extensions: { code: 'UNAUTHENTICATED' } },
    ]);
  });

  it('is known by the header that the context option chooses, and is set as the user of that req', async () => {
    const requests = [];
    const context = ({ connectionParams }) => {
      requests.push({ headers: { authorization: connectionParams.session } });
      return { req: requests.at(-1) };
    };
    const api = await serve(queries, BookmarksResolver, { graphql: { context } });
    expect((await askOverSocket(api, '{ who }', { session: alice, token: bob })).data.who).toBe('hi alice');
    expect((await askOverSocket(api, '{ who }', {})).data.who).toBe('hi nobody');
    expect(requests.map(({ user }) => user?.id)).toEqual(['alice', undefined]);
  });

  it('gets only the events that pass a post filter', async () => {
    const api = await serve(subscriptions, BookmarksResolver);
    expect(await api.call(alice, 'written')).toEqual(granted('second of alice'));
    expect(await api.call(bob, 'written')).toEqual(granted('only of bob'));
  });

  it("has each event's fields checked, and loses even a Node stream with its token", async () => {
    const api = await serve(subscriptions, BookmarksResolver);
    const events = await (await api.connect(alice)).open('bookmarked { text }');
    await until(() => api.feed.listenerCount('news') === 1);
    api.feed.emit('news', 1);
    api.feed.emit('news', 10);
    expect([await events.next(), await events.next()]).toEqual([granted('first of alice'), refused(403)]);

    const plain = await (await api.connect(alice)).open('bookmarked { noteId }');
    await until(() => api.feed.listenerCount('news') === 2);
    expireTokens();
    api.feed.emit('news', 1);
    expect(await plain.next()).toEqual(refused(401));
  });
});
