import { flagDecorator, type SecurityDecorator } from '../../method-security/decorators/rule-decorator.js';

/**
 * Says that a handler or a class needs no ownership check, which counts as its annotation. A caller is still needed,
 * and its own rules still hold. The audit shows `reason`.
 */
export function IgnoreOwnership(reason?: string): SecurityDecorator {
  return flagDecorator({ kind: 'IgnoreOwnership', reason });
}
