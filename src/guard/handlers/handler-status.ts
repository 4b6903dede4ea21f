import type { AppliedRule, EffectiveRules } from '../../method-security/rules/effective-rules.js';
import type { MethodPlan } from '../../method-security/steps/method-plan.js';
import { type Handler, isEntryPoint } from './handler.js';

export type UnannotatedMode = 'warn' | 'deny' | 'fail';

/** Every rule decides who may call, except `@AuthorizeReturnObject()`, which only hides parts of the answer. */
export function decidesWhoMayCall({ declaration }: AppliedRule): boolean {
  return declaration.kind !== 'AuthorizeReturnObject';
}

/** Whether the handler lacks an annotation that it needs: a rule, `@Scoped()`, `@Public()` or `@IgnoreOwnership()`. */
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

/**
 * The first decorator that is judged only when the method is called. An interceptor that answers by itself skips it.
 */
export function lateRuleOf({ before, after, mask, effective }: MethodPlan): string | undefined {
  const [late] = [...before.filter((step) => !step.guardSettles || mask !== undefined), ...after];
  return late?.declaration.kind ?? (effective.mode === 'Scoped' ? 'Scoped()' : undefined);
}

export function needsCaller(
  handler: Handler | undefined,
  { isPublic, callerSource }: EffectiveRules,
): boolean {
  // A field resolver with `@AuthenticateWith` needs a caller, since its root field has not asked for those credentials.
  return (
    !isPublic && (handler === undefined || isEntryPoint(handler) || callerSource?.kind === 'AuthenticateWith')
  );
}
