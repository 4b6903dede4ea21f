import type { Invocation } from '../guard/transports/invocation.js';
import { metadataOf, NEST_KEYS } from '../method-security/reflection/nest-metadata.js';

/** Makes an object like Nest's `RequestContext`, whose class is in an optional package. */
function messageContext({ incoming: [data, context], method }: Invocation): object {
  const patterns = [metadataOf(NEST_KEYS.pattern, method)].flat();
  const used = (context as { getPattern?(): unknown } | undefined)?.getPattern?.();
  const pattern = patterns.length > 1 && used !== undefined ? used : patterns[0];
  return {
    pattern,
    data,
    context,
    getPattern: () => pattern,
    getData: () => data,
    getContext: () => context,
  };
}

/** What Nest gives a request-scoped provider for `REQUEST` or `CONTEXT` during this call of a handler. */
export function injectedContextOf(invocation: Invocation): unknown {
  const { transport, incoming } = invocation;
  if (transport === 'rpc') return messageContext(invocation);
  // A resolver's arguments end with the context and the info. A request or a socket comes first.
  if (transport === 'graphql') return incoming.at(-2);
  return transport === 'http' || transport === 'ws' ? incoming[0] : undefined;
}
