import { BadRequestException, type HttpException, NotFoundException } from '@nestjs/common';
import { processWide } from '../../support/process-wide.js';

// Other transports translate these, and leave an application's own HTTP exceptions to its filters.
const ours = processWide('ownership-failures', () => new WeakSet<object>());

function marked<Failure extends HttpException>(failure: Failure): Failure {
  ours.add(failure);
  return failure;
}

export function badId(message: string): BadRequestException {
  return marked(new BadRequestException(message));
}

/** The same for no row and for a hidden one. */
export function noSuchRow(): NotFoundException {
  return marked(new NotFoundException());
}

export function isOwnershipFailure(error: unknown): boolean {
  return ours.has(error as object);
}
