import { flagDecorator, type SecurityDecorator } from '../../method-security/decorators/rule-decorator.js';

/** This handler or class needs no ownership check. A caller is still needed, and its own rules still hold. */
export function IgnoreOwnership(reason?: string): SecurityDecorator {
  return flagDecorator({ kind: 'IgnoreOwnership', reason });
}
