import type { AuthenticationRequest } from '../../authentication/options/authentication-options.js';
import { connectionBehind } from './isolate-contexts.js';
import { authorizationInParameters, firstText, standInRequest } from './stand-in-request.js';
import { type Incoming, propertyOf, type TransportAdapter } from './transport.js';

// Resolvers get (parent, args, context, info), and a federation reference resolver gets no args.
const infoOf = (incoming: Incoming): unknown => incoming[incoming.length === 3 ? 2 : 3];
const contextOf = (incoming: Incoming): unknown => incoming[incoming.length === 3 ? 1 : 2];

/** graphql-ws's state of the connection, which Nest puts where the request would be. */
function connectionOf(incoming: Incoming): unknown {
  const context = contextOf(incoming);
  return [propertyOf(context, 'req'), context].find(
    (candidate) => propertyOf(candidate, 'extra', 'socket') !== undefined,
  );
}

function requestOf(incoming: Incoming): unknown {
  const context = contextOf(incoming);
  return (
    propertyOf(context, 'req') ?? propertyOf(context, 'request') ?? propertyOf(context, 'reply', 'request')
  );
}

/** The credentials of a graphql-ws connection. A `chosen` token goes before the one in the connection's parameters. */
function ofConnection(connection: unknown, chosen?: string): AuthenticationRequest {
  return standInRequest(
    propertyOf(connection, 'extra', 'request'),
    chosen ?? authorizationInParameters(propertyOf(connection, 'connectionParams')),
    propertyOf(connection, 'user') ?? propertyOf(connection, 'extra', 'user'),
  );
}

/**
 * The `req` that the application's `context` option gives on a socket, with whatever it lacks taken from the
 * connection.
 */
function withConnection(request: AuthenticationRequest, connection: unknown): AuthenticationRequest {
  const own = firstText(request.headers?.authorization);
  const isChosen =
    own !== undefined && own !== propertyOf(connection, 'extra', 'request', 'headers', 'authorization');
  const { headers, user, standIn, ...parts } = ofConnection(connection, isChosen ? own : undefined);
  const authorization = isChosen ? own : headers?.authorization;
  const lacking = Object.entries(parts).filter(([name]) => !(name in request));
  return Object.create(request, {
    ...Object.getOwnPropertyDescriptors(Object.fromEntries(lacking)),
    headers: { value: { ...headers, ...request.headers, authorization } },
    standIn: { value: standIn },
    user: { get: () => request.user ?? user, set: (principal: unknown) => (request.user = principal) },
  }) as AuthenticationRequest;
}

const references = new WeakMap<object, WeakMap<object, object>>();

/** Each field has an `info` of its own, but all references of one `_entities` field share theirs. */
function callOf(incoming: Incoming): object {
  const info = infoOf(incoming) as object | undefined;
  if (incoming.length !== 3 || info === undefined) return info ?? incoming;
  const [reference] = incoming;
  if (typeof reference !== 'object' || reference === null) return incoming;
  const calls = references.get(info) ?? new WeakMap<object, object>();
  const call = calls.get(reference) ?? {};
  references.set(info, calls.set(reference, call));
  return call;
}

const executions = new WeakMap<object, { readonly source: unknown }>();

/**
 * A socket outlives its token, so an authentication is shared within one execution only. An execution is recognized by
 * its object of variables. No executor promises a new one each time, so the request or connection must match too.
 */
function executionOf(incoming: Incoming): object | undefined {
  const variables = propertyOf(infoOf(incoming), 'variableValues');
  if (typeof variables !== 'object' || variables === null) return undefined;
  const source = connectionOf(incoming) ?? requestOf(incoming);
  let execution = executions.get(variables);
  if (execution === undefined || execution.source !== source)
    executions.set(variables, (execution = { source }));
  return execution;
}

const CODES: Readonly<Record<number, string>> = {
  400: 'BAD_REQUEST',
  401: 'UNAUTHENTICATED',
  403: 'FORBIDDEN',
};

export const graphqlTransport: TransportAdapter = {
  callOf,
  sessionOf: executionOf,
  httpRequestOf: (incoming) => (connectionOf(incoming) === undefined ? requestOf(incoming) : undefined),
  credentialsOf(incoming) {
    const shown = connectionOf(incoming) as object | undefined;
    const hidden = connectionBehind(contextOf(incoming));
    const request = requestOf(incoming) as AuthenticationRequest | undefined;
    // A context with `extra` in it looks like the connection, but may lack its parameters.
    const connection = shown
      ? { connectionParams: propertyOf(hidden, 'connectionParams'), ...shown }
      : hidden;
    if (connection === undefined) return request ?? { headers: {} };
    const isOwn = request && typeof request === 'object' && request !== shown;
    return isOwn ? withConnection(request, connection) : ofConnection(connection);
  },
  part(incoming, part) {
    if (part === 'parent') return incoming[0];
    return part === 'body' && incoming.length !== 3 ? incoming[1] : undefined;
  },
  // Nest's Apollo driver gives HTTP exceptions these codes, but before version 14 not on a socket.
  translate(refusal) {
    const status = refusal.getStatus();
    const extensions = { ...(status in CODES && { code: CODES[status] }), status };
    if (!('extensions' in refusal)) Reflect.defineProperty(refusal, 'extensions', { value: extensions });
    return refusal;
  },
};
