// A browser sends a site's cookies with requests that other sites' pages start, so a cookie alone does not
// show that its owner meant the request.
import type { AuthenticationRequest } from '../options/authentication-options.js';
import { AccessDeniedException } from '../refusals/exceptions.js';
import { quoted } from '../refusals/rejection.js';

const READS: readonly unknown[] = ['GET', 'HEAD', 'OPTIONS'];

function hostnameOf(url: string): string | undefined {
  return URL.canParse(url) ? new URL(url).hostname : undefined;
}

function isCrossSite(headers: Readonly<Record<string, unknown>>): boolean {
  const { 'sec-fetch-site': site, origin, host = headers[':authority'] } = headers;
  if (site !== undefined) return site !== 'same-origin' && site !== 'same-site' && site !== 'none';
  // Browsers leave Sec-Fetch-Site out on plain http, and some do on WebSockets. They still send Origin.
  if (origin === undefined) return false;
  const own = typeof host === 'string' ? hostnameOf(`http://${host}`) : undefined;
  return own === undefined || typeof origin !== 'string' || hostnameOf(origin) !== own;
}

/** Throws 403 for a write or a socket that another site's page has started. */
export function refuseCrossSite(request: AuthenticationRequest, trustedOrigins: readonly string[]): void {
  const headers = request.standIn?.upgradeHeaders ?? request.headers ?? {};
  const isSocket = request.standIn !== undefined || headers.upgrade !== undefined;
  if (!isSocket && READS.includes(request.method)) return;
  if (!isCrossSite(headers) || trustedOrigins.includes(headers.origin as string)) return;
  throw new AccessDeniedException(
    `a cookie's token came with a cross-site ${isSocket ? 'socket' : 'write'}, whose Origin is ` +
      `${quoted(headers.origin)}; if that site is yours, add it to trustedOrigins`,
  );
}
