import { types } from 'node:util';
import { type VersioningOptions, VersioningType } from '@nestjs/common';
import { type Endpoint, withNamedWildcard } from '../../audit/routes/endpoints.js';
import type { LoopbackRequest, NoAnswer } from './loopback.js';
import type { ProbeCaller, ProbedRoute, ProbeOptions } from './probe-options.js';

export interface ProbeTarget {
  readonly route: ProbedRoute;
  readonly endpoint: Endpoint;
}

/** Express's `:id`, `:"id"` and `*rest`, with Fastify's `(pattern)` and `?` after them. */
const PARAMETER =
  /(?<![\\:])([:*])(?:"([^"]+)"|([\p{ID_Start}_$][\p{ID_Continue}$]*))(?:\((?:[^()]|\([^()]*\))*\))?(\?)?/gu;
const OPTIONAL_GROUP = /(?<!\\)\{([^{}]*)\}/g;

function isUsable(value: unknown): boolean {
  if (Array.isArray(value)) return value.length > 0 && value.every(isUsable);
  return ['string', 'number', 'bigint', 'boolean'].includes(typeof value) && value !== '';
}

/** An optional parameter is needed too: without it the call would name no row. */
function fillPath(path: string, values: Readonly<Record<string, unknown>>): string | NoAnswer {
  const missing: string[] = [];
  const filled = withNamedWildcard(path)
    .replace(PARAMETER, (_match, sign: string, quoted?: string, plain?: string) => {
      const name = quoted ?? plain ?? '';
      const value = values[name];
      if (!isUsable(value)) missing.push(`:${name}`);
      const parts =
        sign === '*' ? [value].flat().flatMap((part) => String(part).split('/')) : [String(value)];
      return parts.map(encodeURIComponent).join('/');
    })
    .replace(OPTIONAL_GROUP, '$1')
    .replace(/::/g, ':')
    .replaceAll('\\', '')
    .replace(/[^!-~]+/g, encodeURIComponent);
  return missing.length === 0
    ? filled
    : { status: 0, reason: `params gave no value for ${missing.join(', ')}` };
}

/** The headers that make the router choose this handler. */
function routingHeaders(
  { versions, hosts }: Endpoint,
  versioning?: VersioningOptions,
): Record<string, string> {
  const headers: Record<string, string> = {};
  const [version] = versions;
  if (version !== undefined && versioning?.type === VersioningType.HEADER)
    headers[versioning.header.toLowerCase()] = version;
  if (version !== undefined && versioning?.type === VersioningType.MEDIA_TYPE)
    headers.accept = `application/json;${versioning.key}${version}`;
  const host = hosts.find((it) => typeof it === 'string' && !/[:*]/.test(it));
  if (typeof host === 'string') headers.host = host;
  return headers;
}

/** Only the application knows how to ask for such a version. Another version's answers would prove nothing. */
function missesCustomVersion(
  { versions }: Endpoint,
  request: LoopbackRequest,
  versioning?: VersioningOptions,
): boolean {
  if (versions.length === 0 || versioning?.type !== VersioningType.CUSTOM) return false;
  try {
    const [asked = ''] = [versioning.extractor({ ...request, url: request.path, query: {} })].flat();
    return !versions.includes(asked);
  } catch {
    return true;
  }
}

export async function prepareRequest(
  { route, endpoint }: ProbeTarget,
  caller: ProbeCaller,
  options: ProbeOptions,
  versioning: VersioningOptions | undefined,
): Promise<LoopbackRequest | NoAnswer> {
  const { method } = route;
  const values = typeof options.params === 'function' ? await options.params(route) : options.params;
  const path = fillPath(route.path, values ?? {});
  if (typeof path !== 'string') return path;

  const source = ['GET', 'HEAD'].includes(method) ? undefined : options.body;
  const given = (typeof source === 'function' ? await source(route) : source) ?? undefined;
  const body = typeof given === 'string' || types.isUint8Array(given) ? given : JSON.stringify(given);
  const own = Object.entries(caller === 'anonymous' ? {} : options[caller]);
  const headers = {
    ...Object.fromEntries(own.map(([name, value]) => [name.toLowerCase(), value])),
    ...routingHeaders(endpoint, versioning),
  };
  if (given !== undefined) headers['content-type'] ??= 'application/json';
  // Fastify refuses a content type that has no body.
  else delete headers['content-type'];

  const request = { method, path, headers, body: given === undefined ? undefined : body };
  return caller !== 'anonymous' && missesCustomVersion(endpoint, request, versioning)
    ? { status: 0, reason: `the ${caller}'s headers do not select this version` }
    : request;
}
