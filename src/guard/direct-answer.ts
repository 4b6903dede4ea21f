import type { CanActivate } from '@nestjs/common';
import { catchError, isObservable, type Observable, throwError } from 'rxjs';
import type { SecurityStore } from '../authentication/context/security-store.js';
import { subscribedIn } from '../authentication/context/subscriber-context.js';
import type { Precheck } from '../method-security/steps/method-plan.js';
import { andThen, isPromise } from '../support/maybe-promise.js';
import type { GuardService } from './guard.service.js';
import { translateRefusal } from './refusals.js';
import { type Invocation, invocationOf } from './transports/invocation.js';

/** The stream, subscribed in the call's store, with its refusals in the transport's form. */
export function answerIn(
  store: SecurityStore,
  invocation: Invocation,
  source: () => Observable<unknown>,
): Observable<unknown> {
  return subscribedIn(store, source).pipe(
    catchError((error: unknown) => throwError(() => translateRefusal(invocation, error))),
  );
}

/** Calls a handler, and treats its answer as `EntryInterceptor` would. */
function answerDirectly(handler: () => unknown, store: SecurityStore): unknown {
  const invocation = store.invocation as Invocation;
  const bound = (value: unknown): unknown =>
    isObservable(value) ? answerIn(store, invocation, () => value) : value;
  const refuse = (error: unknown): never => {
    throw translateRefusal(invocation, error);
  };
  try {
    const result = handler();
    return isPromise(result) ? Promise.resolve(result).then(bound, refuse) : bound(result);
  } catch (error) {
    return refuse(error);
  }
}

/** The last guard of a route that has no interceptor. It lets the call in, and leaves the answer to the wrapper. */
export function entryGuard(guardService: GuardService): CanActivate {
  return {
    canActivate(context) {
      const invocation = invocationOf(context);
      return andThen(guardService.enter(invocation, guardService.routes.of(invocation)), ({ precheck }) => {
        (precheck as Precheck).around = answerDirectly;
        return true;
      });
    },
  };
}
