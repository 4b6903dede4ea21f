import { once } from 'node:events';
import { ExtractJwt } from 'passport-jwt';
import { WebSocket } from 'ws';
import { secret, token } from '../../support/application.js';
import { serveForOneTest } from './support/application.js';
import { granted, refused } from './support/assertions.js';
import { plainWs, socketIo } from './support/gateways.js';
import { queries, socketClient } from './support/graphql.js';
import { defineHandlers } from './support/notes.js';

const serve = serveForOneTest();
const tokenFrom = [
  { scheme: 'Token' },
  { cookie: 'session', trustedOrigins: ['https://app.example.com'] },
  // This one throws for a request that has no URL.
  ExtractJwt.fromUrlQueryParameter('access_token'),
];
const options = { jwt: { secret, tokenFrom } };
const [alice, bob] = [token({ sub: 'alice' }), token({ sub: 'bob' })];

const overSocketIo = (transport) => async (api, extraHeaders, authorization) => {
  const client = await socketIo.connect(api, authorization, {}, { extraHeaders, transports: [transport] });
  return client.open('open', {}).next().finally(client.close);
};

async function overWs({ url }, headers, authorization) {
  const socket = new WebSocket(url.replace('http', 'ws'), { headers });
  await once(socket, 'open');
  socket.send(JSON.stringify({ event: 'open', data: { authorization } }));
  const { event, data } = JSON.parse(String((await once(socket, 'message'))[0]));
  socket.terminate();
  return event === 'answer'
    ? { status: 200, value: data, raw: data }
    : { status: data.statusCode, raw: data };
}

async function overGraphqlWs({ url }, headers, authorization) {
  class WithHeaders extends WebSocket {
    constructor(address, protocol) {
      super(address, protocol, { headers });
    }
  }
  // A page can write these parameters, so they must not make it look like the API's own.
  const parameters = { authorization, origin: url, 'sec-fetch-site': 'same-origin' };
  const client = socketClient(url, parameters, WithHeaders);
  const { data, errors } = (await client.iterate({ query: '{ open }' }).next()).value;
  await client.dispose();
  return errors
    ? { status: errors[0].extensions.status, raw: errors }
    : { status: 200, value: data.open, raw: data };
}

const merging = ({ extra, connectionParams }) => ({
  req: { headers: { ...extra.request.headers, ...connectionParams } },
});

it.each([
  ['socket.io', socketIo, overSocketIo('websocket'), {}],
  ['socket.io with polling', socketIo, overSocketIo('polling'), {}],
  ['the ws adapter', plainWs, overWs, {}],
  ['graphql-ws', queries, overGraphqlWs, {}],
  [
    'graphql-ws with its upgrade request as req',
    queries,
    overGraphqlWs,
    { context: ({ extra }) => ({ req: extra.request }) },
  ],
  [
    'graphql-ws with extra beside req',
    queries,
    overGraphqlWs,
    { context: ({ extra }) => ({ req: extra.request, extra }) },
  ],
  ['graphql-ws with its parameters as headers', queries, overGraphqlWs, { context: merging }],
])(
  "takes a cookie's token on %s, unless another site has opened the socket",
  async (_name, transport, ask: any, graphql) => {
    const api = await serve(transport, defineHandlers(transport), { options, graphql });
    const cookie = `session=${alice}`;
    const origin = 'https://other.example.org';
    expect(await ask(api, { cookie, origin: api.url })).toEqual(granted('alice'));
    expect(await ask(api, { cookie, origin, 'sec-fetch-site': 'cross-site' })).toEqual(refused(403));
    expect(await ask(api, { cookie, origin })).toEqual(refused(403));
    expect(
      await ask(api, { cookie, origin: 'https://app.example.com', 'sec-fetch-site': 'cross-site' }),
    ).toEqual(granted('alice'));
    expect(await ask(api, { origin })).toEqual(granted('nobody'));
    for (const authorization of [bob, `Token ${bob}`])
      expect(await ask(api, { cookie, origin }, authorization)).toEqual(granted('bob'));
  },
);

it("takes the header that a context has chosen, though it has graphql-ws's extra too", async () => {
  const context = ({ extra, connectionParams }) => ({
    extra,
    req: { headers: { authorization: connectionParams.jwt } },
  });
  const api = await serve(queries, defineHandlers(queries), { graphql: { context } });
  const ask = async (parameters) => {
    const client = socketClient(api.url, parameters);
    const { data } = (await client.iterate({ query: '{ open }' }).next()).value;
    await client.dispose();
    return data.open;
  };
  expect([await ask({ jwt: `Bearer ${bob}` }), await ask({})]).toEqual(['bob', 'nobody']);
});
