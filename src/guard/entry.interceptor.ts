import { type CallHandler, type ExecutionContext, type NestInterceptor } from '@nestjs/common';
import { map, type Observable } from 'rxjs';
import { securityStorage } from '../authentication/context/security-store.js';
import { andThen, type MaybePromise } from '../support/maybe-promise.js';
import type { CallStore } from './call-stores.js';
import { answerIn } from './direct-answer.js';
import type { GuardService } from './guard.service.js';
import { HandlerWarnings } from './handler-warnings.js';
import { type Invocation, invocationOf } from './transports/invocation.js';
import type { Route } from './handlers/route.js';
import { translateRefusal } from './refusals.js';
import { checkedObservable, checkedSubscription } from './transports/checked-streams.js';

/**
 * Runs pipes, later interceptors and the handler in the call's store. A guard cannot do that, since it returns before
 * they start. This interceptor also does the guard's work wherever Nest leaves the guard out.
 */
export class EntryInterceptor implements NestInterceptor {
  private readonly entered = new WeakSet<CallStore>();

  private readonly warnings = new HandlerWarnings();

  constructor(private readonly guardService: GuardService) {}

  intercept(context: ExecutionContext, next: CallHandler): MaybePromise<Observable<unknown>> {
    const { guardService } = this;
    const invocation = invocationOf(context);
    const route = guardService.routes.of(invocation);
    return andThen(guardService.enter(invocation, route), (store) => {
      // Gateways and microservices may meet this interceptor twice: globally, and on their class.
      if (invocation.transport !== 'http') {
        if (this.entered.has(store)) return next.handle();
        this.entered.add(store);
      }
      const answer = answerIn(store, invocation, () =>
        keepAuthenticated(guardService, invocation, route, store, next),
      );
      return this.warnings.watch(route, store, answer);
    });
  }
}

/** Runs the handler. If its answer is a stream, that ends once the caller's credentials fail or its rules deny them. */
function keepAuthenticated(
  guardService: GuardService,
  invocation: Invocation,
  route: Route,
  store: CallStore,
  next: CallHandler,
): Observable<unknown> {
  const { transport } = invocation;
  const isSubscription = transport === 'graphql' && route.handler?.method === 'SUBSCRIPTION';
  const mayStream = transport === 'ws' || transport === 'rpc' || route.handler?.isEventStream === true;
  if (!isSubscription && !mayStream) return next.handle();
  guardService.keepCurrent(invocation, route, store);
  const check = (): MaybePromise<void> => store.renew?.();
  if (!isSubscription) return checkedObservable(next.handle(), check);
  const refuse = (error: unknown): never => {
    throw translateRefusal(invocation, error);
  };
  const inStore = <T>(pull: () => T): T =>
    Promise.resolve(securityStorage.run(store, pull)).catch(refuse) as T;
  return next.handle().pipe(map((events) => checkedSubscription(events, check, inStore)));
}
