import { Inject, Injectable, Module, Scope } from '@nestjs/common';
import { LazyModuleLoader, REQUEST } from '@nestjs/core';
import { AccessDeniedException, PreAuthorize, SecurityContext } from 'nestjs-ownership';
import { startApplication } from '../support/application.js';
import { serveForOneTest } from '../guard/transports/support/application.js';
import { bearer, granted, refused } from '../guard/transports/support/assertions.js';
import { socketIo } from '../guard/transports/support/gateways.js';
import { fieldResolvers, queries } from '../guard/transports/support/graphql.js';
import { express } from '../guard/transports/support/http.js';
import { microservice, tcp } from '../guard/transports/support/microservices.js';

describe('a request-scoped provider that a rule calls', () => {
  const serve = serveForOneTest();
  const graphql = { context: ({ req }) => ({ req, token: req.headers.authorization }) };
  const cases: [string, any, (context) => unknown][] = [
    ['a request', express, (request) => request.headers.authorization],
    ['a query', queries, (context) => context.token],
    ['a field resolver', fieldResolvers, (context) => context.token],
    [
      'a message',
      microservice(tcp),
      (context) => context.getPattern().endsWith('.plan') && context.data.authorization,
    ],
    ["a gateway's message", socketIo, (client) => client.handshake.auth.token],
  ];

  it.each(cases)('gets the context that Nest gives for %s', async (_name, transport, tokenIn) => {
    const paying = bearer('alice');

    @Injectable({ scope: Scope.REQUEST })
    class Plans {
      // `CONTEXT` of GraphQL and of microservices is this token.
      constructor(@Inject(REQUEST) private readonly context) {}

      paid() {
        return tokenIn(this.context) === paying;
      }
    }

    @transport.Handlers(Scope.DEFAULT)
    class Handlers {
      @transport.Handler('plan')
      @PreAuthorize('@plans.paid()')
      plan() {
        return transport.answer?.('paid') ?? 'paid';
      }
    }
    const api = await serve(transport, Handlers, { providers: [Plans], graphql });
    expect(await api.call(paying, 'plan')).toEqual(granted('paid'));
    expect(await api.call(bearer('bob'), 'plan')).toEqual(refused(403));
  });
});

it('asks a provider of a module that was loaded lazily', async () => {
  class Hours {
    open = () => true;
  }
  class Shop {
    @PreAuthorize('@hours.open()') enter() {}
  }
  class Quota {
    allows = (name) => name === 'alice';
  }
  class Exports {
    @PreAuthorize('@quota.allows(authentication.name)')
    run() {
      return 'exported';
    }
  }
  @Module({ providers: [Quota, Exports] })
  class ExportsModule {}

  const { app, close } = await startApplication({ providers: [Hours, Shop] });
  try {
    const exports = (await app.get(LazyModuleLoader).load(() => ExportsModule)).get(Exports);
    const runAs = (id) => app.get(SecurityContext).runAs({ id }, () => exports.run());
    expect(runAs('alice')).toBe('exported');
    expect(() => runAs('bob')).toThrow(AccessDeniedException);
  } finally {
    await close();
  }
});
