import type { CallHandler } from '@nestjs/common';
import type { AppSecurity } from '../../authentication/context/app-security.js';
import { runWith } from '../../authentication/context/run-with.js';
import {
  type SecurityStore,
  securityStorage,
  systemAccess,
} from '../../authentication/context/security-store.js';
import type { MemberKey, Method } from '../reflection/declarations.js';

/** Middleware and interceptors hand the request on from inside their body. What comes after them is not lifted. */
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

/** The method, run as the system. With no `appSecurity`, no application made the object, and it may serve any. */
export function systemBody(method: Method, key: MemberKey, appSecurity: AppSecurity | undefined): Method {
  return function (this: unknown, ...args) {
    const outer = securityStorage.getStore();
    const access = systemAccess(appSecurity === undefined ? outer : appSecurity.peek(), appSecurity);
    return runWith(access, () => method.apply(this, withNextOutside(key, args, outer)));
  };
}
