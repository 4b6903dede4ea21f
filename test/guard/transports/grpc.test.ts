import { Controller, Inject, ServiceUnavailableException } from '@nestjs/common';
import { GrpcStreamCall, GrpcStreamMethod } from '@nestjs/microservices';
import { RolesAllowed } from 'nestjs-ownership';
import { concatMap } from 'rxjs';
import { serve, serveForOneTest } from './support/application.js';
import { bearer, describeTransport, granted, refused } from './support/assertions.js';
import { grpc } from './support/grpc.js';
import { defineHandlers, Feed, NotesService } from './support/notes.js';

describeTransport(grpc('Unary'));
describeTransport(grpc('Streaming', 'hybrid, started before app.init()'));

describe('a gRPC call', () => {
  const serve = serveForOneTest();
  const unary = grpc('Unary');
  const handlers = defineHandlers(unary);

  it("may have its token in the request, but the metadata's comes first", async () => {
    const api = await serve(unary, handlers);
    const request = { authorization: bearer('alice') };
    expect(await (await api.connect()).call('open', undefined, request)).toEqual(granted('alice'));
    expect(await (await api.connect(bearer('bob'))).call('note', 1, request)).toEqual(refused(403));
  });

  it('gets UNAVAILABLE while callers cannot be identified', async () => {
    const identify = () => Promise.reject(new ServiceUnavailableException());
    const api = await serve(unary, handlers, { options: { identify } });
    expect((await api.call(bearer('alice'), 'open')).raw.code).toBe(14);
  });
});

describe('a gRPC call whose requests are a stream', () => {
  @Controller()
  class UploadsController {
    constructor(
      @Inject(NotesService) private readonly notes,
      @Inject(Feed) private readonly feed,
    ) {}

    private answer(requests) {
      this.feed.ran.push('upload');
      return requests.pipe(concatMap(async ({ id }) => ({ value: `${id} joins ${await this.notes.ids()}` })));
    }

    @RolesAllowed('WRITER')
    @GrpcStreamMethod('Uploads', 'ruleAbove')
    ruleAbove(requests) {
      return this.answer(requests);
    }

    @GrpcStreamMethod('Uploads', 'ruleBelow')
    @RolesAllowed('WRITER')
    ruleBelow(requests) {
      return this.answer(requests);
    }

    @GrpcStreamMethod('Uploads', 'collect')
    @RolesAllowed('WRITER')
    collect(requests) {
      return this.answer(requests);
    }

    @GrpcStreamCall('Uploads', 'rawDuplex')
    @RolesAllowed('WRITER')
    async rawDuplex(call) {
      this.feed.ran.push('upload');
      for await (const { id } of call.iterator({ destroyOnReturn: false }))
        call.write({ value: `${id} joins ${await this.notes.ids()}` });
      call.end();
    }

    @GrpcStreamCall('Uploads', 'rawCollect')
    @RolesAllowed('WRITER')
    async rawCollect(call, reply) {
      this.feed.ran.push('upload');
      const [{ id }] = await call.toArray();
      reply(null, { value: `${id} joins ${await this.notes.ids()}` });
    }
  }

  let api;
  beforeAll(async () => void (api = await serve(grpc('Uploads'), UploadsController)));
  afterAll(() => api.close());

  it.each(['ruleAbove', 'ruleBelow', 'collect', 'rawDuplex', 'rawCollect'])(
    'is judged when it opens, and runs as its caller: %s',
    async (method) => {
      api.feed.ran.length = 0;
      expect(await api.call(undefined, method, 7)).toEqual(refused(401));
      expect(await api.call(bearer('bob'), method, 7)).toEqual(refused(403));
      expect(api.feed.ran).toEqual([]);
      const writer = (name) => api.call(bearer(name, { roles: ['WRITER'] }), method, 7);
      expect(await Promise.all(['alice', 'bob'].map(writer))).toEqual([
        granted('7 joins 1,2'),
        granted('7 joins 10'),
      ]);
    },
  );
});
