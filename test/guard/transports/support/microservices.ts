import { randomUUID } from 'node:crypto';
import { applyDecorators, Controller, Inject, Scope, UseGuards } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ClientProxyFactory, EventPattern, MessagePattern, Payload, Transport } from '@nestjs/microservices';
import { CurrentUser, VerifiedEntity, VerifyOwnership } from 'nestjs-ownership';
import { Inbox, serve, until } from './application.js';
import { bearer } from './assertions.js';
import { Feed, newsOf, Note, sessionGuard } from './notes.js';

/** The ways to start a microservice. Each gives the application and its microservice. */
export const startUps = {
  async standalone(module, nestOptions, config) {
    const app = await NestFactory.createMicroservice(module, { ...nestOptions, ...config });
    await app.listen();
    return { app, microservice: app };
  },
  'hybrid, started before app.init()': hybrid({}, false),
  'hybrid, started after app.init()': hybrid({}, true),
  'hybrid with inheritAppConfig, started before app.init()': hybrid({ inheritAppConfig: true }, false),
  'hybrid with inheritAppConfig, started after app.init()': hybrid({ inheritAppConfig: true }, true),
};

/** Without `initializes`, messages meet an application whose `init()` has not even begun. */
function hybrid(hybridOptions, initializes) {
  return async (module, nestOptions, config) => {
    const app = await NestFactory.create(module, nestOptions);
    const microservice = app.connectMicroservice(config, hybridOptions);
    if (initializes) await app.init();
    await app.startAllMicroservices();
    return { app, microservice };
  };
}

export const tcp = {
  name: 'TCP',
  server: { transport: Transport.TCP, options: { host: '127.0.0.1', port: 0 } },
  client: (microservice) => ({
    transport: Transport.TCP,
    options: { host: '127.0.0.1', port: microservice.unwrap().address().port },
  }),
};

export function microservice(broker, startUp = 'standalone') {
  const {
    server,
    client = () => server,
    message = (data, authorization) => ({ ...data, authorization }),
    headerOf = () => undefined,
  } = broker;
  const sessionOf = (context) => {
    const [payload, rpcContext] = context.getArgs();
    return [rpcContext, headerOf(rpcContext) || payload.authorization];
  };
  // Applications on one broker must not hear each other, so each class gets patterns of its own.
  const prefixes = new WeakMap();
  const prefixOf = (type) => prefixes.get(type) ?? prefixes.set(type, randomUUID()).get(type);
  const on = (Pattern) => (name) => (target, key, descriptor) =>
    Pattern(`${prefixOf(target.constructor)}.${name}`)(target, key, descriptor);
  const handlersOf = (module) => Reflect.getMetadata('controllers', module)[0];

  return {
    name: `a microservice over ${broker.name}, ${startUp}`,
    sharesAddress: broker.client === undefined,
    // Global guards skip a hybrid application's microservices.
    Handlers: (scope) => applyDecorators(Controller({ scope }), UseGuards(sessionGuard({ sessionOf }))),
    hasPayload: true,
    Handler: on(MessagePattern),
    on,
    Id: () => Payload('id'),
    stream: newsOf,
    moduleParts: (handlers) => ({ controllers: [handlers] }),
    async listen(module, nestOptions) {
      const config = typeof server === 'function' ? server() : server;
      const started = await startUps[startUp](module, nestOptions, config);
      const proxy = ClientProxyFactory.create(client(started.microservice, config));
      await proxy.connect();
      await broker.settle?.(started.microservice, proxy);
      const patternOf = (name) => `${prefixOf(handlersOf(module))}.${name}`;
      return { app: started.app, proxy, patternOf, stop: () => proxy.close() };
    },
    sessionOf,
    // All callers share one connection, as they do behind an API gateway.
    connect({ proxy, patternOf }, authorization, forged) {
      const subscriptions = [];
      return {
        open(name, payload) {
          const inbox = new Inbox();
          const subscription = proxy
            .send(patternOf(name), message({ ...forged, ...payload }, authorization))
            .subscribe({
              next: (value) => inbox.put({ status: 200, value, raw: value }),
              error: (raw) => inbox.put({ status: raw.statusCode ?? 500, raw }),
            });
          subscriptions.push(subscription);
          return inbox;
        },
        close: () => subscriptions.forEach((subscription) => subscription.unsubscribe()),
      };
    },
    message,
    denial: (statusCode, text) => ({ status: 'error', statusCode, message: text }),
  };
}

/** Events have no reply, so a denial shows only in `onDecision` and in the handler that did not run. */
export function describeEvents(transport) {
  @transport.Handlers(Scope.DEFAULT)
  class NoteEvents {
    constructor(@Inject(Feed) private readonly feed) {}

    @(transport.on(EventPattern)('archived'))
    @VerifyOwnership(Note, 'payload.id')
    archive(@Payload() _event, @CurrentUser('id') caller, @VerifiedEntity() note: Note) {
      this.feed.ran.push(`${caller} archived ${note.id}`);
    }

    @(transport.on(EventPattern)('archived'))
    count(@CurrentUser('id') caller) {
      this.feed.ran.push(`${caller} was counted`);
    }
  }

  it(`judges each handler of an event on ${transport.name}`, async () => {
    const denied = [];
    const onDecision = ({ granted, target, authentication }) =>
      granted || denied.push(`${target} for ${authentication?.id ?? 'nobody'}`);
    const api = await serve(transport, NoteEvents, { options: { onDecision } });
    try {
      for (const authorization of [undefined, bearer('bob'), bearer('alice')]) {
        api.proxy.emit(api.patternOf('archived'), transport.message({ id: 1 }, authorization));
      }
      await until(() => denied.length + api.feed.ran.length === 6);
      expect(api.feed.ran.sort()).toEqual(['alice archived 1', 'alice was counted', 'bob was counted']);
      expect(denied.sort()).toEqual([
        'NoteEvents.archive for bob',
        'NoteEvents.archive for nobody',
        'NoteEvents.count for nobody',
      ]);
    } finally {
      await api.close();
    }
  });
}
