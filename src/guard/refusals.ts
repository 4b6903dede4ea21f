import { HttpException } from '@nestjs/common';
import { type SecurityStore, securityStorage } from '../authentication/context/security-store.js';
import {
  AccessDeniedException,
  AuthenticationRequiredException,
} from '../authentication/refusals/exceptions.js';
import { isPromise, type MaybePromise } from '../support/maybe-promise.js';
import { transportNamed } from './transports/index.js';
import type { Invocation } from './transports/invocation.js';
import { isOwnershipFailure } from './verify-ownership/ownership-failures.js';

/** Puts this package's refusals into the transport's own form. A handler's other errors are left to its filters. */
export function translateRefusal({ transport, incoming }: Invocation, error: unknown): unknown {
  const isRefusal =
    error instanceof AccessDeniedException ||
    error instanceof AuthenticationRequiredException ||
    isOwnershipFailure(error);
  return isRefusal ? transportNamed(transport).translate(error as HttpException, incoming) : error;
}

/** Runs a check of the guard's in `store`. Any `HttpException`, also one from `identify`, gets the transport's form. */
export function runCheck<T>(
  { transport, incoming }: Invocation,
  store: SecurityStore,
  check: () => MaybePromise<T>,
): MaybePromise<T> {
  const refuse = (error: unknown): never => {
    throw error instanceof HttpException ? transportNamed(transport).translate(error, incoming) : error;
  };
  try {
    const result = securityStorage.run(store, check);
    return isPromise(result) ? result.catch(refuse) : result;
  } catch (error) {
    return refuse(error);
  }
}
