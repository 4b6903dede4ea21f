import type { Authentication, Identity } from '../../support/caller.js';
import { toAuthentication } from '../identity/authentication.js';
import type { AppSecurity } from './app-security.js';
import { type RunResult, runWith } from './run-with.js';
import { accessAs, systemAccess } from './security-store.js';

export { type RunResult, runWith };

/**
 * Tells who the current caller is, and sets one where there is no request, as in a job or a seed. Inject it into any
 * provider.
 */
export class SecurityContext {
  constructor(private readonly appSecurity: AppSecurity) {}

  /** The current caller. It is absent for an anonymous one, and where there is no security context. */
  get authentication(): Authentication | undefined {
    return this.appSecurity.peek()?.caller.authentication;
  }

  /**
   * Runs `fn` as this caller, and gives its result. Every rule and scope holds, also inside `runAsSystem`. The identity
   * is believed as it is: `identify` is not asked.
   */
  runAs<T>(identity: Identity, fn: () => T): RunResult<T> {
    const caller = this.appSecurity.callerFor(toAuthentication(identity));
    return runWith(accessAs(this.appSecurity.peek(), this.appSecurity, caller), fn);
  }

  /** Runs `fn` with every rule and scope lifted. The current caller, if there is one, stays known. */
  runAsSystem<T>(fn: () => T): RunResult<T> {
    return runWith(systemAccess(this.appSecurity.peek(), this.appSecurity), fn);
  }
}
