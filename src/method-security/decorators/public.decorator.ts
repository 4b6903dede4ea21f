import { flagDecorator, type SecurityDecorator } from './rule-decorator.js';

export interface PublicOptions {
  /** Credentials are not looked at, so a stale token does not block the route. The caller is anonymous. */
  readonly ignoreCredentials?: boolean;
}

/** No caller is needed, though a bad token is still refused. On a method it also lifts the class's rules. */
export function Public(options?: PublicOptions): SecurityDecorator {
  return flagDecorator({ kind: 'Public', ignoresCredentials: options?.ignoreCredentials === true });
}

/** For base classes: no caller is needed, but a subclass's rules still hold. */
export function CallerOptional(): SecurityDecorator {
  return flagDecorator({ kind: 'CallerOptional' });
}
