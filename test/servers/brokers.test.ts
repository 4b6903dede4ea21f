import { describeTransport } from '../guard/transports/support/assertions.js';
import { describeEvents, microservice } from '../guard/transports/support/microservices.js';
import { mqtt, nats, natsWithHeaders, rabbitMq, redis } from './brokers.js';

for (const transport of [
  microservice(redis),
  microservice(redis, 'hybrid, started before app.init()'),
  microservice(redis, 'hybrid with inheritAppConfig, started after app.init()'),
  microservice(nats),
  microservice(nats, 'hybrid, started after app.init()'),
  microservice(natsWithHeaders, 'hybrid with inheritAppConfig, started before app.init()'),
  microservice(rabbitMq),
  microservice(rabbitMq, 'hybrid, started before app.init()'),
  microservice(mqtt),
  microservice(mqtt, 'hybrid, started after app.init()'),
]) {
  describeTransport(transport);
  describeEvents(transport);
}
