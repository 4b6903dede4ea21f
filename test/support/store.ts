import { securityStorage } from '../../src/authentication/context/security-store.js';

/** What TypeORM access would go by here, such as `alice scoped` or `nobody system`. `none` with no caller. */
export function whereAmI() {
  const { caller, scoping, system } = securityStorage.getStore() ?? {};
  const who = caller === undefined ? 'none' : (caller.authentication?.id ?? 'nobody');
  return [who, scoping, system && 'system'].filter(Boolean).join(' ');
}

export const servedHandler = () => securityStorage.getStore()?.served;

/** The same, from a timer. */
export const whereAmILater = () => new Promise<string>((resolve) => setTimeout(() => resolve(whereAmI())));
