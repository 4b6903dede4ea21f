import { securityStorage } from '../authentication/context/security-store.js';

/** The caller's principal, or what a dotted path into it leads to. */
export function currentUserOf(path: unknown): unknown {
  const principal = securityStorage.getStore()?.caller?.authentication?.principal;
  if (typeof path !== 'string' || principal === undefined) return principal;
  if (path in principal) return principal[path];
  return path
    .split('.')
    .reduce<unknown>((value, step) => (value as Record<string, unknown> | undefined)?.[step], principal);
}
