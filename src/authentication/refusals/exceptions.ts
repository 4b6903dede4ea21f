import { ForbiddenException, UnauthorizedException } from '@nestjs/common';
import { shareInstanceCheck } from '../../support/process-wide.js';

// The property is not enumerable, so a transport that serializes the exception cannot send it to the caller.
function hide(exception: Error, property: string, value: string): void {
  Object.defineProperty(exception, property, { value, enumerable: false });
}

/** The 403 for a caller who is known, but whom a rule or a policy does not permit. */
export class AccessDeniedException extends ForbiddenException {
  /** Why access was denied. It is for logs, and is never part of the response. */
  declare readonly reason: string;

  constructor(reason = 'access is denied') {
    super();
    hide(this, 'reason', reason);
  }
}
shareInstanceCheck(AccessDeniedException, 'AccessDeniedException');

/** The 401 for a call that needs a caller and has none, or whose credentials are bad. */
export class AuthenticationRequiredException extends UnauthorizedException {
  /** Why the call was refused. It is for logs, and is never part of the response. */
  declare readonly reason: string;
  /** The value of the `WWW-Authenticate` header. */
  declare readonly challenge: string;

  constructor(reason = 'a caller is needed', challenge = 'Bearer') {
    super();
    hide(this, 'reason', reason);
    hide(this, 'challenge', challenge);
  }
}
shareInstanceCheck(AuthenticationRequiredException, 'AuthenticationRequiredException');
