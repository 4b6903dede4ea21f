import type { Handler } from '../../guard/handlers/handler.js';
import { OwnershipGuard } from '../../guard/ownership.guard.js';
import { enhancersOf, NEST_KEYS } from '../../method-security/reflection/nest-metadata.js';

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
