import { authorizationInHeaders, isGrpcMetadata } from './message-headers.js';
import { authorizationInPayload, standInRequest } from './stand-in-request.js';
import { errorBody, type Incoming, propertyOf, type TransportAdapter } from './transport.js';

/** The usual mapping between HTTP's and gRPC's statuses. */
const GRPC_CODES: Readonly<Record<number, number>> = {
  400: 3, // INVALID_ARGUMENT
  401: 16, // UNAUTHENTICATED
  403: 7, // PERMISSION_DENIED
  404: 5, // NOT_FOUND
  409: 10, // ABORTED
  429: 8, // RESOURCE_EXHAUSTED
  500: 13, // INTERNAL
  503: 14, // UNAVAILABLE
};
const GRPC_UNKNOWN = 2;

/** A `@GrpcStreamCall` handler gets no context, but the call itself, which has the metadata. */
function contextOf([first, second]: Incoming): unknown {
  const metadata = propertyOf(first, 'metadata');
  return typeof second !== 'object' && isGrpcMetadata(metadata) ? metadata : second;
}

let RpcException: (new (error: object) => Error) | undefined;

export const rpcTransport: TransportAdapter = {
  callOf: (incoming) => incoming,
  httpRequestOf: () => undefined,
  // The user is taken from the context, which only the server's own guards can write, never from the payload.
  credentialsOf: (incoming) =>
    standInRequest(
      undefined,
      authorizationInHeaders(contextOf(incoming)) ?? authorizationInPayload(incoming[0]),
      propertyOf(contextOf(incoming), 'user'),
    ),
  part: ([payload], part) => (part === 'body' ? payload : undefined),
  translate(refusal, incoming) {
    if (RpcException === undefined) return refusal;
    const code = isGrpcMetadata(contextOf(incoming)) && (GRPC_CODES[refusal.getStatus()] ?? GRPC_UNKNOWN);
    return Object.assign(new RpcException({ ...errorBody(refusal), ...(code && { code }) }), {
      cause: refusal,
    });
  },
  async prepare() {
    RpcException ??= (await import('@nestjs/microservices')).RpcException;
  },
};
