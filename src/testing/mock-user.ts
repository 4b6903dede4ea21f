import { toAuthentication } from '../authentication/identity/authentication.js';
import { type RunResult, runWith } from '../authentication/context/run-with.js';
import { accessAs, securityStorage, systemAccess } from '../authentication/context/security-store.js';
import type { Identity } from '../support/caller.js';

/**
 * Runs `fn` as this caller, under every rule and scope. It needs no application; a provider of one is judged
 * with that application's role hierarchy and providers.
 */
export function withMockUser<T>(identity: Identity, fn: () => T): RunResult<T> {
  const authentication = toAuthentication(identity);
  const caller = { authentication, authorities: new Set(authentication.authorities) };
  return runWith(accessAs(securityStorage.getStore(), undefined, caller), fn);
}

/** Runs `fn` with every rule and scope lifted. The current caller, if there is one, stays known. */
export function withoutSecurity<T>(fn: () => T): RunResult<T> {
  return runWith(systemAccess(securityStorage.getStore(), undefined), fn);
}
