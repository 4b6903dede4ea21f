import type { INestApplication } from '@nestjs/common';
import { inspectRoutes } from '../../audit/routes/audit-routes.js';
import { auditedApplication } from '../../audit/routes/audited-application.js';
import { Loopback } from './loopback.js';
import {
  checkProbeOptions,
  type ProbeCaller,
  type ProbeFinding,
  type ProbeOptions,
  type ProbeResult,
} from './probe-options.js';
import { prepareRequest, type ProbeTarget } from './probe-request.js';
import { isJudgedByBody, READS, roundsOf, targetsAmong } from './probe-targets.js';
import { judgeByBody, judgeByStatus, type ProbeCall } from './probe-verdicts.js';
import type { Answer } from './read-answer.js';

const DEFAULT_TIMEOUT_MS = 5000;

/**
 * Calls each of the application's routes that has a path parameter as the stranger, with no caller, and then
 * as the owner, and repeats each read as the stranger. With a `canary`, every GET is tried, and judged by its body.
 * The calls are real, and write and delete rows. Public, ignored and `shared` routes are skipped.
 */
export async function probeOwnership(app: INestApplication, options: ProbeOptions): Promise<ProbeResult> {
  checkProbeOptions(options);
  const application = auditedApplication(app);
  if (typeof app.getHttpServer !== 'function')
    throw new TypeError('probeOwnership needs an HTTP application, such as module.createNestApplication().');
  const targets = targetsAmong(inspectRoutes(application), options);
  const loopback = await Loopback.open(app);

  const call = async (
    target: ProbeTarget,
    caller: ProbeCaller,
    params = options.params,
  ): Promise<ProbeCall> => {
    const { method, path, versions } = target.route;
    const request = await prepareRequest(
      target,
      caller,
      { ...options, params },
      application.config.getVersioning(),
    );
    const canary = isJudgedByBody(target, options) ? options.canary : undefined;
    const { holdsCanary = false, ...answer }: Answer =
      'status' in request
        ? request
        : await loopback.send(request, options.timeout ?? DEFAULT_TIMEOUT_MS, canary);
    return { finding: { method, path, caller, ...answer, ...(versions ? { versions } : {}) }, holdsCanary };
  };

  const paramsFor = async ({ route }: ProbeTarget): Promise<ProbeOptions['params']> =>
    (typeof options.params === 'function' ? await options.params(route) : options.params) ?? {};

  /** The owner goes first. A shared cache would otherwise keep the stranger's answer, and never hold the canary. */
  const compareBodies = async (target: ProbeTarget): Promise<ProbeResult> => {
    const params = await paramsFor(target);
    const owner = await call(target, 'owner', params);
    const others = [await call(target, 'stranger', params), await call(target, 'anonymous', params)];
    return judgeByBody(target, others, owner);
  };

  const conclude = async (target: ProbeTarget, others: readonly ProbeFinding[]): Promise<ProbeResult> => {
    const params = await paramsFor(target);
    const { finding: owner } = await call(target, 'owner', params);
    const first = judgeByStatus(target, others, owner);
    if (first.leaks.length > 0 || !READS.includes(target.route.method)) return first;
    // The owner's answer may now be in a cache that callers share.
    const again = judgeByStatus(target, [(await call(target, 'stranger', params)).finding], owner);
    return again.leaks.length > 0 || first.inconclusive.length === 0 ? again : first;
  };

  const results: ProbeResult[] = [];
  const byBody = targets.filter((target) => isJudgedByBody(target, options));
  try {
    for (const target of byBody) results.push(await compareBodies(target));
    for (const round of roundsOf(targets.filter((target) => !byBody.includes(target)))) {
      const tried = new Map<ProbeTarget, ProbeFinding[]>();
      for (const target of round)
        tried.set(target, [
          (await call(target, 'stranger')).finding,
          (await call(target, 'anonymous')).finding,
        ]);
      for (const [target, others] of tried) results.push(await conclude(target, others));
    }
  } finally {
    await loopback.close();
  }
  return {
    leaks: results.flatMap(({ leaks }) => leaks),
    inconclusive: results.flatMap(({ inconclusive }) => inconclusive),
  };
}
