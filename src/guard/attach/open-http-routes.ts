// A request's store is opened around the route itself. Middleware would be too early: other middleware after it can
// lose the async context, or go on in that of another request.
import type { AbstractHttpAdapter } from '@nestjs/core';
import { processWide } from '../../support/process-wide.js';
import type { GuardService } from '../guard.service.js';

type RouteHandler = (...incoming: unknown[]) => unknown;

interface FastifyHooks {
  addHook(name: 'preHandler', hook: (request: unknown, reply: unknown, done: () => void) => void): unknown;
}

export const ROUTE_METHODS = ['get', 'post', 'put', 'patch', 'delete', 'head', 'options', 'search', 'all'];

const openings = processWide('adapter-openings', () => new WeakMap<object, number>());

/** Whether several applications open their routes on this adapter. */
export function isShared(adapter: AbstractHttpAdapter): boolean {
  return (openings.get(adapter) ?? 0) > 1;
}

/** Gives each HTTP request a store. Call it before Nest registers the routes. */
export function openHttpRoutes(adapter: AbstractHttpAdapter, guardService: GuardService): void {
  if (adapter.getType() === 'fastify') {
    adapter
      .getInstance<FastifyHooks>()
      .addHook('preHandler', (request, reply, done) => guardService.open('http', [request, reply], done));
    return;
  }
  openings.set(adapter, (openings.get(adapter) ?? 0) + 1);
  const routing = adapter as unknown as Record<string, RouteHandler | undefined>;
  const opened = (handler: unknown): unknown =>
    typeof handler === 'function'
      ? (request: unknown, response: unknown, next: unknown) =>
          guardService.open('http', [request, response], () =>
            (handler as RouteHandler)(request, response, next),
          )
      : handler;
  for (const name of ROUTE_METHODS) {
    const register = routing[name]?.bind(adapter);
    if (register !== undefined) routing[name] = (...args) => register(...args.map(opened));
  }
}
