import type { AppliedRule, EffectiveRules } from '../../method-security/rules/effective-rules.js';
import type { MethodPlan } from '../../method-security/steps/method-plan.js';
import { type Handler, isEntryPoint } from './handler.js';

export type UnannotatedMode = 'warn' | 'deny' | 'fail';

/** `@AuthorizeReturnObject()` only hides parts of an answer that anyone gets. */
export function decidesWhoMayCall({ declaration }: AppliedRule): boolean {
  return declaration.kind !== 'AuthorizeReturnObject';
}

/** Nobody has decided who may call it. */
export function isUnannotated(
  handler: Handler | undefined,
  { rules, mode, isPublic, ignored }: EffectiveRules,
): boolean {
  return (
    !rules.some(decidesWhoMayCall) &&
    mode !== 'Scoped' &&
    !isPublic &&
    ignored === undefined &&
    (handler === undefined || isEntryPoint(handler))
  );
}

/** The first decorator that only the wrapper can settle, and that an interceptor can therefore skip. */
export function lateRuleOf({ before, after, mask, effective }: MethodPlan): string | undefined {
  const [late] = [...before.filter((step) => !step.guardSettles || mask !== undefined), ...after];
  return late?.declaration.kind ?? (effective.mode === 'Scoped' ? 'Scoped()' : undefined);
}

export function needsCaller(
  handler: Handler | undefined,
  { isPublic, callerSource }: EffectiveRules,
): boolean {
  // The root field has not asked for the credentials that a field resolver's own strategies take.
  return (
    !isPublic && (handler === undefined || isEntryPoint(handler) || callerSource?.kind === 'AuthenticateWith')
  );
}
