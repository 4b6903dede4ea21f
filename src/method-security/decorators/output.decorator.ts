import type { AuthorizationDenial, AuthorizationDeniedHandler } from '../steps/denial-handler.js';
import { flagDecorator, ruleDecorator, type SecurityDecorator } from './rule-decorator.js';

/**
 * Returns a copy of the result in which the rules on its properties, getters and methods are applied, at any depth. A
 * denied property is left out, or masked by its `@HandleAuthorizationDenied`. Such rules hold nowhere else.
 */
export function AuthorizeReturnObject(): SecurityDecorator {
  return ruleDecorator({ kind: 'AuthorizeReturnObject' });
}

/**
 * Gives a value in place of a denial, on a method or a property: `@HandleAuthorizationDenied(() => '***')`. The handler
 * is a function, or a provider class with `handleDenied`.
 */
export function HandleAuthorizationDenied(
  handler:
    | ((denial: AuthorizationDenial) => unknown)
    | (abstract new (...args: never[]) => AuthorizationDeniedHandler),
): SecurityDecorator {
  return flagDecorator({ kind: 'HandleAuthorizationDenied', handler });
}
