import type { CallHandler } from '@nestjs/common';
import type { AppSecurity } from '../../authentication/context/app-security.js';
import { runWith } from '../../authentication/context/run-with.js';
import {
  type SecurityStore,
  securityStorage,
  systemAccess,
} from '../../authentication/context/security-store.js';
import type { MemberKey, Method } from '../reflection/declarations.js';

/**
 * Makes a middleware's `next()` and an interceptor's `next.handle()` run in the outer store. Otherwise the whole rest
 * of the request would run as the system.
 */
function withNextOutside(key: MemberKey, args: unknown[], outer: SecurityStore | undefined): unknown[] {
  const [first, second, third, ...rest] = args;
  if (key === 'use' && typeof third === 'function') {
    const next = (...given: unknown[]): unknown =>
      securityStorage.run(outer as SecurityStore, third as Method, ...given);
    return [first, second, next, ...rest];
  }
  const handler = second as Partial<CallHandler> | null | undefined;
  if (key !== 'intercept' || typeof handler?.handle !== 'function') return args;
  const handle = (): unknown => runWith(outer as SecurityStore, () => (handler as CallHandler).handle());
  return [first, { handle }, ...args.slice(2)];
}

/** Wraps a method so that it runs as the system. `appSecurity` is absent for an object that no application made. */
export function systemBody(method: Method, key: MemberKey, appSecurity: AppSecurity | undefined): Method {
  return function (this: unknown, ...args) {
    const outer = securityStorage.getStore();
    const access = systemAccess(appSecurity === undefined ? outer : appSecurity.peek(), appSecurity);
    return runWith(access, () => method.apply(this, withNextOutside(key, args, outer)));
  };
}
