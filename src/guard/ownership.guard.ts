import { type CanActivate, type ExecutionContext, Inject, Injectable } from '@nestjs/common';
import { andThen } from '../support/maybe-promise.js';
import { shareInstanceCheck } from '../support/process-wide.js';
import type { GuardService } from './guard.service.js';
import { invocationOf } from './transports/invocation.js';

export const GUARD_SERVICE = Symbol.for('nestjs-ownership:GuardService');

/**
 * Identifies the caller, and judges every rule that needs no argument. `OwnershipModule` makes it global. With
 * `globalGuard: false`, place it yourself with `@UseGuards(OwnershipGuard)`.
 */
@Injectable()
export class OwnershipGuard implements CanActivate {
  constructor(@Inject(GUARD_SERVICE) private readonly guardService: GuardService) {}

  /** Gives `true`, or throws the refusal. It never gives `false`. */
  canActivate(context: ExecutionContext): boolean | Promise<boolean> {
    return andThen(this.guardService.guard(invocationOf(context)), () => true);
  }
}
shareInstanceCheck(OwnershipGuard, 'OwnershipGuard');
