import type { DataSource } from 'typeorm';
import type { AppSecurity } from '../authentication/context/app-security.js';
import {
  type Access,
  missingContextError,
  type SecurityStore,
  securityStorage,
} from '../authentication/context/security-store.js';
import type { DataSourceScope } from './data-source-scope.js';
import { Binding } from './sql/fill-placeholders.js';
import type { Write } from './writes/write.js';

/** The scopes of the applications that use one data source. There are several only in tests. */
export interface Scopes {
  readonly byAppSecurity: WeakMap<AppSecurity, DataSourceScope>;
  latest: DataSourceScope;
  areSeveral: boolean;
}

// These are kept as properties, not in a WeakMap, so that a view or a proxy of the data source has them too.
export const SCOPES = Symbol.for('nestjs-ownership:scopes');
export const REPOSITORY = Symbol.for('nestjs-ownership:repository');

export type ScopedDataSource = DataSource & {
  readonly [SCOPES]?: Scopes;
  /** Set on the view that a `ScopedRepository` works through. It is that repository's name. */
  readonly [REPOSITORY]?: string;
};

/** One call of a repository, a manager or a builder under a scope, with all that TypeORM does for it. */
export interface ScopedCall {
  readonly scope: DataSourceScope;
  /** What the call was made on: the data source, or a `ScopedRepository`'s view of it. */
  readonly dataSource: DataSource;
  /** Names the call in errors and decisions. */
  readonly where: string;
  readonly binding: Binding;
  /** The write that TypeORM's statements are part of, when it sends several. */
  readonly write?: Write;
  /** TypeORM's own reads for a write see every row, or it would take someone else's row for a new one. */
  readonly seesAllRows?: boolean;
  /** What TypeORM reads now is copied to the application's objects, so fields are hidden despite `seesAllRows`. */
  readonly isReadingBack?: boolean;
  /** The transaction is one that plain TypeORM would not have had, so subscribers are not told of it. */
  readonly isSilent?: boolean;
}

/** The scope of the current caller's application, whether or not it is switched on. */
export function scopeOf(dataSource: ScopedDataSource): DataSourceScope {
  const scopes = dataSource[SCOPES];
  if (scopes === undefined)
    throw new Error('This data source belongs to no application with OwnershipModule.');
  const appSecurity = scopes.areSeveral ? securityStorage.getStore()?.appSecurity : undefined;
  return (appSecurity && scopes.byAppSecurity.get(appSecurity)) ?? scopes.latest;
}

export function currentCall(scope: DataSourceScope): ScopedCall | undefined {
  const call = securityStorage.getStore()?.scopedCall as ScopedCall | undefined;
  return call?.scope === scope ? call : undefined;
}

/** The current store, unless it is another application's. A store from the test kit serves any application. */
export function ownStore({ appSecurity }: DataSourceScope): SecurityStore | undefined {
  const store = securityStorage.getStore();
  return (store?.appSecurity ?? appSecurity) === appSecurity ? store : undefined;
}

/** Whether plain TypeORM calls are scoped at this moment. */
export function isSwitchedOn(scope: DataSourceScope): boolean {
  const store = ownStore(scope);
  if ((store ?? securityStorage.getStore())?.scoping === 'trusted') return false;
  if (store?.system) return false;
  return store?.scoping === 'scoped' || scope.mode === 'always';
}

/**
 * Whether a builder that is made now is scoped. A `ScopedRepository`'s always is, since a builder made under
 * `runAsSystem` may be run after it.
 */
export function isScoped(dataSource: ScopedDataSource): boolean {
  const scope = scopeOf(dataSource);
  return REPOSITORY in dataSource || isSwitchedOn(scope) || currentCall(scope) !== undefined;
}

/** Gives a function that returns the caller when a policy needs one, or throws if none may be used here. */
function accessFor(scope: DataSourceScope, where: string, isRepository: boolean): () => Access {
  const access = scope.appSecurity.peek();
  const { served } = ownStore(scope) ?? {};
  if (served) served.reached ??= 'open';
  return () => {
    if (served) served.reached = 'protected';
    if (access === undefined) {
      if (isRepository) throw missingContextError(where);
      throw new Error(
        'A protected entity was used with no security context. In middleware, a lifecycle hook or a job, ' +
          'put @RunAsSystem() on the method, or name a caller with SecurityContext.runAs(identity, fn).',
      );
    }
    if (!served?.isCachedForAll || access.system || (isRepository && scope.mode !== 'always')) return access;
    throw new Error(
      `${served.name} is behind a response cache whose key lacks the caller, so it cannot use a protected ` +
        "entity. Remove the cache there, or override trackBy() to put the caller's id in the key.",
    );
  };
}

/** Starts a call for the current caller. A missing caller is an error only once a policy is needed. */
export function newCall(dataSource: ScopedDataSource, method?: string): ScopedCall {
  const scope = scopeOf(dataSource);
  const repository = dataSource[REPOSITORY];
  const isRepository = repository !== undefined;
  const name = repository ?? ownStore(scope)?.served?.name ?? '@Scoped()';
  const where = isRepository && method ? `${name}.${method}` : name;
  const binding = new Binding(scope, where, accessFor(scope, where, isRepository));
  return { scope, dataSource, where, binding };
}

type Stage = Pick<ScopedCall, 'write' | 'seesAllRows' | 'isReadingBack' | 'isSilent'>;

/** The same call, at another stage. The properties are written out, since a spread is slow on so many layouts. */
export function partOf({ scope, dataSource, where, binding }: ScopedCall, stage: Stage): ScopedCall {
  const { write, seesAllRows, isReadingBack, isSilent } = stage;
  return { scope, dataSource, where, binding, write, seesAllRows, isReadingBack, isSilent };
}

/** The call that is running, or else a new one. */
export function callOn(dataSource: ScopedDataSource): ScopedCall {
  return currentCall(scopeOf(dataSource)) ?? newCall(dataSource);
}

/** Runs `work` as part of `call`, so that whatever TypeORM builds or sends meanwhile is scoped. */
export function inCall<T>(call: ScopedCall, work: () => T): T {
  if (currentCall(call.scope) === call) return work();
  const { appSecurity } = call.scope;
  const access = appSecurity.peek();
  const outer = ownStore(call.scope);
  const store: SecurityStore = {
    appSecurity,
    caller: access?.caller,
    system: access?.system === true,
    request: outer?.request,
    precheck: undefined,
    scoping: 'scoped',
    served: outer?.served,
    invocation: outer?.invocation,
    scopedCall: call,
  };
  return securityStorage.run(store, work);
}
