import type { ExecutionContext } from '@nestjs/common';
import type { Incoming } from './transport.js';

/** One call of a handler, as Nest presents it before the handler runs. */
export interface Invocation {
  readonly transport: string;
  readonly incoming: Incoming;
  readonly prototype: object;
  readonly method: { readonly name: string };
}

export function invocationOf(context: ExecutionContext): Invocation {
  return {
    transport: context.getType<string>(),
    incoming: context.getArgs<unknown[]>(),
    prototype: context.getClass().prototype as object,
    method: context.getHandler(),
  };
}
