// Nest has no hook around a message's guards, so those after `OwnershipGuard` would run with no caller. Their
// `canActivate` is therefore wrapped, to run in the message's store.
import type { CanActivate, ExecutionContext } from '@nestjs/common';
import { runWith } from '../../authentication/context/run-with.js';
import type { SecurityStore } from '../../authentication/context/security-store.js';
import { processWide } from '../../support/process-wide.js';
import type { Incoming } from '../transports/transport.js';

const { stores, covered } = processWide('later-guards', () => ({
  stores: new WeakMap<Incoming, SecurityStore>(),
  covered: new WeakSet<object>(),
}));

export function shareWithLaterGuards(incoming: Incoming, store: SecurityStore): void {
  stores.set(incoming, store);
}

/**
 * Wraps `canActivate` of a guard's instance or prototype. Other applications may use the same guard, so the wrapper
 * holds nothing of this one.
 */
export function coverLaterGuard(guard: Partial<CanActivate>): void {
  const canActivate: unknown = Reflect.get(guard, 'canActivate');
  if (typeof canActivate !== 'function' || covered.has(canActivate)) return;
  function inStore(this: unknown, ...args: [Partial<ExecutionContext>?]): unknown {
    const store = stores.get(args[0]?.getArgs?.() ?? []);
    const ask = (): unknown => Reflect.apply(canActivate as () => unknown, this, args);
    return store === undefined ? ask() : runWith(store, ask);
  }
  covered.add(inStore);
  Reflect.defineProperty(guard, 'canActivate', { value: inStore, writable: true, configurable: true });
}
