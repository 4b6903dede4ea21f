import { graphqlTransport } from './graphql.transport.js';
import { httpTransport } from './http.transport.js';
import { rpcTransport } from './rpc.transport.js';
import type { TransportAdapter } from './transport.js';
import { wsTransport } from './ws.transport.js';

/** The transport of another library's handlers. No caller can be identified there, so only public handlers run. */
const unknownTransport: TransportAdapter = {
  callOf: (incoming) => incoming,
  httpRequestOf: () => undefined,
  credentialsOf: () => ({ headers: {} }),
  part: () => undefined,
  translate: (refusal) => refusal,
};

const ADAPTERS = new Map<string | undefined, TransportAdapter>([
  ['http', httpTransport],
  ['graphql', graphqlTransport],
  ['ws', wsTransport],
  ['rpc', rpcTransport],
]);

export function transportNamed(name: string | undefined): TransportAdapter {
  return ADAPTERS.get(name) ?? unknownTransport;
}
