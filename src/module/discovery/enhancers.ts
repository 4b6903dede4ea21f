import type { Handler } from '../../guard/handlers/handler.js';
import { OwnershipGuard } from '../../guard/ownership.guard.js';
import { classOf, methodOf } from '../../method-security/reflection/class-members.js';
import { metadataOf, NEST_KEYS } from '../../method-security/reflection/nest-metadata.js';

/** The guards or interceptors that decorators put on the handler's class and on the handler. */
export function enhancersOf({ prototype, key }: Pick<Handler, 'prototype' | 'key'>, name: string): unknown[] {
  return [classOf(prototype), methodOf(prototype, key) ?? {}].flatMap(
    (target) => metadataOf<unknown[]>(name, target) ?? [],
  );
}

/** The object that has a guard's or an interceptor's methods, whether it is given as a class or as an instance. */
export function shapeOf(enhancer: unknown): object {
  return (
    (typeof enhancer === 'function'
      ? (enhancer.prototype as object | undefined)
      : (enhancer as object | null)) ?? {}
  );
}

export function isOwnershipGuard(guard: unknown): boolean {
  return guard === OwnershipGuard || shapeOf(guard) instanceof OwnershipGuard;
}

export function hasOwnGuard(handler: Handler): boolean {
  return enhancersOf(handler, NEST_KEYS.guards).some(isOwnershipGuard);
}
