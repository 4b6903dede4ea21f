import { authorizationInParameters, authorizationInPayload, standInRequest } from './stand-in-request.js';
import { errorBody, propertyOf, type TransportAdapter } from './transport.js';
import { upgradeRequestOf } from './upgrade-requests.js';

let WsException: (new (error: object) => Error) | undefined;

export const wsTransport: TransportAdapter = {
  callOf: (incoming) => incoming,
  httpRequestOf: () => undefined,
  credentialsOf([client, payload]) {
    const auth = propertyOf(client, 'handshake', 'auth');
    const upgrade =
      propertyOf(client, 'handshake') ?? propertyOf(client, 'request') ?? upgradeRequestOf(client);
    const holders = [client, propertyOf(client, 'data'), upgrade, propertyOf(client, 'request')];
    return standInRequest(
      upgrade,
      authorizationInPayload(payload) ?? authorizationInParameters(auth),
      holders.map((holder) => propertyOf(holder, 'user')).find((user) => user !== undefined),
    );
  },
  part: ([, payload], part) => (part === 'body' ? payload : undefined),
  translate: (refusal) =>
    WsException ? Object.assign(new WsException(errorBody(refusal)), { cause: refusal }) : refusal,
  async prepare() {
    WsException ??= (await import('@nestjs/websockets')).WsException;
  },
};
