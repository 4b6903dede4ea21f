import type { AuthorizationDenial, AuthorizationDeniedHandler } from '../steps/denial-handler.js';
import { flagDecorator, ruleDecorator, type SecurityDecorator } from './rule-decorator.js';

/** Applies the rules on the returned object's properties, getters and methods, at any depth. */
export function AuthorizeReturnObject(): SecurityDecorator {
  return ruleDecorator({ kind: 'AuthorizeReturnObject' });
}

/** Gives a value in place of a denial. The handler is a function, or a provider with `handleDenied`. */
export function HandleAuthorizationDenied(
  handler:
    | ((denial: AuthorizationDenial) => unknown)
    | (abstract new (...args: never[]) => AuthorizationDeniedHandler),
): SecurityDecorator {
  return flagDecorator({ kind: 'HandleAuthorizationDenied', handler });
}
