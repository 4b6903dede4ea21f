import { describeTransport } from './support/assertions.js';
import { express, expressEvents, fastify, fastifyEvents } from './support/http.js';

[express, fastify, expressEvents, fastifyEvents].forEach(describeTransport);
