import { isDeepStrictEqual } from 'node:util';
import type { AuditedRoute } from '../../audit/routes/audit-routes.js';

/** Whose headers a call was made with. */
export type ProbeCaller = 'stranger' | 'anonymous' | 'owner';
export type ProbeHeaders = Readonly<Record<string, string>>;

/** The route that the probe is about to call, as `params` and `body` get it. */
export interface ProbedRoute extends AuditedRoute {
  /** The names of its path parameters. */
  readonly parameters: string[];
}

/** A value, or a function that gives one before each call, and so may make a fresh row. */
type PerCall<T> = T | ((route: ProbedRoute) => T | undefined | PromiseLike<T | undefined>);

/** Whom `probeOwnership` calls as, and which rows it asks for. */
export interface ProbeOptions {
  /** The headers of the caller who owns the rows that `params` names. */
  readonly owner: ProbeHeaders;
  /** The headers of a valid caller who owns none of them. Give this one the owner's roles. */
  readonly stranger: ProbeHeaders;
  /** The path parameters, by name. */
  readonly params: PerCall<Readonly<Record<string, unknown>>>;
  /** Sent as JSON, but never with GET or HEAD. Text and bytes are sent as they are. */
  readonly body?: PerCall<Readonly<Record<string, unknown>> | readonly unknown[] | string | Uint8Array>;
  /** Routes that any caller may use, as in `'GET /articles/:slug'`. They are skipped. */
  readonly shared?: readonly string[];
  /** A text that only the owner's rows hold. A GET is then judged by its body, also where it has no path parameter. */
  readonly canary?: string;
  /** For each call, in milliseconds. Default 5,000. */
  readonly timeout?: number;
}

/** One call that leaked, or that proved nothing. */
export interface ProbeFinding {
  /** The HTTP method, such as `GET`. */
  readonly method: string;
  /** As in the audit, such as `/tasks/:id`. */
  readonly path: string;
  /** Who made the call. */
  readonly caller: ProbeCaller;
  /** The HTTP status, or 0 if there was no answer. */
  readonly status: number;
  /** Why there was no answer, or why the answer proves nothing. */
  readonly reason?: string;
  /** Only where a header, a media type or an extractor selects the version. */
  readonly versions?: string[];
}

/** What `probeOwnership` found. Every route that it tried has passed if both lists are empty. */
export interface ProbeResult {
  /** Calls that succeeded and should not have. */
  readonly leaks: ProbeFinding[];
  /** Calls that leave a route unproven. */
  readonly inconclusive: ProbeFinding[];
}

export function checkProbeOptions(options: Partial<Record<keyof ProbeOptions, unknown>> | undefined): void {
  const refuse = (need: string): never => {
    throw new TypeError(`probeOwnership needs ${need}.`);
  };
  const { owner, stranger, params, shared, canary, timeout } = options ?? {};
  for (const [name, headers] of Object.entries({ owner, stranger })) {
    const values = typeof headers === 'object' ? Object.values(headers ?? {}) : [];
    if (values.length === 0 || values.some((value) => typeof value !== 'string'))
      refuse(`the ${name}'s headers, as in ${name}: { authorization: 'Bearer …' }`);
  }
  if (isDeepStrictEqual(owner, stranger)) refuse("a stranger whose headers differ from the owner's");
  if (typeof params !== 'function' && (typeof params !== 'object' || params === null))
    refuse('params, as in params: (route) => ({ id: 1 })');
  if (shared !== undefined && !(Array.isArray(shared) && shared.every((route) => typeof route === 'string')))
    refuse("shared to be a list of routes, as in shared: ['GET /articles/:slug']");
  if (canary !== undefined && (typeof canary !== 'string' || canary.trim() === ''))
    refuse("a canary that is a text which only the owner's rows hold");
  if (timeout !== undefined && !(typeof timeout === 'number' && timeout > 0 && timeout < 2 ** 31))
    refuse('a timeout in milliseconds, above 0');
}
