import { flagDecorator, type SecurityDecorator } from './rule-decorator.js';

/** The options of `@Public()`. */
export interface PublicOptions {
  /** Credentials are not looked at, so a stale token does not block the route. The caller is anonymous. */
  readonly ignoreCredentials?: boolean;
}

/**
 * Lets anonymous callers in. A bad token is still refused, unless `ignoreCredentials` is set. On a method it also lifts
 * the class's rules, but not its `@Scoped()`.
 */
export function Public(options?: PublicOptions): SecurityDecorator {
  return flagDecorator({ kind: 'Public', ignoresCredentials: options?.ignoreCredentials === true });
}

/** Like `@Public()`, but for a base class's routes: a subclass's class-level rules still hold. */
export function CallerOptional(): SecurityDecorator {
  return flagDecorator({ kind: 'CallerOptional' });
}
