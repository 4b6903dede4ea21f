import { isUnannotated, needsCaller } from '../../guard/handlers/handler-status.js';
import { type Endpoint, pathParametersOf } from './endpoints.js';
import type { Protection } from './handler-protection.js';
import { EVERY_PARAMETER } from './parameter-reads.js';

export const ROUTE_STATUSES = [
  'owned',
  'scoped',
  'rule',
  'role-only',
  'ignored',
  'public',
  'unannotated',
] as const;
/**
 * What guards a route: a check by id (`owned`), `@Scoped()` (`scoped`), other rules (`rule`), or rules that leave a
 * path parameter unread (`role-only`). `ignored` and `public` routes have opted out, and nobody has decided on an
 * `unannotated` one.
 */
export type RouteStatus = (typeof ROUTE_STATUSES)[number];

export interface Judgement {
  readonly status: RouteStatus;
  readonly reason?: string;
}

const judged = (status: RouteStatus, reason?: string): Judgement =>
  reason ? { status, reason } : { status };
const listed = (names: readonly string[]): string => names.map((name) => `:${name}`).join(', ');

function whyUnread(unread: readonly string[], read: readonly string[], hasCheck: boolean): string {
  const start = `No rule reads ${listed(unread)}`;
  if (read.length > 0) return `${start}, and nothing ties it to ${listed(read)}.`;
  return hasCheck ? `${start}; the check takes its id from elsewhere.` : `${start}.`;
}

export function statusOf(endpoint: Endpoint, { effective, checks, reads, openedBy }: Protection): Judgement {
  const { rules, mode, ignored } = effective;
  const isScoped = mode === 'Scoped';
  if (openedBy !== undefined && (openedBy !== 'base-class' || (rules.length === 0 && !isScoped)))
    return judged('public', openedBy === 'publicPaths' ? 'It matches publicPaths.' : ignored?.reason);
  if (isUnannotated(endpoint.handler, effective)) return judged('unannotated');
  if (rules.length === 0 && ignored === undefined && !isScoped)
    return judged(
      'ignored',
      needsCaller(endpoint.handler, effective)
        ? 'A field resolver needs no rule.'
        : 'A field resolver needs a caller, unless a field that needs none leads to it.',
    );

  const parameters = pathParametersOf(endpoint);
  const read = parameters.filter((name) => reads.has(name) || reads.has(EVERY_PARAMETER));
  const unread = parameters.filter((name) => !read.includes(name));
  const hasCheck = checks.length > 0;
  if (hasCheck && unread.length === 0) return judged('owned');
  if (isScoped && !(hasCheck && ignored !== undefined)) return judged('scoped', ignored?.reason);
  // `@IgnoreOwnership` excuses unread parameters. But the probe skips `ignored`, so a route with a check stays `owned`.
  if (ignored !== undefined)
    return judged(hasCheck ? 'owned' : read.length > 0 ? 'rule' : 'ignored', ignored.reason);
  if (unread.length > 0) return judged('role-only', whyUnread(unread, read, hasCheck));
  const isIdle = rules.some(({ declaration }) => declaration.kind === 'VerifyOwnership');
  return judged('rule', isIdle ? "The class's optional check has no id to check here." : undefined);
}
