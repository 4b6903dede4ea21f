import type { AuthenticationRequest } from '../../authentication/options/authentication-options.js';
import type { Authenticator } from '../../authentication/authenticator.js';
import {
  AccessDeniedException,
  AuthenticationRequiredException,
} from '../../authentication/refusals/exceptions.js';
import { ANONYMOUS, asTrusted } from '../../authentication/context/security-store.js';
import type { CallerSource } from '../../method-security/rules/effective-rules.js';
import type { MethodPlan } from '../../method-security/steps/method-plan.js';
import type { Authentication, Caller } from '../../support/caller.js';
import { isPromise, type MaybePromise } from '../../support/maybe-promise.js';
import type { Invocation } from '../transports/invocation.js';
import { transportNamed } from '../transports/index.js';

type Session = Map<CallerSource | undefined, MaybePromise<Caller>>;

/** Gives a view of the request whose `user` can be set without changing the request, even if that has a setter. */
function withOwnUser(request: AuthenticationRequest): AuthenticationRequest {
  return Object.create(request, { user: { value: request.user, writable: true } }) as AuthenticationRequest;
}

/** Finds the caller of a handler. With no `source`, the module's own `jwt` or `strategies` are used. */
export class Callers {
  /**
   * The callers of each GraphQL execution. They are kept by source, since credentials that one field accepts must not
   * open the field beside it.
   */
  private readonly sessions = new WeakMap<object, Session>();

  constructor(private readonly authenticator: () => Authenticator) {}

  /** Checks the credentials now, whatever an earlier check has found. */
  authenticate(
    { transport, incoming }: Invocation,
    source: CallerSource | undefined,
  ): MaybePromise<Authentication | undefined> {
    const authenticator = this.authenticator();
    if (source?.kind === 'Public') return undefined;
    const request = transportNamed(transport).credentialsOf(incoming);
    // Authentication writes `request.user`. The operation's other fields read that, and must not get this field's
    // caller.
    const isShared = source !== undefined && transport === 'graphql' && authenticator.readsRequestUser;
    const own = isShared ? withOwnUser(request) : request;
    return asTrusted(() => authenticator.authenticate(own, source?.strategies));
  }

  of(
    invocation: Invocation,
    source: CallerSource | undefined,
    { appSecurity, name }: MethodPlan,
  ): MaybePromise<Caller> {
    const session = this.sessionOf(invocation);
    const known = session?.get(source);
    if (known !== undefined) return known;

    const report = (error: unknown): never => {
      if (error instanceof AuthenticationRequiredException || error instanceof AccessDeniedException)
        appSecurity.report(false, ANONYMOUS, name, 'authentication', error.reason);
      throw error;
    };
    let caller: MaybePromise<Caller>;
    try {
      const found = this.authenticate(invocation, source);
      caller = isPromise(found)
        ? found.then((it) => appSecurity.callerFor(it), report)
        : appSecurity.callerFor(found);
    } catch (error) {
      return report(error);
    }
    // An anonymous caller is not kept, since a guard of the application's may set `request.user` for the next field.
    if (caller !== ANONYMOUS) session?.set(source, caller);
    return caller;
  }

  private sessionOf({ transport, incoming }: Invocation): Session | undefined {
    const key = transportNamed(transport).sessionOf?.(incoming);
    if (key !== undefined && !this.sessions.has(key)) this.sessions.set(key, new Map());
    return key && this.sessions.get(key);
  }
}
