import * as nest from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import type { MethodSecurity } from '../../method-security/method-security.js';
import { methodOf } from '../../method-security/reflection/class-members.js';
import type { Method } from '../../method-security/reflection/declarations.js';
import { parameterTypesOf } from '../../method-security/reflection/method-signature.js';
import { bindingsOf, enhancersOf, NEST_KEYS } from '../../method-security/reflection/nest-metadata.js';
import { innerOf } from '../../method-security/reflection/wrapped-methods.js';
import { currentUserOf } from '../current-user.js';
import type { HandlerDirectory } from '../handlers/handler-directory.js';
import type { Handler } from '../handlers/handler.js';
import { ROUTE_METHODS } from './open-http-routes.js';

export interface Application {
  readonly config: ApplicationConfig;
  readonly handlers: HandlerDirectory;
  readonly security: MethodSecurity;
}

/** These count only as classes. An instance may have an `exceptionFactory` of the application's. */
const PARSING_PIPES: readonly unknown[] = [
  nest.ParseIntPipe,
  nest.ParseFloatPipe,
  nest.ParseUUIDPipe,
  nest.ParseBoolPipe,
];
const UNVALIDATED_TYPES: readonly unknown[] = [String, Number, Boolean, Object, undefined];

/** Whether Nest makes the handler's arguments with none of the application's code, whose refusal would go unseen. */
function hasPlainArguments(handler: Handler, config: ApplicationConfig): boolean {
  const { prototype, key } = handler;
  const bindings = bindingsOf(prototype, key);
  if (bindings.some(({ factory }) => factory !== undefined && factory !== currentUserOf)) return false;
  const validatesNothing = (pipe: unknown): boolean => {
    const { expectedType, validateCustomDecorators } = pipe as Record<string, unknown>;
    const types = parameterTypesOf(prototype, key);
    const piped = bindings.filter(({ part }) =>
      part ? part !== 'request' && part !== 'response' : validateCustomDecorators,
    );
    return expectedType === undefined && piped.every(({ index }) => UNVALIDATED_TYPES.includes(types[index]));
  };
  const isPlain = (pipe: unknown): boolean =>
    PARSING_PIPES.includes(pipe) ||
    ((pipe === nest.ValidationPipe || pipe?.constructor === nest.ValidationPipe) && validatesNothing(pipe));
  return (
    bindings.length === 0 ||
    ([...config.getGlobalPipes(), ...config.getGlobalRequestPipes()].every(isPlain) &&
      enhancersOf(handler, NEST_KEYS.pipes).every(isPlain) &&
      bindings.every(({ pipes }) => pipes.every(isPlain)))
  );
}

/**
 * Whether a route can do without `EntryInterceptor`. It has a rule, and so a wrapper and a caller. It is not scoped, and
 * no stream of events. And between its guards and its method, none of the application's code runs.
 */
export function isSimpleRoute(
  instance: object,
  callback: Method,
  { config, handlers, security }: Application,
): boolean {
  if (innerOf(callback) === undefined) return false;
  if (config.getGlobalInterceptors().length + config.getGlobalRequestInterceptors().length > 1) return false;
  const prototype = Object.getPrototypeOf(instance) as object;
  const key = handlers.keyOf(prototype, callback);
  const [handler, second] = handlers.everyOf(prototype).filter((it) => it.key === key);
  if (handler?.transport !== 'http' || second !== undefined || callback !== methodOf(prototype, key))
    return false;
  if (handler.isEventStream || !ROUTE_METHODS.includes(handler.method.toLowerCase())) return false;
  if (enhancersOf(handler, NEST_KEYS.interceptors).length > 0) return false;
  const { rules, mode, isPublic } = security.placeOf(prototype, key, prototype, true).effective;
  if (rules.length === 0 || mode !== undefined || isPublic) return false;
  return hasPlainArguments(handler, config);
}
