import type { Authentication, Identity } from '../../support/caller.js';
import { toAuthentication } from '../identity/authentication.js';
import type { AppSecurity } from './app-security.js';
import { type RunResult, runWith } from './run-with.js';
import { accessAs, systemAccess } from './security-store.js';

export { type RunResult, runWith };

/** The current caller, and the way to set one outside a request. */
export class SecurityContext {
  constructor(private readonly appSecurity: AppSecurity) {}

  /** Absent for an anonymous caller, and where there is no security context. */
  get authentication(): Authentication | undefined {
    return this.appSecurity.peek()?.caller.authentication;
  }

  /** Runs `fn` as this caller, under every rule and scope, also inside `runAsSystem`. */
  runAs<T>(identity: Identity, fn: () => T): RunResult<T> {
    const caller = this.appSecurity.callerFor(toAuthentication(identity));
    return runWith(accessAs(this.appSecurity.peek(), this.appSecurity, caller), fn);
  }

  /** Runs `fn` with every rule and scope lifted. The current caller, if there is one, stays known. */
  runAsSystem<T>(fn: () => T): RunResult<T> {
    return runWith(systemAccess(this.appSecurity.peek(), this.appSecurity), fn);
  }
}
