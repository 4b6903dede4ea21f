import type { HttpException } from '@nestjs/common';
import type { AuthenticationRequest } from '../../authentication/options/authentication-options.js';
import type { RequestPart } from '../../method-security/reflection/nest-metadata.js';

/** What Nest passes to a handler's guards and interceptors, such as `[request, response, next]`. */
export type Incoming = readonly unknown[];

/** All that differs between transports. */
export interface TransportAdapter {
  /** An object that is the same for one call's guard and interceptor, and for no other call. */
  callOf(incoming: Incoming): object;
  /** Calls for which this gives the same object share one authentication. Without it, each call has its own. */
  sessionOf?(incoming: Incoming): object | undefined;
  httpRequestOf(incoming: Incoming): unknown;
  credentialsOf(incoming: Incoming): AuthenticationRequest;
  part(incoming: Incoming, part: RequestPart): unknown;
  /** The refusal in the form that this transport's clients expect. */
  translate(refusal: HttpException, incoming: Incoming): unknown;
  /** Loads what `translate` needs from an optional package. */
  prepare?(): Promise<void>;
}

export function propertyOf(value: unknown, ...path: string[]): unknown {
  return path.reduce(
    (holder, name) =>
      typeof holder === 'object' && holder !== null ? (holder as Record<string, unknown>)[name] : undefined,
    value,
  );
}

export function errorBody(refusal: HttpException): object {
  return { status: 'error', statusCode: refusal.getStatus(), message: refusal.message };
}
