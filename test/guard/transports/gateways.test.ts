import { Inject, Scope } from '@nestjs/common';
import { ConnectedSocket, SubscribeMessage } from '@nestjs/websockets';
import { serveForOneTest } from './support/application.js';
import { bearer, describeTransport, expireTokens, granted, refused } from './support/assertions.js';
import { plainWs, socketIo } from './support/gateways.js';
import { defineHandlers, Feed } from './support/notes.js';

[socketIo, plainWs].forEach(describeTransport);

describe('a socket.io client', () => {
  const serve = serveForOneTest();
  const handlers = defineHandlers(socketIo);
  afterEach(() => vi.restoreAllMocks());

  it('may send its token with no scheme, under auth.authorization, or in a header', async () => {
    const api = await serve(socketIo, handlers);
    const authorization = bearer('alice');
    for (const options of [
      { auth: { token: authorization.replace('Bearer ', '') } },
      { auth: { authorization } },
      { extraHeaders: { authorization } },
    ]) {
      const client = await socketIo.connect(api, undefined, {}, options);
      expect(await client.open('open', {}).next()).toEqual(granted('alice'));
      client.close();
    }
  });

  it('may send a new token with a message, which counts for that message alone', async () => {
    const api = await serve(socketIo, handlers);
    const client = await socketIo.connect(api, bearer('alice'), {});
    expireTokens();
    expect(await client.open('open', { authorization: bearer('alice') }).next()).toEqual(granted('alice'));
    expect(await client.open('open', {}).next()).toEqual(refused(401));
    client.close();
  });

  it('loses its stream when its socket comes to stand for someone else', async () => {
    @socketIo.Handlers(Scope.DEFAULT)
    class Accounts {
      constructor(@Inject(Feed) private readonly feed) {}

      @SubscribeMessage('watch')
      watch() {
        return socketIo.stream(this.feed);
      }

      @SubscribeMessage('switch')
      switch(@ConnectedSocket() socket) {
        socket.handshake.auth.token = bearer('bob');
        return socketIo.answer('switched');
      }
    }
    const api = await serve(socketIo, Accounts);
    const client = await api.connect(bearer('alice'));
    const events = await client.open('watch');
    expect(await client.call('switch')).toEqual(granted('switched'));
    api.feed.emit('news', 'for alice');
    expect(await events.next()).toEqual(refused(401));
  });
});
