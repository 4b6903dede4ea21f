// With even one interceptor, Nest passes a route's answer through RxJS, which takes a fifth of a simple request's time.
// Where `EntryInterceptor` would be a route's only one, a last guard and the method's wrapper can do its work instead.
// Nest has no public way to leave a global interceptor out, so this file wraps the methods that list a handler's guards
// and interceptors. If a version of Nest moves them, routes keep the interceptor, and direct-routes.test.ts fails.
import type { CanActivate } from '@nestjs/common';
import type { ExternalContextCreator } from '@nestjs/core';
import type { Method } from '../../method-security/reflection/declarations.js';
import type { EntryInterceptor } from '../entry.interceptor.js';

type Route = [instance: object, callback: Method];

/** Nest's `GuardsContextCreator` or `InterceptorsContextCreator`. */
interface Lister {
  readonly config?: object;
  create(this: Lister, ...args: [...Route, ...unknown[]]): unknown[];
}

type Change = (lister: Lister, listed: unknown[], ...route: Route) => unknown[];

/** The applications whose routes Nest is binding at this moment, each by its `ApplicationConfig`. */
const binding = new WeakMap<object, Record<'guards' | 'interceptors', Change>>();
const wrapped = new WeakSet<object>();

/** The router's own listers are out of reach, but `sibling` is of the same class. */
function wrapListers(sibling: Lister, kind: 'guards' | 'interceptors'): void {
  const prototype = Object.getPrototypeOf(sibling) as Lister;
  if (wrapped.has(prototype)) return;
  wrapped.add(prototype);
  const create = Reflect.get(prototype, 'create');
  prototype.create = function (instance, callback, ...rest) {
    const listed = create.call(this, instance, callback, ...rest);
    return (this.config && binding.get(this.config))?.[kind](this, listed, instance, callback) ?? listed;
  };
}

/** Gives the routes that `isSimple` picks `lastGuard` in place of `entry`, until the function that it gives is called. */
export function bindRoutesDirectly(
  creator: ExternalContextCreator,
  entry: EntryInterceptor,
  lastGuard: CanActivate,
  isSimple: (...route: Route) => boolean,
): () => void {
  const { guardsContextCreator: guards, interceptorsContextCreator: interceptors } =
    creator as unknown as Partial<Record<string, Lister>>;
  const config = guards?.config;
  if (!config || typeof guards.create !== 'function' || typeof interceptors?.create !== 'function')
    return () => {};
  wrapListers(guards, 'guards');
  wrapListers(interceptors, 'interceptors');

  // Nest lists a route's guards, and straight after that its interceptors.
  let guarded: Method | undefined;
  binding.set(config, {
    guards(lister, listed, instance, callback) {
      guarded = lister !== guards && isSimple(instance, callback) ? callback : undefined;
      return guarded ? [...listed, lastGuard] : listed;
    },
    interceptors(_lister, listed, _instance, callback) {
      const isReplaced = guarded === callback && listed.length === 1 && listed[0] === entry;
      guarded = undefined;
      return isReplaced ? [] : listed;
    },
  });
  return () => void binding.delete(config);
}
