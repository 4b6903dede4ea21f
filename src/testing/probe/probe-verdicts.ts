import type { ProbeFinding, ProbeResult } from './probe-options.js';
import type { ProbeTarget } from './probe-request.js';
import { READS } from './probe-targets.js';

export interface ProbeCall {
  readonly finding: ProbeFinding;
  readonly holdsCanary: boolean;
}

const isSuccess = ({ status }: ProbeFinding): boolean => status >= 200 && status < 300;
const isRedirect = ({ status }: ProbeFinding): boolean => status >= 300 && status < 400;

/** A 401 for the stranger says that the headers are wrong, not that the route is guarded. */
const isRefusal = ({ caller, status }: ProbeFinding): boolean =>
  status === 403 || status === 404 || (status === 401 && caller === 'anonymous');

export function judgeByStatus(
  { route }: ProbeTarget,
  others: readonly ProbeFinding[],
  owner: ProbeFinding,
): ProbeResult {
  // A scoped write by criteria succeeds without touching a row that is not the caller's.
  const mayHaveTouchedNothing = ({ caller }: ProbeFinding): boolean =>
    route.status === 'scoped' && !READS.includes(route.method) && caller === 'stranger';
  // A redirect like the owner's may lead to the data, as a signed link does.
  const leaks = others.filter(
    (it) => !mayHaveTouchedNothing(it) && (isSuccess(it) || (isRedirect(it) && it.status === owner.status)),
  );
  if (leaks.length > 0) return { leaks, inconclusive: [] };
  const isProven = isSuccess(owner) || isRedirect(owner);
  return { leaks, inconclusive: isProven ? others.filter((it) => !isRefusal(it)) : [owner] };
}

export function judgeByBody(
  target: ProbeTarget,
  others: readonly ProbeCall[],
  owner: ProbeCall,
): ProbeResult {
  const leaks = others.filter(({ holdsCanary }) => holdsCanary).map(({ finding }) => finding);
  if (leaks.length > 0) return { leaks, inconclusive: [] };
  const findings = others.map(({ finding }) => finding);
  if (owner.holdsCanary) {
    const neverArrived = ({ caller, status }: ProbeFinding): boolean =>
      status === 0 || (status === 401 && caller === 'stranger');
    return { leaks, inconclusive: findings.filter(neverArrived) };
  }
  if (target.route.parameters.length === 0)
    return { leaks, inconclusive: owner.finding.status === 0 ? [owner.finding] : [] };
  // A refusal still proves the route. A success may be an empty list or a leak, and nothing tells which.
  const byStatus = judgeByStatus(target, findings, owner.finding);
  const reason = "the owner's answer lacks the canary";
  return {
    leaks,
    inconclusive: [...byStatus.leaks.map((it) => ({ ...it, reason })), ...byStatus.inconclusive],
  };
}
