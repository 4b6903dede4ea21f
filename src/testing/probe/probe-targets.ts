import type { InspectedRoute } from '../../audit/routes/audit-routes.js';
import { pathParametersOf } from '../../audit/routes/endpoints.js';
import { suggestion } from '../../support/nearest-name.js';
import type { ProbeOptions } from './probe-options.js';
import type { ProbeTarget } from './probe-request.js';

export const READS = ['GET', 'HEAD', 'OPTIONS'];
const METHODS_OF_ALL = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE'];

export function isJudgedByBody({ route }: ProbeTarget, { canary }: ProbeOptions): boolean {
  return canary !== undefined && route.method === 'GET';
}

/** An `@All()` route can be named as a whole, or by one method. */
function namesOf({ route, endpoint }: ProbeTarget): string[] {
  return [route.method, endpoint.handler.method].map((method) => `${method} ${route.path}`);
}

export function targetsAmong(routes: readonly InspectedRoute[], options: ProbeOptions): ProbeTarget[] {
  const { shared = [] } = options;
  const all = routes.flatMap(({ route, endpoint }) => {
    const parameters = pathParametersOf(endpoint);
    const methods = route.method === 'ALL' ? METHODS_OF_ALL : [route.method];
    return methods.map((method) => ({ route: { ...route, method, parameters }, endpoint }));
  });
  const names = all.flatMap(namesOf);
  const unmatched = shared.find((name) => !names.includes(name));
  if (unmatched !== undefined) {
    throw new TypeError(
      `probeOwnership's shared route '${unmatched}' matches no route.${suggestion(unmatched, names)} ` +
        'Give the method and the path as the audit lists them.',
    );
  }
  return all.filter((target) => {
    const { status, parameters } = target.route;
    if (status === 'public' || status === 'ignored') return false;
    if (namesOf(target).some((name) => shared.includes(name))) return false;
    return parameters.length > 0 || isJudgedByBody(target, options);
  });
}

/**
 * For `params` that name the same rows each time: reads, then writes, then each delete, children first.
 * In a round the owner comes last, since the owner's write may hand the row to someone else.
 */
export function roundsOf(targets: readonly ProbeTarget[]): ProbeTarget[][] {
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
