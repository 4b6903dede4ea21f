import { Inject, Injectable, Scope } from '@nestjs/common';
import { Subscription } from '@nestjs/graphql';
import {
  IgnoreOwnership,
  PostAuthorize,
  PostFilter,
  PreAuthorize,
  RolesAllowed,
  Scoped,
} from 'nestjs-ownership';
import { serveForOneTest, until } from './transports/support/application.js';
import { bearer, granted, refused } from './transports/support/assertions.js';
import { socketIo } from './transports/support/gateways.js';
import { subscriptions } from './transports/support/graphql.js';
import { expressEvents } from './transports/support/http.js';
import { microservice, tcp } from './transports/support/microservices.js';
import { Feed } from './transports/support/notes.js';

const transports: any[] = [expressEvents, subscriptions, socketIo, microservice(tcp)];

/** The suite's subscriptions send each event in a list, of which a filter would leave an empty one. */
async function* unlisted(events) {
  for await (const [news] of events) yield { news };
}

describe.each(transports)('a caller who loses a role while listening to $name', (transport) => {
  const { Handlers, Handler, Id, stream } = transport;
  const serve = serveForOneTest();

  @Injectable()
  class NewsService {
    constructor(@Inject(Feed) private readonly feed) {}

    @Scoped()
    @PostAuthorize("hasRole('STAFF')")
    watch() {
      return stream(this.feed);
    }
  }

  @Handlers(Scope.DEFAULT)
  class NewsHandlers {
    constructor(
      @Inject(Feed) private readonly feed,
      @Inject(NewsService) private readonly news,
    ) {}

    @Handler('postRule')
    @PostAuthorize("hasRole('STAFF')")
    postRule() {
      return stream(this.feed);
    }

    @Handler('inService')
    @IgnoreOwnership()
    inService() {
      return this.news.watch();
    }

    @Handler('roleRule')
    @RolesAllowed('STAFF')
    roleRule() {
      return stream(this.feed);
    }

    @Handler('argumentRule')
    @PreAuthorize("hasRole('STAFF') and #id == 1")
    argumentRule(@Id() id: string) {
      return id && stream(this.feed);
    }

    @(transport.isSubscription
      ? Subscription(() => String, { resolve: ({ news }) => news })
      : Handler('filtered'))
    @PostFilter("hasRole('STAFF')")
    filtered() {
      return transport.isSubscription ? unlisted(stream(this.feed)) : stream(this.feed);
    }
  }

  async function listen(name) {
    const roles = { alice: ['STAFF'], bob: ['STAFF'] };
    const identify = async ({ sub }) => ({ id: sub, roles: roles[sub] });
    const denied = [];
    const onDecision = (decision) => decision.granted || denied.push(decision.authentication.id);
    const api = await serve(transport, NewsHandlers, {
      providers: [NewsService],
      options: { identify, onDecision },
    });
    const open = async (caller) =>
      (await api.connect(bearer(caller))).open(name, name === 'argumentRule' ? 1 : undefined);
    const [alice, bob] = [await open('alice'), await open('bob')];
    await until(() => api.feed.listenerCount('news') === 2);
    api.feed.emit('news', 'one');
    expect([await alice.next(), await bob.next()]).toEqual([granted('one'), granted('one')]);
    roles.alice = [];
    roles.bob = ['STAFF', 'EDITOR'];
    api.feed.emit('news', 'two');
    expect(await bob.next()).toEqual(granted('two'));
    return { api, alice, roles, denied };
  }

  it.each(['postRule', 'inService', 'roleRule', 'argumentRule'])(
    'is refused the next event by %s',
    async (name) => {
      const { alice } = await listen(name);
      expect(await alice.next()).toEqual(refused(403));
    },
  );

  it('misses the events that a filter drops, until the role is back', async () => {
    const { api, alice, roles, denied } = await listen('filtered');
    await until(() => denied.includes('alice'));
    roles.alice = ['STAFF'];
    api.feed.emit('news', 'three');
    expect(await alice.next()).toEqual(granted('three'));
  });
});
