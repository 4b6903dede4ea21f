// Nest runs guards and interceptors for field resolvers either all or not at all, and by default not at all. So the
// resolvers that it makes are wrapped. test/guard/nest-internals.test.ts pins this use of Nest's internals.
import { createParamDecorator, type ExecutionContext } from '@nestjs/common';
import type { ExternalContextCreator } from '@nestjs/core';
import { securityStorage } from '../../authentication/context/security-store.js';
import { bindingsOf } from '../../method-security/reflection/nest-metadata.js';
import { andThen, type MaybePromise } from '../../support/maybe-promise.js';
import type { GuardService } from '../guard.service.js';
import type { Handler } from '../handlers/handler.js';
import { translateRefusal } from '../refusals.js';
import type { Incoming } from '../transports/transport.js';

type Create = (...args: Parameters<ExternalContextCreator['create']>) => (...incoming: unknown[]) => unknown;

/** Gives every resolver of this application a store, and takes field resolvers through the guard. */
export function openResolvers(creator: ExternalContextCreator, guardService: GuardService): void {
  const create = creator.create.bind(creator) as Create;
  (creator as { create: Create }).create = (...args) => {
    const [instance, method, name, , , , , enhancers, transport] = args;
    const resolve = create(...args);
    if (transport !== 'graphql' || name === '__resolveType') return resolve;

    const prototype = Object.getPrototypeOf(instance) as object;
    const guarded = <T>(incoming: Incoming, work: () => MaybePromise<T>): MaybePromise<T> =>
      enhancers?.guards === false
        ? andThen(guardService.guardIfPlaced({ transport, incoming, prototype, method }), work)
        : work();
    // The wrappers are async, since a refusal that is thrown synchronously would fail every reference of an `_entities`
    // field.
    if (enhancers?.interceptors !== false)
      return async (...incoming) =>
        await guardService.open(transport, incoming, () => guarded(incoming, () => resolve(...incoming)));

    return async (...incoming) => {
      const invocation = { transport, incoming, prototype, method };
      try {
        const entered = guarded(incoming, () =>
          guardService.enter(invocation, guardService.routes.of(invocation)),
        );
        return await andThen(entered, (store) => securityStorage.run(store, resolve, ...incoming));
      } catch (error) {
        throw translateRefusal(invocation, error);
      }
    };
  };
}

const RawArgument = createParamDecorator((index: number, context: ExecutionContext): unknown =>
  context.getArgByIndex(index),
);
const RESOLVER_ARGUMENTS: Readonly<Record<string, number>> = { FIELD: 4, REFERENCE: 3 };

/**
 * Nest calls a field or reference resolver with no decorated parameter directly, past every wrapper. So its parameters
 * get decorators that pass the same arguments.
 */
export function keepOffFastPath({ prototype, key, method }: Handler): void {
  const count = RESOLVER_ARGUMENTS[method];
  if (count === undefined || bindingsOf(prototype, key).length > 0) return;
  for (let index = 0; index < count; index++) RawArgument(index)(prototype, key, index);
}
