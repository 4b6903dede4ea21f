import { FastifyAdapter } from '@nestjs/platform-fastify';

export const platforms: [name: string, createAdapter: () => any][] = [
  ['Express', () => undefined],
  ['Fastify', () => new FastifyAdapter()],
];
