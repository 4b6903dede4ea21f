import { ForbiddenException, UnauthorizedException } from '@nestjs/common';
import { shareInstanceCheck } from '../../support/process-wide.js';

// Not enumerable, so a transport that serializes the exception cannot send the reason to the caller.
function hide(exception: Error, property: string, value: string): void {
  Object.defineProperty(exception, property, { value, enumerable: false });
}

/** 403: the caller is known, and a rule was not true. */
export class AccessDeniedException extends ForbiddenException {
  /** For logs. It is never part of the response. */
  declare readonly reason: string;

  constructor(reason = 'access is denied') {
    super();
    hide(this, 'reason', reason);
  }
}
shareInstanceCheck(AccessDeniedException, 'AccessDeniedException');

/** 401: a caller is needed, or the credentials are bad. */
export class AuthenticationRequiredException extends UnauthorizedException {
  /** For logs. It is never part of the response. */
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
