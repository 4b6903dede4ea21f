import { serve } from '../guard/transports/support/application.js';
import { bearer, granted, refused } from '../guard/transports/support/assertions.js';
import { plainWs, socketIo } from '../guard/transports/support/gateways.js';
import { fieldResolvers, queries, subscriptions } from '../guard/transports/support/graphql.js';
import { express, expressEvents, fastify } from '../guard/transports/support/http.js';
import { microservice, tcp } from '../guard/transports/support/microservices.js';
import { defineHandlers } from '../guard/transports/support/notes.js';
import { nats, redis } from './brokers.js';
import { createPostgresDatabase, startProxy } from './postgres.js';

const alice = bearer('alice');
const bob = bearer('bob');

const failures = [
  [
    'throws',
    () => {
      throw new Error('It broke.');
    },
  ],
  ['rejects', () => Promise.reject(new Error('It broke.'))],
  ['rejects with nothing', () => Promise.reject(undefined)],
] as const;

let database;
beforeAll(async () => void (database = await createPostgresDatabase()));
afterAll(() => database?.drop());

describe.each([
  express,
  fastify,
  expressEvents,
  queries,
  fieldResolvers,
  subscriptions,
  socketIo,
  plainWs,
  microservice(tcp, 'hybrid, started after app.init()'),
  microservice(redis),
  microservice(nats),
])('faults on $name', (transport) => {
  const unhandled = [];
  const record = (reason) => unhandled.push(reason);
  let api;
  let proxy;
  let onDecision;

  beforeAll(async () => {
    process.on('unhandledRejection', record);
    proxy = await startProxy(database.url);
    api = await serve(transport, defineHandlers(transport), {
      database: { type: 'postgres', url: proxy.url, dropSchema: true },
      options: { onDecision: () => onDecision?.() },
    });
  });
  afterEach(async () => {
    proxy.comeBack();
    onDecision = undefined;
    api.feed.ran.length = 0;
    await api.closeClients();
    await new Promise((resolve) => setImmediate(resolve));
    expect(unhandled.splice(0)).toEqual([]);
  });
  afterAll(async () => {
    await api?.close();
    await proxy?.close();
    process.off('unhandledRejection', record);
  });

  const expectService = async () => {
    expect(await api.call(alice, 'note', 1)).toEqual(granted('1: first of alice'));
    expect(await api.call(bob, 'note', 1)).toEqual(refused(403));
    expect(await api.call(bob, 'mine')).toEqual(granted('bob: 10'));
  };

  it.each(['goAway', 'goAwayDuringNextStatement'])(
    'answers 500 while the database is away, and resumes by itself (%s)',
    async (outage) => {
      await expectService();
      api.feed.ran.length = 0;
      proxy[outage]();
      const replies = await Promise.all(
        [alice, bob].flatMap((caller) => ['note', 'viaService'].map((name) => api.call(caller, name, 1))),
      );
      expect([...replies, await api.call(alice, 'mine')]).toEqual(Array(5).fill(refused(500)));
      expect(api.feed.ran).toEqual([]);
      expect(await api.call(alice, 'profile', 'alice')).toEqual(granted('profile of alice'));
      expect(await api.call(undefined, 'admin')).toEqual(refused(401));

      proxy.comeBack();
      await expectService();
    },
  );

  it.each(failures)('answers 500 when a provider in a rule %s', async (_how, fail) => {
    api.referee.verdict = fail;
    expect(await api.call(alice, 'refereed')).toEqual(refused(500));
    expect(api.feed.ran).toEqual([]);
    api.referee.verdict = async () => false;
    expect(await api.call(alice, 'refereed')).toEqual(refused(403));
    api.referee.verdict = async () => true;
    expect(await api.call(alice, 'refereed')).toEqual(granted('allowed'));
  });

  it.each(failures)('decides as ever when onDecision %s', async (_how, fail) => {
    api.errors.length = 0;
    onDecision = fail;
    await expectService();
    expect(await api.call(undefined, 'note', 1)).toEqual(refused(401));
    expect(api.errors).toContainEqual(expect.stringContaining('onDecision failed'));
  });
});
