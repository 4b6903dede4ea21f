import { serve } from '../guard/transports/support/application.js';
import { bearer } from '../guard/transports/support/assertions.js';
import { plainWs, socketIo } from '../guard/transports/support/gateways.js';
import { fieldResolvers, socketQueries } from '../guard/transports/support/graphql.js';
import { express, expressEvents, fastify } from '../guard/transports/support/http.js';
import { microservice, tcp } from '../guard/transports/support/microservices.js';
import { defineHandlers } from '../guard/transports/support/notes.js';
import { natsWithHeaders, redis } from './brokers.js';
import { createPostgresDatabase } from './postgres.js';

const CALLERS = 200;
const CALLS_EACH = 50;
const transports = [
  express,
  fastify,
  expressEvents,
  fieldResolvers,
  socketQueries,
  socketIo,
  plainWs,
  microservice(tcp, 'hybrid, started after app.init()'),
  microservice(redis),
  microservice(natsWithHeaders),
];
const rows = Array.from({ length: CALLERS }, (_, id) => ({ id, ownerId: `user${id}`, text: `text ${id}` }));

const applications = [];
let database;

// Callers wait for different numbers of turns, so that they overtake each other inside the guard.
async function identify({ sub }) {
  for (let turn = Number(sub.at(-1)) % 4; turn > 0; turn--)
    await new Promise((resolve) => setImmediate(resolve));
  return { id: sub };
}

beforeAll(async () => {
  database = await createPostgresDatabase();
  for (const transport of transports) {
    // Few connections, so that each is handed from caller to caller.
    const shared = { type: 'postgres', url: database.url, dropSchema: true, poolSize: 3 };
    applications.push(
      await serve(transport, defineHandlers(transport), { rows, database: shared, options: { identify } }),
    );
  }
}, 180_000);

afterAll(async () => {
  await Promise.all(applications.map((api) => api.close()));
  await database?.drop();
});

it('makes no answer for another caller in 10,000 interleaved requests from 200 callers', async () => {
  const wrong = [];
  let answered = 0;

  const act = async ({ id, ownerId, text }) => {
    const authorization = bearer(ownerId);
    const neighbour = (id + 1) % CALLERS;
    const calls = [
      ['note', id, `${id}: ${text}`],
      ['mine', undefined, `${ownerId}: ${id}`],
      ['note', neighbour, 403],
      ['viaService', id, text],
      ['viaService', neighbour, 403],
      ['open', undefined, ownerId],
      ['open', undefined, 'nobody'],
    ];
    // Each caller visits every transport in turn, starting from a different one.
    for (let visit = 0; visit < transports.length; visit++) {
      const place = (id + visit) % transports.length;
      const client = await applications[place].connect(authorization);
      for (let nth = 0; nth < CALLS_EACH / transports.length; nth++) {
        const [name, argument, expected] = calls[(id + visit * 2 + nth) % calls.length];
        const sender = expected === 'nobody' ? await applications[place].connect() : client;
        const { status, value } = await sender.call(name, argument);
        answered++;
        if ((value ?? status) !== expected)
          wrong.push({ on: transports[place].name, name, expected, status, value });
      }
    }
  };
  await Promise.all(rows.map(act));

  expect(wrong.slice(0, 10)).toEqual([]);
  expect(answered).toBe(10_000);
}, 600_000);
