import { createParamDecorator, type PipeTransform, type Type } from '@nestjs/common';
import { securityStorage } from '../../authentication/context/security-store.js';

type Pipe = PipeTransform | Type<PipeTransform>;

function principalAt(path: unknown): unknown {
  const principal = securityStorage.getStore()?.caller?.authentication?.principal;
  if (typeof path !== 'string' || principal === undefined) return principal;
  if (path in principal) return principal[path];
  return path
    .split('.')
    .reduce<unknown>((value, step) => (value as Record<string, unknown> | undefined)?.[step], principal);
}

const decorator = createParamDecorator(principalAt);

/**
 * Gives a handler the caller's principal, or a dotted path into it, as in `@CurrentUser('id')`. For an anonymous caller
 * the value is `undefined`.
 */
export function CurrentUser(path?: string, ...pipes: Pipe[]): ParameterDecorator {
  return decorator(path, ...pipes);
}
