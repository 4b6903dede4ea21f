import { AsyncLocalStorage } from 'node:async_hooks';
import type { Caller } from '../../support/caller.js';
import type { MaybePromise } from '../../support/maybe-promise.js';
import { processWide } from '../../support/process-wide.js';
import type { AppSecurity } from './app-security.js';

/**
 * How TypeORM calls that do not come from a `ScopedRepository` are treated. `scoped` is the inside of `@Scoped()`.
 * `trusted` is code that decides or observes, such as `identify` or a subscriber: no setting scopes it.
 * With neither, the module's `scope` option says.
 */
export type Scoping = 'scoped' | 'trusted' | undefined;

/** The handler that a call is serving, as far as the scope needs to know it. */
export interface ServedHandler {
  /** The handler's name, as `Class.method`. */
  readonly name: string;
  /** True when a response cache whose key lacks the caller stands in front of the handler. */
  readonly isCachedForAll: boolean;
  /** What the handler's scoped calls have reached so far: only entities with no policy, or a protected one too. */
  reached?: 'open' | 'protected';
}

/** The security context: what travels in `AsyncLocalStorage` with one request, message or `runAs` block. */
export interface SecurityStore {
  /** The application that opened the store. Stores of the testing helpers have none, and serve any application. */
  readonly appSecurity: AppSecurity | undefined;
  /** Unset until the guard has authenticated the request. */
  caller: Caller | undefined;
  /** True under `runAsSystem`, which lifts every rule and scope. */
  readonly system: boolean;
  /** The HTTP request behind the call, if there is one. */
  readonly request: unknown;
  /** The `Precheck` for one coming method call. It is `unknown` here because this folder may not import its type. */
  precheck: unknown;
  scoping?: Scoping;
  served?: ServedHandler;
  /** The guard's record of the handler call that this store is part of. Only the guard knows its type. */
  invocation?: unknown;
  /** The scope's record of the TypeORM call that runs in this very store. A store made from this one has none. */
  readonly scopedCall?: unknown;
  /** Set where the answer may be a stream. It authenticates `caller` again, and throws if they may no longer listen. */
  renew?: () => MaybePromise<void>;
}

/** A store whose caller is known, though perhaps anonymous. */
export interface Access extends SecurityStore {
  caller: Caller;
}

export const ANONYMOUS: Caller = Object.freeze({ authentication: undefined, authorities: new Set<string>() });

export const securityStorage = processWide('context', () => new AsyncLocalStorage<SecurityStore>());

export function createAccess(
  appSecurity: AppSecurity | undefined,
  caller: Caller,
  request?: unknown,
  system = false,
): Access {
  return {
    appSecurity,
    caller,
    system,
    request,
    precheck: undefined,
    scoping: undefined,
    served: undefined,
    invocation: undefined,
  };
}

/**
 * Makes a store for a part of the call that `outer` belongs to. `outer` is never changed, since concurrent parts of
 * that call share it.
 */
export function accessWithin(
  outer: SecurityStore | undefined,
  appSecurity: AppSecurity | undefined,
  caller: Caller,
  system: boolean,
): Access {
  const { request, scoping, served, invocation } = outer ?? {};
  const access: Access = {
    appSecurity,
    caller,
    system,
    request,
    precheck: undefined,
    scoping,
    served,
    invocation,
  };
  if (outer?.renew === undefined || outer.caller !== caller) return access;
  access.renew = outer.renew;
  return Object.defineProperty(access, 'caller', { get: () => outer.caller });
}

/**
 * Makes the store for `runAs`. A `@Scoped()` around it now scopes to `caller`, and trusted code stops being trusted.
 */
export function accessAs(
  outer: SecurityStore | undefined,
  appSecurity: AppSecurity | undefined,
  caller: Caller,
): Access {
  const access = accessWithin(outer, appSecurity, caller, false);
  if (access.scoping === 'trusted') access.scoping = undefined;
  return access;
}

/** A store with every rule and scope lifted. The caller, if there is one, stays known. */
export function systemAccess(outer: SecurityStore | undefined, appSecurity: AppSecurity | undefined): Access {
  return accessWithin(outer, appSecurity, outer?.caller ?? ANONYMOUS, true);
}

/** Runs code that the application trusts outside any scope. The caller, if there is one, stays known. */
export function asTrusted<T>(work: () => T): T {
  const store = securityStorage.getStore();
  if (store?.scoping === 'trusted') return work();
  const { appSecurity, caller, request, system = false, served, invocation } = store ?? {};
  return securityStorage.run(
    { appSecurity, caller, system, request, precheck: undefined, scoping: 'trusted', served, invocation },
    work,
  );
}

export function missingContextError(where: string): Error {
  return new Error(
    `${where} is secured, but was called with no security context. Outside a request, wrap the call in ` +
      'SecurityContext.runAs(identity, fn) or runAsSystem(fn); in a test, in withMockUser(identity, fn). ' +
      'In a request, check that OwnershipModule.forRoot() is imported and OwnershipGuard covers the route.',
  );
}
