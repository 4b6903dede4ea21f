// This file tells which handlers Nest's `CacheInterceptor` answers for. That class is recognized by its name, since its
// package is optional.
import type { ApplicationConfig, ModulesContainer } from '@nestjs/core';
import type { Handler } from '../../guard/handlers/handler.js';
import { chainOf, classOf, definerOf, methodOf } from '../../method-security/reflection/class-members.js';
import { enhancersOf, metadataOf, NEST_KEYS } from '../../method-security/reflection/nest-metadata.js';
import { shapeOf } from './enhancers.js';

interface Application {
  readonly config: ApplicationConfig;
  readonly modules: ModulesContainer;
}

/** True when the interceptor has this method from `CacheInterceptor` itself, and not from a subclass. */
function keepsOriginal(interceptor: object, method: string): boolean {
  const definer = definerOf(interceptor, method);
  if (definer === undefined || classOf(definer).name !== 'CacheInterceptor') return false;
  return chainOf(definer).every((link) => link === definer || !(method in link));
}

function interceptorsOf(handler: Handler, { config, modules }: Application): object[] {
  const instanceOf = (enhancer: unknown): unknown =>
    [...modules.values()]
      .map(({ injectables }) => injectables.get(enhancer as string)?.instance)
      .find(Boolean);
  return [
    ...config.getGlobalInterceptors(),
    ...config.getGlobalRequestInterceptors().map(({ metatype }) => metatype),
    ...enhancersOf(handler, NEST_KEYS.interceptors).map((enhancer) => instanceOf(enhancer) ?? enhancer),
  ].map(shapeOf);
}

function cachesByUrl(cache: object, { transport, method }: Handler): boolean {
  if (transport !== 'http') return false;
  const { allowedMethods = ['GET'] } = cache as { allowedMethods?: readonly string[] };
  return method === 'ALL' || allowedMethods.includes(method) || !keepsOriginal(cache, 'isRequestCacheable');
}

/**
 * Whether a response cache whose key lacks the caller stands in front of the handler. A subclass with a `trackBy`
 * of its own, or a key function, is trusted to tell callers apart. A fixed key holds on every transport.
 */
export function isCachedForAll(handler: Handler, application: Application): boolean {
  const key = metadataOf('cache_module:cache_key', methodOf(handler.prototype, handler.key) ?? {});
  if (typeof key === 'function') return false;
  return interceptorsOf(handler, application).some(
    (interceptor) =>
      keepsOriginal(interceptor, 'trackBy') && (Boolean(key) || cachesByUrl(interceptor, handler)),
  );
}
