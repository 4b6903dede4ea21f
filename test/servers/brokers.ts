import { randomUUID } from 'node:crypto';
import { MqttRecordBuilder, NatsRecordBuilder, RmqRecordBuilder, Transport } from '@nestjs/microservices';
import { nestVersion } from '../guard/transports/support/application.js';

// Nest 12 has moved to another NATS client.
const { headers } = await import(nestVersion >= 12 ? '@nats-io/transport-node' : 'nats');

const redisUrl = new URL(process.env.REDIS_URL ?? 'redis://127.0.0.1:6379');

export const redis = {
  name: 'Redis',
  server: {
    transport: Transport.REDIS,
    options: { host: redisUrl.hostname, port: Number(redisUrl.port || 6379) },
  },
  // The server does not wait for its subscriptions. A reply on the same connection shows that they stand.
  settle: (microservice) => microservice.unwrap()[1].ping(),
};

export const nats = {
  name: 'NATS',
  server: {
    transport: Transport.NATS,
    options: { servers: [process.env.NATS_URL ?? 'nats://127.0.0.1:4222'] },
  },
  settle: (microservice) => microservice.unwrap().flush(),
};

export const natsWithHeaders = {
  ...nats,
  name: 'NATS with the token in a header',
  message(data, authorization) {
    const sent = headers();
    sent.set('trace', 'test');
    for (const value of [authorization ?? []].flat()) sent.append('authorization', value);
    return new NatsRecordBuilder(data).setHeaders(sent).build();
  },
  headerOf: (context) => context.getHeaders().get('authorization'),
};

export const rabbitMq = {
  name: 'RabbitMQ with the token in a header',
  // Consumers of one queue share its messages, so each application has a queue of its own.
  server: (options = {}) => ({
    transport: Transport.RMQ,
    options: {
      urls: [process.env.RABBITMQ_URL ?? 'amqp://127.0.0.1:5672'],
      queue: `ownership-${randomUUID()}`,
      queueOptions: { durable: false, autoDelete: true },
      socketOptions: { connectionOptions: { noDelay: true } },
      ...options,
    },
  }),
  client: (_microservice, { transport, options }) => ({ transport, options: { ...options, noAck: true } }),
  message: (data, authorization) =>
    new RmqRecordBuilder(data)
      .setOptions({ headers: { trace: 'test', ...(authorization && { authorization }) } })
      .build(),
  headerOf: (context) => context.getMessage().properties.headers.authorization,
};

export const mqtt = {
  name: 'MQTT 5 with the token in a user property',
  server: {
    transport: Transport.MQTT,
    options: { url: process.env.MQTT_URL ?? 'mqtt://127.0.0.1:1883', protocolVersion: 5 },
  },
  settle(microservice, proxy) {
    // Nest 11's client gives up a reply topic while a second request is still subscribing to it.
    proxy.unwrap().unsubscribe = () => {};
    return microservice.unwrap().publishAsync(`ownership/${randomUUID()}`, '', { qos: 1 });
  },
  message: (data, authorization) =>
    new MqttRecordBuilder(data)
      .setProperties({ userProperties: { trace: 'test', ...(authorization && { authorization }) } })
      .build(),
  headerOf: (context) => context.getPacket().properties.userProperties.authorization,
};
