import { Logger } from '@nestjs/common';
import type { Authentication, Caller } from '../../support/caller.js';
import { isPromise } from '../../support/maybe-promise.js';
import { AccessDeniedException, AuthenticationRequiredException } from '../refusals/exceptions.js';
import type { RoleHierarchy } from '../identity/role-hierarchy.js';
import { callTrusted } from './run-with.js';
import {
  type Access,
  accessWithin,
  ANONYMOUS,
  missingContextError,
  securityStorage,
} from './security-store.js';

/** One grant or denial, as `onDecision` gets it. */
export interface Decision {
  /** Whether access was given. A filter counts as granted only if it removed nothing. */
  readonly granted: boolean;
  /** Absent for an anonymous caller. */
  readonly authentication: Authentication | undefined;
  /** What was called, such as `TasksController.rename`. */
  readonly target: string;
  /** The rule or the check that decided. */
  readonly rule: string;
  /** Why it decided so, in words for a log. */
  readonly reason: string;
}

/** Is told of each grant and denial. If it throws or rejects, that is logged and changes nothing. */
export type DecisionListener = (decision: Decision) => unknown;

/**
 * What one application adds to the security context, which all applications in a process share: its role hierarchy and
 * its `onDecision`. Each store names its `AppSecurity`, so that no application takes another's caller for its own.
 */
export class AppSecurity {
  private readonly logger = new Logger('Ownership');
  /** For each store that `withMockUser` has opened, a copy with this application's role hierarchy applied. */
  private readonly mockUsers = new WeakMap<object, Access>();

  constructor(
    private readonly hierarchy: RoleHierarchy,
    private readonly onDecision?: DecisionListener,
  ) {}

  callerFor(authentication: Authentication | undefined): Caller {
    if (authentication === undefined) return ANONYMOUS;
    return { authentication, authorities: this.hierarchy.reach(authentication.authorities) };
  }

  /** The current call's store. It is absent if the call has no caller yet, or belongs to another application. */
  peek(): Access | undefined {
    const store = securityStorage.getStore();
    if (store?.caller === undefined) return undefined;
    if (store.appSecurity === this) return store as Access;
    return store.appSecurity === undefined ? this.forMockUser(store as Access) : undefined;
  }

  /** Applies this application's role hierarchy to a store of the testing helpers, which know no application. */
  forMockUser(store: Access): Access {
    let access = this.mockUsers.get(store);
    if (access === undefined) {
      access = accessWithin(store, this, this.callerFor(store.caller.authentication), store.system);
      this.mockUsers.set(store, access);
    }
    return access;
  }

  /** Like `peek`, but throws where there is no store. `where` names the secured method in the error. */
  current(where: string): Access {
    const access = this.peek();
    if (access === undefined) throw missingContextError(where);
    return access;
  }

  /** Whether anybody is told of decisions. */
  get isObserved(): boolean {
    return this.onDecision !== undefined;
  }

  grant(caller: Caller, target: string, rule: string): void {
    if (this.onDecision !== undefined) this.report(true, caller, target, rule, 'the rule is true');
  }

  /** Reports a denial and gives the exception for it: 401 for an anonymous caller, else 403. */
  deny(
    caller: Caller,
    target: string,
    rule: string,
    reason: string,
  ): AccessDeniedException | AuthenticationRequiredException {
    this.report(false, caller, target, rule, reason);
    return caller.authentication === undefined
      ? new AuthenticationRequiredException(`${target}: ${reason}`)
      : new AccessDeniedException(`${target}: ${reason}`);
  }

  report(granted: boolean, { authentication }: Caller, target: string, rule: string, reason: string): void {
    const { onDecision } = this;
    if (onDecision === undefined) return;
    const logFailure = (error: unknown): void => {
      this.logger.error(`onDecision failed: ${error instanceof Error ? error.message : 'not an Error'}`);
    };
    try {
      const result = callTrusted(() => onDecision({ granted, authentication, target, rule, reason }));
      if (isPromise(result)) Promise.resolve(result).catch(logFailure);
    } catch (error) {
      logFailure(error);
    }
  }
}
