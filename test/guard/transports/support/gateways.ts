import { once } from 'node:events';
import { applyDecorators, Injectable, UseGuards } from '@nestjs/common';
import { WsAdapter } from '@nestjs/platform-ws';
import { MessageBody, SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { map } from 'rxjs';
import { io } from 'socket.io-client';
import { WebSocket } from 'ws';
import { Inbox, listenOverHttp, nestVersion } from './application.js';
import { newsOf, sessionGuard } from './notes.js';

const answer = (data) => ({ event: 'answer', data });
const toReply = (event, data) =>
  event === 'answer'
    ? { status: 200, value: data, raw: data }
    : { status: data.statusCode ?? 500, raw: data };

const gateway = (sessionOf, ...decorators) => ({
  // Before version 12, Nest gives gateways neither global guards nor request scope.
  Handlers: (scope) =>
    applyDecorators(...decorators, Injectable({ scope }), UseGuards(sessionGuard({ sessionOf }))),
  hasRequestScope: nestVersion >= 12,
  hasPayload: true,
  Handler: SubscribeMessage,
  Id: () => MessageBody('id'),
  answer,
  stream: (feed, load = undefined) => newsOf(feed, load).pipe(map(answer)),
  moduleParts: (handlers) => ({ providers: [handlers] }),
  sessionOf,
  denial: (statusCode, message) => ({ status: 'error', statusCode, message }),
});

export const socketIo = {
  name: 'a socket.io gateway',
  ...gateway(
    (context) => {
      const { data, handshake } = context.switchToWs().getClient();
      return [data, handshake.auth.token];
    },
    // The tests move the clock, which must not look like a lost heartbeat.
    WebSocketGateway({ pingTimeout: 86_400_000, connectTimeout: 600_000 }),
  ),
  listen: listenOverHttp,
  async connect({ url }, token, forged, options = {}) {
    const auth = { ...forged, token };
    const socket = io(url, {
      auth,
      query: forged,
      transports: ['websocket'],
      forceNew: true,
      timeout: 600_000,
      ...options,
    });
    const inbox = new Inbox();
    socket.onAny((event, data) => inbox.put(toReply(event, data)));
    await new Promise((resolve, reject) =>
      socket.on('connect', () => resolve(0)).on('connect_error', reject),
    );
    return {
      open(handler, payload) {
        socket.emit(handler, { ...forged, ...payload });
        return inbox;
      },
      close: () => socket.close(),
    };
  },
};

function WithConnectionHook(): ClassDecorator {
  return ({ prototype }) => {
    prototype.handleConnection = (client, request) => {
      if (request.headers.authorization?.startsWith('Session '))
        client.session = request.headers.authorization;
      // Before version 12, Nest emits a plain socket's exceptions on the server's side only.
      if (nestVersion < 12)
        client.on('exception', (data) => client.send(JSON.stringify({ event: 'exception', data })));
    };
  };
}

export const plainWs = {
  name: 'a gateway on the ws adapter',
  ...gateway(
    (context) => [context.switchToWs().getClient(), context.switchToWs().getClient().session],
    WebSocketGateway(),
    WithConnectionHook(),
  ),
  listen: (module, options) =>
    listenOverHttp(module, options, { prepare: (app) => app.useWebSocketAdapter(new WsAdapter(app)) }),
  async connect({ url }, authorization, forged) {
    const socket = new WebSocket(url.replace('http', 'ws'), { headers: authorization && { authorization } });
    const inbox = new Inbox();
    socket.on('message', (message) => {
      const { event, data } = JSON.parse(String(message));
      inbox.put(toReply(event, data));
    });
    await once(socket, 'open');
    return {
      open(event, payload) {
        socket.send(JSON.stringify({ ...forged, event, data: { ...forged, ...payload } }));
        return inbox;
      },
      close: () => socket.terminate(),
    };
  },
};
