import { Logger } from '@nestjs/common';
import { type Observable, tap } from 'rxjs';
import type { Precheck } from '../method-security/steps/method-plan.js';
import type { CallStore } from './call-stores.js';
import type { Route } from './handlers/route.js';

function problemOf({ lateRule, isOnlyScoped, served }: Route, store: CallStore): string | undefined {
  // Start-up recognizes only Nest's own cache. Any other shows itself by answering before the method is called.
  if (lateRule !== undefined && !(store.precheck as Precheck).used)
    return `an interceptor answered before @${lateRule} was asked. If it is a cache, its key must hold the caller.`;
  if (!isOnlyScoped || served.reached !== 'open') return undefined;
  return (
    '@Scoped() is its only rule, and it has reached only entities with no policy, so any caller gets every row. ' +
    'Add @Owned to the entity, or a rule to the handler.'
  );
}

/** Warns, once for each handler, of what shows only when it answers. */
export class HandlerWarnings {
  private readonly warned = new WeakSet<Route>();

  watch(route: Route, store: CallStore, results: Observable<unknown>): Observable<unknown> {
    const mayBeOpen = route.isOnlyScoped && route.served.reached !== 'protected';
    if ((route.lateRule === undefined && !mayBeOpen) || this.warned.has(route)) return results;
    return results.pipe(
      tap(() => {
        const problem = this.warned.has(route) ? undefined : problemOf(route, store);
        if (problem === undefined) return;
        this.warned.add(route);
        new Logger('Ownership').warn(`${route.plan.name}: ${problem}`);
      }),
    );
  }
}
