import type { INestApplication } from '@nestjs/common';
import { type InspectedRoute, inspectRoutes } from '../audit/audit-routes.js';
import { auditedApplication } from '../audit/audited-application.js';
import { pathParametersOf } from '../audit/endpoints.js';
import { Loopback } from './loopback.js';
import {
  checkProbeOptions,
  type ProbeCaller,
  type ProbeFinding,
  type ProbeOptions,
  type ProbeResult,
} from './probe-options.js';
import { prepareRequest, type ProbeTarget } from './probe-request.js';

const DEFAULT_TIMEOUT_MS = 5000;
const READS = ['GET', 'HEAD', 'OPTIONS'];
const METHODS_OF_ALL = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE'];

function targetsOf({ route, endpoint }: InspectedRoute): ProbeTarget[] {
  const parameters = pathParametersOf(endpoint);
  if (parameters.length === 0 || route.status === 'public' || route.status === 'ignored') return [];
  const methods = route.method === 'ALL' ? METHODS_OF_ALL : [route.method];
  return methods.map((method) => ({ route: { ...route, method, parameters }, endpoint }));
}

/**
 * For `params` that name the same rows each time: reads, then writes, then each delete, children first.
 * In a round the owner comes last, since the owner's write may hand the row to someone else.
 */
function roundsOf(targets: readonly ProbeTarget[]): ProbeTarget[][] {
  const depthOf = ({ route }: ProbeTarget): number => route.path.split('/').length;
  const reads = targets.filter(({ route }) => READS.includes(route.method));
  const deletes = targets.filter(({ route }) => route.method === 'DELETE');
  const writes = targets.filter((target) => !reads.includes(target) && !deletes.includes(target));
  return [
    reads,
    writes.sort((first, second) => depthOf(first) - depthOf(second)),
    ...deletes.sort((first, second) => depthOf(second) - depthOf(first)).map((target) => [target]),
  ];
}

const isSuccess = ({ status }: ProbeFinding): boolean => status >= 200 && status < 300;
const isRedirect = ({ status }: ProbeFinding): boolean => status >= 300 && status < 400;

/** A 401 for the stranger says that the headers are wrong, not that the route is guarded. */
const isRefusal = ({ caller, status }: ProbeFinding): boolean =>
  status === 403 || status === 404 || (status === 401 && caller === 'anonymous');

function judge({ route }: ProbeTarget, others: readonly ProbeFinding[], owner: ProbeFinding): ProbeResult {
  // A scoped write by criteria succeeds without touching a row that is not the caller's.
  const mayBeIdle = ({ caller }: ProbeFinding): boolean =>
    route.status === 'scoped' && !READS.includes(route.method) && caller === 'stranger';
  // A redirect like the owner's may lead to the data, as a signed link does.
  const leaks = others.filter(
    (it) => !mayBeIdle(it) && (isSuccess(it) || (isRedirect(it) && it.status === owner.status)),
  );
  if (leaks.length > 0) return { leaks, inconclusive: [] };
  const isProven = isSuccess(owner) || isRedirect(owner);
  return { leaks, inconclusive: isProven ? others.filter((it) => !isRefusal(it)) : [owner] };
}

/**
 * Calls each of the application's routes that has a path parameter as the stranger, with no caller, and then
 * as the owner, and repeats each read as the stranger. The calls are real, and write and delete rows. Public and ignored routes are skipped.
 */
export async function probeOwnership(app: INestApplication, options: ProbeOptions): Promise<ProbeResult> {
  checkProbeOptions(options);
  const application = auditedApplication(app);
  if (typeof app.getHttpServer !== 'function')
    throw new TypeError('probeOwnership needs an HTTP application, such as module.createNestApplication().');
  const targets = inspectRoutes(application).flatMap(targetsOf);
  const loopback = await Loopback.open(app);

  const call = async (
    target: ProbeTarget,
    caller: ProbeCaller,
    params = options.params,
  ): Promise<ProbeFinding> => {
    const { method, path, versions } = target.route;
    const request = await prepareRequest(
      target,
      caller,
      { ...options, params },
      application.config.getVersioning(),
    );
    const answer =
      'status' in request ? request : await loopback.send(request, options.timeout ?? DEFAULT_TIMEOUT_MS);
    return { method, path, caller, ...answer, ...(versions ? { versions } : {}) };
  };

  const conclude = async (target: ProbeTarget, others: readonly ProbeFinding[]): Promise<ProbeResult> => {
    const params =
      (typeof options.params === 'function' ? await options.params(target.route) : options.params) ?? {};
    const owner = await call(target, 'owner', params);
    const first = judge(target, others, owner);
    if (first.leaks.length > 0 || !READS.includes(target.route.method)) return first;
    // The owner's answer may now be in a cache that callers share.
    const again = judge(target, [await call(target, 'stranger', params)], owner);
    return again.leaks.length > 0 || first.inconclusive.length === 0 ? again : first;
  };

  const result: ProbeResult = { leaks: [], inconclusive: [] };
  try {
    for (const round of roundsOf(targets)) {
      const tried = new Map<ProbeTarget, ProbeFinding[]>();
      for (const target of round)
        tried.set(target, [await call(target, 'stranger'), await call(target, 'anonymous')]);
      for (const [target, others] of tried) {
        const { leaks, inconclusive } = await conclude(target, others);
        result.leaks.push(...leaks);
        result.inconclusive.push(...inconclusive);
      }
    }
  } finally {
    await loopback.close();
  }
  return result;
}
