// With even one interceptor, Nest passes a route's answer through RxJS, and that takes a fifth of a simple request's
// time. Where `EntryInterceptor` would be a route's only one and nothing needs it, it is left out. Nest has no public
// way to do that, so this file wraps the method that lists a handler's interceptors. If a version of Nest moves that
// method, every route keeps the interceptor. test/guard/direct-routes.test.ts pins it.
import * as nest from '@nestjs/common';
import type { ApplicationConfig, ExternalContextCreator } from '@nestjs/core';
import type { MethodSecurity } from '../../method-security/method-security.js';
import { classOf, methodOf } from '../../method-security/reflection/class-members.js';
import { bindingsOf, metadataOf, NEST_KEYS } from '../../method-security/reflection/nest-metadata.js';
import { innerOf } from '../../method-security/reflection/wrapped-methods.js';
import type { Method } from '../../method-security/reflection/declarations.js';
import type { EntryInterceptor } from '../entry.interceptor.js';
import type { HandlerDirectory } from '../handlers/handler-directory.js';
import type { Handler } from '../handlers/handler.js';
import { ROUTE_METHODS } from './open-http-routes.js';

interface InterceptorLister {
  create(this: InterceptorLister, instance: object, callback: Method, ...rest: unknown[]): unknown[];
}

export interface DirectRouteSettings {
  readonly config: ApplicationConfig;
  readonly handlers: HandlerDirectory;
  readonly security: MethodSecurity;
}

const PARSING_PIPES = new Set<unknown>([
  nest.ParseIntPipe,
  nest.ParseFloatPipe,
  nest.ParseUUIDPipe,
  nest.ParseEnumPipe,
  nest.ParseBoolPipe,
  nest.DefaultValuePipe,
]);

/** Whether a pipe may run the application's code, whose refusal only the interceptor would see. */
function hasOwnPipes({ prototype, key }: Handler, callback: Method, config: ApplicationConfig): boolean {
  const bindings = bindingsOf(prototype, key);
  const validatesObject = bindings.some(
    ({ part, name }) => part === 'body' || (part && part !== 'request' && part !== 'response' && !name),
  );
  const pipes = [
    ...config.getGlobalPipes(),
    ...config.getGlobalRequestPipes(),
    ...[classOf(prototype), callback].flatMap(
      (target) => metadataOf<unknown[]>(NEST_KEYS.pipes, target) ?? [],
    ),
    ...bindings.flatMap((binding) => binding.pipes),
  ];
  return pipes.some((pipe) => {
    const type = typeof pipe === 'function' ? pipe : pipe?.constructor;
    return type === nest.ValidationPipe ? validatesObject : !PARSING_PIPES.has(type);
  });
}

/**
 * Whether the guard and the method's wrapper can do all that the interceptor would: the route has a rule, and so a
 * wrapper and a caller, is neither scoped nor a stream of events, and runs none of the application's pipes.
 */
function needsNoInterceptor(instance: object, callback: Method, settings: DirectRouteSettings): boolean {
  const prototype = Object.getPrototypeOf(instance) as object;
  const key = settings.handlers.keyOf(prototype, callback);
  if (callback !== methodOf(prototype, key) || innerOf(callback) === undefined) return false;
  const [handler, second] = settings.handlers.everyOf(prototype).filter((it) => it.key === key);
  if (handler?.transport !== 'http' || second !== undefined || handler.isEventStream) return false;
  if (!ROUTE_METHODS.includes(handler.method.toLowerCase())) return false;
  const { rules, mode, isPublic } = settings.security.placeOf(prototype, key, prototype, true).effective;
  return (
    rules.length > 0 && mode === undefined && !isPublic && !hasOwnPipes(handler, callback, settings.config)
  );
}

/** The applications whose routes Nest is binding at this moment, each by its interceptor. */
const binding = new WeakMap<
  object,
  (lister: InterceptorLister, instance: object, callback: Method) => boolean
>();
const wrapped = new WeakSet<object>();

/**
 * Leaves the interceptor out of the routes that do not need it, until the function that this gives is called. Call it
 * only where `OwnershipGuard` is global, and each request gets its store around the route itself, as on Express.
 */
export function bindRoutesDirectly(
  entry: EntryInterceptor,
  creator: ExternalContextCreator,
  settings: DirectRouteSettings,
): () => void {
  // The router's own lister is out of reach, but it is of the same class as this one.
  const { interceptorsContextCreator: external } = creator as unknown as Partial<
    Record<string, InterceptorLister>
  >;
  const listers = (external && Object.getPrototypeOf(external)) as InterceptorLister | undefined;
  if (typeof listers?.create === 'function' && !wrapped.has(listers)) {
    wrapped.add(listers);
    const create = Reflect.get(listers, 'create');
    listers.create = function (instance, callback, ...rest) {
      const all = create.call(this, instance, callback, ...rest);
      return all.length === 1 && binding.get(all[0] as object)?.(this, instance, callback) ? [] : all;
    };
  }
  binding.set(entry, (lister, ...route) => lister !== external && needsNoInterceptor(...route, settings));
  return () => void binding.delete(entry);
}
