import { NotFoundException } from '@nestjs/common';
import type { EntityMetadata } from 'typeorm';
import type { ScopedCall } from '../scoped-call.js';
import type { Action } from '../sql/placeholders.js';

/** Reports a refused write, and gives its exception: 403, or 401 for an anonymous caller. */
export function denial(
  { scope, binding, where }: ScopedCall,
  metadata: EntityMetadata,
  action: Action,
  reason: string,
): Error {
  return scope.appSecurity.deny(
    binding.access().caller,
    where,
    scope.policyOf(metadata)?.ruleText(action) ?? '',
    reason,
  );
}

export function hidesExistence({ scope, binding }: ScopedCall): boolean {
  return scope.policies.settings.hideExistence && binding.access().caller.authentication !== undefined;
}

/** The denial for a stored row, which under `hideExistence` looks like no row. */
export function rowDenial(call: ScopedCall, metadata: EntityMetadata, action: Action): Error {
  const reason = call.scope.protects(metadata)
    ? `the ${action} rule of ${metadata.name} is not true for the row`
    : `the ${metadata.name} belongs to a row that the caller may not update`;
  const error = denial(call, metadata, action, reason);
  return hidesExistence(call) ? new NotFoundException() : error;
}

/** Throws for a TypeORM feature that cannot be judged, and says what to use instead. */
export function notOffered(name: string, instead: string): never {
  throw new Error(`${name} cannot be scoped. ${instead}`);
}

/** Whether the call runs as the system, for which no rule holds. */
export function isLifted({ scope }: ScopedCall): boolean {
  return scope.appSecurity.peek()?.system === true;
}
