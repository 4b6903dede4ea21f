import { BadRequestException, type HttpException, NotFoundException } from '@nestjs/common';
import { processWide } from '../../support/process-wide.js';

// The 400s and 404s of `@VerifyOwnership` are remembered, so that sockets and messages can put them into their own
// form. An application's own HTTP exceptions are left to its filters.
const ours = processWide('ownership-failures', () => new WeakSet<object>());

function marked<Failure extends HttpException>(failure: Failure): Failure {
  ours.add(failure);
  return failure;
}

export function badId(message: string): BadRequestException {
  return marked(new BadRequestException(message));
}

/** The answer for a missing row, and under `hideExistence` for someone else's, so that the two look alike. */
export function noSuchRow(): NotFoundException {
  return marked(new NotFoundException());
}

export function isOwnershipFailure(error: unknown): boolean {
  return ours.has(error as object);
}
