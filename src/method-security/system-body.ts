import type { CallHandler } from '@nestjs/common';
import type { Realm } from '../authentication/realm.js';
import { runWith } from '../authentication/run-with.js';
import { type SecurityStore, securityStorage, systemAccess } from '../authentication/security-store.js';
import type { MemberKey, Method } from './declarations.js';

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

/** The method, run as the system. With no `realm`, no application made the object, and it may serve any. */
export function systemBody(method: Method, key: MemberKey, realm: Realm | undefined): Method {
  return function (this: unknown, ...args) {
    const outer = securityStorage.getStore();
    const access = systemAccess(realm === undefined ? outer : realm.peek(), realm);
    return runWith(access, () => method.apply(this, withNextOutside(key, args, outer)));
  };
}
