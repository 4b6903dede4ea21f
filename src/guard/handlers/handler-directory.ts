import type { ModulesContainer } from '@nestjs/core';
import { methodKeysOf, methodOf } from '../../method-security/reflection/class-members.js';
import type { MemberKey } from '../../method-security/reflection/declarations.js';
import { metadataOf, NEST_KEYS, transportsOf } from '../../method-security/reflection/nest-metadata.js';
import { membersOf, type NestModuleNode, prototypeOf } from '../application-classes.js';
import { describeHandler, type Handler } from './handler.js';

interface ClassHandlers {
  readonly byKey: ReadonlyMap<MemberKey, Handler>;
  readonly every: readonly Handler[];
}

/** The handlers of one application. It reads metadata only, so it needs no provider to exist. */
export class HandlerDirectory {
  private readonly byClass = new WeakMap<object, ClassHandlers>();
  private readonly keysByFunction = new WeakMap<object, Map<object, MemberKey>>();
  private modulesByController: Map<object, NestModuleNode[]> | undefined;

  constructor(private readonly modules: ModulesContainer) {}

  all(): Handler[] {
    const found = new Set<Handler>();
    for (const { node, isController } of membersOf(this.modules)) {
      const prototype = prototypeOf(node);
      for (const handler of prototype ? this.everyOf(prototype) : []) {
        // Nest looks for routes and patterns in controllers only, and for the rest in providers.
        if (isController === (handler.transport === 'http' || handler.transport === 'rpc'))
          found.add(handler);
      }
    }
    return [...found];
  }

  /**
   * A class's handlers by method. One that serves several transports is described for the first, on which its rules are
   * resolved.
   */
  of(prototype: object): ReadonlyMap<MemberKey, Handler> {
    return this.describe(prototype).byKey;
  }

  /** A class's handlers, with a method that serves several transports listed once for each. */
  everyOf(prototype: object): readonly Handler[] {
    return this.describe(prototype).every;
  }

  /** The name under which a class has the function that Nest reports as the handler. */
  keyOf(prototype: object, method: { readonly name: string }): MemberKey {
    let keys = this.keysByFunction.get(prototype);
    if (keys === undefined) {
      keys = new Map(methodKeysOf(prototype).map((key) => [methodOf(prototype, key) as object, key]));
      this.keysByFunction.set(prototype, keys);
    }
    return keys.get(method) ?? method.name.replace(/^(bound )+/, '');
  }

  /** The prefix that `RouterModule` gives a module. */
  modulePathOf({ metatype }: NestModuleNode): string {
    const forThisApplication = metadataOf<string>(
      NEST_KEYS.modulePath + this.modules.applicationId,
      metatype,
    );
    return forThisApplication ?? metadataOf<string>(NEST_KEYS.modulePath, metatype) ?? '';
  }

  private describe(prototype: object): ClassHandlers {
    let handlers = this.byClass.get(prototype);
    if (handlers === undefined) {
      const modulePaths = this.modulePathsOf(prototype);
      const byKey = new Map<MemberKey, Handler>();
      const every = methodKeysOf(prototype).flatMap((key) =>
        transportsOf(prototype, key).map((transport) =>
          describeHandler(prototype, key, transport, modulePaths),
        ),
      );
      for (const handler of every) if (!byKey.has(handler.key)) byKey.set(handler.key, handler);
      this.byClass.set(prototype, (handlers = { byKey, every }));
    }
    return handlers;
  }

  private modulePathsOf(prototype: object): string[] {
    if (this.modulesByController === undefined) {
      this.modulesByController = new Map();
      for (const { module, node, isController } of membersOf(this.modules)) {
        const key = isController ? prototypeOf(node) : undefined;
        if (key) this.modulesByController.set(key, [...(this.modulesByController.get(key) ?? []), module]);
      }
    }
    return this.modulesByController.get(prototype)?.map((module) => this.modulePathOf(module)) ?? [''];
  }
}
