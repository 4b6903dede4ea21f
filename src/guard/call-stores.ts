import type { AppSecurity } from '../authentication/context/app-security.js';
import { type SecurityStore, securityStorage } from '../authentication/context/security-store.js';
import type { Route } from './handlers/route.js';
import { transportNamed } from './transports/index.js';
import type { Invocation } from './transports/invocation.js';
import type { Incoming } from './transports/transport.js';

/** The security context of one request or message. */
export interface CallStore extends SecurityStore {
  /** The object by which the transport tells this call from every other. */
  readonly call: object;
  /** The route whose checks this call has passed. */
  admittedTo: Route | undefined;
  /** The store that a scoped handler runs in. It is a copy, so that guards and what they have started stay unscoped. */
  scopedCopy: CallStore | undefined;
}

export function scopedCopyOf(store: CallStore): CallStore {
  return store.scoping === 'scoped' ? store : (store.scopedCopy ??= { ...store, scoping: 'scoped' });
}

/** Makes each call's store, and finds it again, so that the guard and the interceptor of one call share it. */
export class CallStores {
  private readonly byCall = new WeakMap<object, CallStore>();

  constructor(private readonly appSecurity: AppSecurity) {}

  create(transport: string, incoming: Incoming): CallStore {
    const adapter = transportNamed(transport);
    return {
      appSecurity: this.appSecurity,
      caller: undefined,
      system: false,
      request: adapter.httpRequestOf(incoming),
      precheck: undefined,
      scoping: undefined,
      served: undefined,
      invocation: undefined,
      call: adapter.callOf(incoming),
      admittedTo: undefined,
      scopedCopy: undefined,
    };
  }

  /** The current store counts only if it was made for this very call. Otherwise it may be another caller's. */
  of({ transport, incoming }: Invocation, route: Route): CallStore {
    const call = transportNamed(transport).callOf(incoming);
    const isUsable = (store: Partial<CallStore> | undefined): store is CallStore =>
      store?.call === call && store.appSecurity === this.appSecurity && (store.admittedTo ?? route) === route;
    const current = securityStorage.getStore();
    if (isUsable(current)) return current;
    const earlier = this.byCall.get(call);
    if (isUsable(earlier)) return earlier;
    const store = this.create(transport, incoming);
    this.byCall.set(call, store);
    return store;
  }
}
