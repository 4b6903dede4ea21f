import { Catch, Controller, UseFilters } from '@nestjs/common';
import { BaseRpcExceptionFilter, Ctx, RpcException } from '@nestjs/microservices';
import { CurrentUser, IgnoreOwnership } from 'nestjs-ownership';
import { firstValueFrom } from 'rxjs';
import { serveForOneTest } from '../guard/transports/support/application.js';
import { bearer, granted, refused } from '../guard/transports/support/assertions.js';
import { microservice } from '../guard/transports/support/microservices.js';
import { defineHandlers } from '../guard/transports/support/notes.js';
import { mqtt, natsWithHeaders, rabbitMq } from './brokers.js';

const serve = serveForOneTest();
const [alice, bob] = [bearer('alice'), bearer('bob')];

it.each([natsWithHeaders, rabbitMq, mqtt])(
  "on $name, it outranks the payload's, and may be sent only once",
  async (broker) => {
    const transport = microservice(broker);
    const { proxy, patternOf } = await serve(transport, defineHandlers(transport));
    const ask = (payload, header) =>
      firstValueFrom(proxy.send(patternOf('open'), broker.message(payload, header)));
    expect(await ask({ authorization: alice }, undefined)).toBe('alice');
    expect(await ask({ authorization: alice }, bob.replace('Bearer ', ''))).toBe('bob');
    for (const header of ['rubbish', [alice, bob]])
      await expect(ask({ authorization: alice }, header)).rejects.toMatchObject({ statusCode: 401 });
  },
);

it('lets a filter settle a refused RabbitMQ message, so that a queue with manual acknowledgements goes on', async () => {
  const transport = microservice({
    ...rabbitMq,
    server: () => rabbitMq.server({ noAck: false, prefetchCount: 1 }),
  });

  @Catch(RpcException)
  class RejectMessage extends BaseRpcExceptionFilter {
    catch(exception, host) {
      const context = host.switchToRpc().getContext();
      context.getChannelRef().reject(context.getMessage(), false);
      return super.catch(exception, host);
    }
  }

  @Controller()
  @UseFilters(new RejectMessage())
  class JobsController {
    @transport.Handler('work')
    @IgnoreOwnership()
    work(@Ctx() context, @CurrentUser('id') caller) {
      context.getChannelRef().ack(context.getMessage());
      return caller;
    }
  }

  const api = await serve(transport, JobsController);
  expect(await api.call(undefined, 'work')).toEqual(refused(401));
  expect(await api.call(alice, 'work')).toEqual(granted('alice'));
});
