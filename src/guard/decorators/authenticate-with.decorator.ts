import { flagDecorator, type SecurityDecorator } from '../../method-security/decorators/rule-decorator.js';

/**
 * The handler's caller comes from these Passport strategies alone, not from the module's `jwt` or `strategies`.
 * For refresh, log-in and API-key routes.
 */
export function AuthenticateWith(...strategies: readonly (string | readonly string[])[]): SecurityDecorator {
  return flagDecorator({ kind: 'AuthenticateWith', strategies: strategies.flat() });
}
