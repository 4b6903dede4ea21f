// These checks find, at start-up, the handlers whose rule would be skipped or would come too late.
import { type Handler, parametersIn } from '../../guard/handlers/handler.js';
import {
  decidesWhoMayCall,
  isUnannotated,
  lateRuleOf,
  needsCaller,
} from '../../guard/handlers/handler-status.js';
import { checkOf } from '../../guard/verify-ownership/resolved-check.js';
import { classOf } from '../../method-security/reflection/class-members.js';
import type { AppliedRule } from '../../method-security/rules/effective-rules.js';
import type { MethodPlan } from '../../method-security/steps/method-plan.js';
import {
  bindingsOf,
  enhancersOf,
  metadataOf,
  NEST_KEYS,
} from '../../method-security/reflection/nest-metadata.js';
import { hasOwnGuard, isOwnershipGuard, shapeOf } from '../discovery/enhancers.js';
import type { OwnershipRuntime } from '../ownership-runtime.js';
import { isCachedForAll } from '../discovery/response-cache.js';

export interface Findings {
  /** Reports what is certainly wrong. Start-up stops. */
  problem(where: string, message: string): void;
  /** Reports what is probably wrong. It is logged, and start-up goes on. */
  warning(where: string, message: string): void;
}

const isPassportGuard = (guard: unknown): boolean =>
  'handleRequest' in shapeOf(guard) && 'logIn' in shapeOf(guard);

function checkGuardOrder(
  handler: Handler,
  plan: MethodPlan,
  runtime: OwnershipRuntime,
  findings: Findings,
): void {
  const { isPublic, callerSource } = plan.effective;
  if (runtime.authenticator?.readsRequestUser !== true || isPublic || callerSource !== undefined) return;
  // On these transports a global guard leaves its work to the interceptor, which comes after every guard.
  if (runtime.guardIsGlobal && ['ws', 'rpc'].includes(handler.transport)) return;
  const guards = [...runtime.config.getGlobalGuards(), ...enhancersOf(handler, NEST_KEYS.guards)];
  const ours = guards.findIndex(isOwnershipGuard);
  const later = guards.slice(ours + 1).filter((guard) => !isOwnershipGuard(guard));
  if (ours < 0 || later.length === 0 || guards.slice(0, ours).some(isPassportGuard)) return;
  if (later.some(isPassportGuard)) {
    findings.problem(
      handler.name,
      'Its AuthGuard runs after OwnershipGuard, which would find no request.user and answer 401.\n' +
        "Name the Passport strategy in the module's options, as in strategies: ['jwt'], or mark a login route @Public().",
    );
  } else if (ours === 0) {
    findings.warning(
      classOf(handler.prototype).name,
      'Its guards run after OwnershipGuard. If one of them sets request.user, that is too late: ' +
        'use the option jwt or strategies, or make that guard global.',
    );
  }
}

function checkOutput(
  handler: Handler,
  plan: MethodPlan,
  runtime: OwnershipRuntime,
  findings: Findings,
): void {
  const { name, prototype, key } = handler;
  const late = lateRuleOf(plan);
  if (late !== undefined && isCachedForAll(handler, runtime)) {
    findings.problem(
      name,
      `CacheInterceptor, whose key lacks the caller, answers before @${late} is asked, so one caller would get another's response.\n` +
        "Remove the cache here, or override trackBy() to put the caller's id in the key.",
    );
  }
  const loadsRelations = ({ declaration }: AppliedRule): boolean =>
    declaration.kind === 'VerifyOwnership' && checkOf(declaration).options.relations !== undefined;
  if (plan.effective.rules.some(loadsRelations) && isCachedForAll(handler, runtime)) {
    findings.warning(
      name,
      "CacheInterceptor answers by URL. If the relations have policies, one caller gets another's rows.",
    );
  }
  const [post] = plan.after;
  if (post === undefined) return;
  const takesResponse =
    handler.transport === 'http' && bindingsOf(prototype, key).some(({ part }) => part === 'response');
  if (takesResponse && metadataOf(NEST_KEYS.passthrough, classOf(prototype), key) !== true) {
    findings.problem(
      name,
      `@${post.declaration.kind} judges what the method returns, but the method answers through @Res().\n` +
        'Return the value, with @Res({ passthrough: true }) if you need the response.',
    );
  }
  const writes = ['POST', 'PUT', 'PATCH', 'DELETE', 'ALL', 'MUTATION'].includes(handler.method);
  // A rule that reads only the caller, such as a role's, lets them write to anyone's row.
  const checksRowFirst =
    plan.effective.mode === 'Scoped' ||
    plan.before.some(
      ({ declaration, guardSettles }) => declaration.kind === 'VerifyOwnership' || !guardSettles,
    );
  if (
    writes &&
    !checksRowFirst &&
    plan.after.some(({ declaration }) => declaration.kind === 'PostAuthorize')
  ) {
    findings.warning(
      name,
      '@PostAuthorize is its only check of the row, so the write comes first. Add @VerifyOwnership or @Scoped().',
    );
  }
}

function checkAnnotated(
  handler: Handler,
  plan: MethodPlan,
  { options, coverage }: OwnershipRuntime,
  findings: Findings,
): void {
  if (coverage.publicPaths.coversPartly(handler)) {
    findings.warning(
      handler.name,
      'publicPaths matches only some of its paths, so none of them is public. Split the handler.',
    );
  }
  const { rules, mode, isPublic, ignored } = plan.effective;
  const runsNothing =
    rules.some(decidesWhoMayCall) &&
    plan.before.length === 0 &&
    mode !== 'Scoped' &&
    plan.after.every(({ declaration }) => declaration.kind === 'AuthorizeReturnObject');
  const [parameter] = runsNothing && handler.transport === 'http' ? handler.paths.flatMap(parametersIn) : [];
  if (parameter !== undefined && !isPublic && ignored === undefined) {
    findings.warning(
      handler.name,
      `The class's optional @VerifyOwnership finds no id here, so :${parameter} is not checked.`,
    );
  }
  if (!isUnannotated(handler, plan.effective)) return;
  const reach = handler.isWayIn === true ? ', which a client can call with no resolver above it,' : '';
  const route = `${handler.method} ${handler.paths.join(', ')}${reach} has no rule`;
  const fix =
    'Add @Scoped(), @VerifyOwnership or @PreAuthorize, or say that it needs none with @IgnoreOwnership() or @Public().';
  if (options.unannotated === 'fail') findings.problem(handler.name, `${route}.\n${fix}`);
  else
    findings.warning(
      handler.name,
      `${route}${options.unannotated === 'deny' ? ', so every call is denied' : ''}. ${fix}`,
    );
}

/**
 * Warns of a handler that needs a caller but has no guard. One with a rule is safe, since rules hold with no guard too.
 */
function checkGuarded(
  handler: Handler,
  { effective }: MethodPlan,
  runtime: OwnershipRuntime,
  findings: Findings,
): void {
  const isDenied = (runtime.options.unannotated ?? 'warn') !== 'warn' && isUnannotated(handler, effective);
  const isSecured =
    effective.rules.length > 0 || effective.mode === 'Scoped' || effective.callerSource !== undefined;
  if (isSecured || isDenied || !needsCaller(handler, effective) || runtime.guardIsGlobal) return;
  if (hasOwnGuard(handler)) return;
  findings.warning(
    handler.name,
    'No OwnershipGuard covers it, so it answers with no caller. Add @UseGuards(OwnershipGuard), or mark it @Public().',
  );
}

function checkStrategies(
  { name, effective }: MethodPlan,
  { authenticator, problems }: OwnershipRuntime,
): void {
  if (effective.callerSource?.kind !== 'AuthenticateWith') return;
  const { strategies } = effective.callerSource;
  if (strategies.length > 0 && strategies.every((it) => typeof it === 'string'))
    authenticator?.requireStrategies(strategies, name, problems);
  else problems.add(name, '@AuthenticateWith needs the name of at least one Passport strategy.');
}

/** Checks that the handler has an annotation, and that something asks for its caller. */
export function checkWayIn(
  handler: Handler,
  plan: MethodPlan,
  runtime: OwnershipRuntime,
  findings: Findings,
): void {
  checkAnnotated(handler, plan, runtime, findings);
  checkGuarded(handler, plan, runtime, findings);
}

export function checkHandler(
  handler: Handler,
  plan: MethodPlan,
  runtime: OwnershipRuntime,
  findings: Findings,
): void {
  checkWayIn(handler, plan, runtime, findings);
  checkStrategies(plan, runtime);
  checkGuardOrder(handler, plan, runtime, findings);
  checkOutput(handler, plan, runtime, findings);
}
