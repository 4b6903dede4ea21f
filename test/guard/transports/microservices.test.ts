import { Controller, Get } from '@nestjs/common';
import { MessagePattern } from '@nestjs/microservices';
import { CurrentUser, VerifiedEntity, VerifyOwnership } from 'nestjs-ownership';
import { concat, firstValueFrom, of, throwError } from 'rxjs';
import { serveForOneTest } from './support/application.js';
import { bearer, describeTransport, expireTokens, granted, refused } from './support/assertions.js';
import { describeEvents, microservice, startUps, tcp } from './support/microservices.js';
import { Note } from './support/notes.js';

for (const startUp of Object.keys(startUps)) {
  describeTransport(microservice(tcp, startUp));
  describeEvents(microservice(tcp, startUp));
}

describe('message handlers', () => {
  const serve = serveForOneTest();
  const hybrid = microservice(tcp, 'hybrid, started after app.init()');
  afterEach(() => vi.restoreAllMocks());

  it('take the token and the id from the payload', async () => {
    @Controller()
    class NotesController {
      @MessagePattern('notes.read')
      @VerifyOwnership(Note, 'payload.id', { action: 'read' })
      read(@VerifiedEntity() note: Note) {
        return note;
      }
    }
    const { proxy: client } = await serve(hybrid, NotesController);
    const ask = (authorization) => {
      const reply = client.send('notes.read', { id: 1, authorization });
      return firstValueFrom(reply);
    };
    expect(await ask(bearer('alice'))).toMatchObject({ id: 1, ownerId: 'alice' });
    expect(await ask(bearer('alice').replace('Bearer ', ''))).toMatchObject({ id: 1 });
    await expect(ask(bearer('bob'))).rejects.toEqual({
      status: 'error',
      statusCode: 403,
      message: 'Forbidden',
    });
    await expect(ask({ sub: 'alice' })).rejects.toMatchObject({ statusCode: 401 });
    for (const payload of [1, 'text', [], [{ authorization: bearer('alice') }]]) {
      await expect(firstValueFrom(client.send('notes.read', payload))).rejects.toMatchObject({
        statusCode: 401,
      });
    }
  });

  it('need a caller when they are routes too', async () => {
    @Controller()
    class Both {
      @Get('who')
      @hybrid.Handler('who')
      who(@CurrentUser('id') caller) {
        return caller ?? 'nobody';
      }
    }
    const api = await serve(hybrid, Both);
    expect(await api.call(undefined, 'who')).toEqual(refused(401));
    expect(await api.call(bearer('bob'), 'who')).toEqual(granted('bob'));
  });

  it('answer for work that was done, though the token expired meanwhile', async () => {
    @Controller()
    class Slow {
      @hybrid.Handler('work')
      async work() {
        expireTokens();
        await new Promise((resolve) => setImmediate(resolve));
        return 'done';
      }
    }
    const client = await (await serve(hybrid, Slow)).connect(bearer('bob'));
    expect(await client.call('work')).toEqual(granted('done'));
    expect(await client.call('work')).toEqual(refused(401));
  });

  it("keep a stream's values in order, ahead of its error, and identify once for a burst", async () => {
    @Controller()
    class Bursts {
      @hybrid.Handler('burst')
      burst() {
        return concat(
          of(1, 2, 3),
          throwError(() => new Error('The source broke.')),
        );
      }
    }
    const identify = vi.fn(async ({ sub }) => ({ id: sub }));
    const api = await serve(hybrid, Bursts, { options: { identify } });
    const replies = await (await api.connect(bearer('bob'))).open('burst');
    for (const expected of [granted(1), granted(2), granted(3), refused(500)]) {
      expect(await replies.next()).toEqual(expected);
    }
    expect(identify).toHaveBeenCalledTimes(2);
  });
});
