import { Scope } from '@nestjs/common';
import { ContextIdFactory, type ModuleRef, type ModulesContainer } from '@nestjs/core';
import { securityStorage } from '../../authentication/context/security-store.js';
import type { ProviderDirectory, ProviderReference } from '../../expression/environment.js';
import { instanceOf, membersOf, type ProviderNode, prototypeOf } from '../../guard/application-classes.js';
import type { Invocation } from '../../guard/transports/invocation.js';
import { injectedContextOf } from '../injected-context.js';

function nameOf({ token }: ProviderNode): string | undefined {
  if (typeof token === 'function') return token.name.charAt(0).toLowerCase() + token.name.slice(1);
  return typeof token === 'string' ? token : undefined;
}

export function isScoped(node: ProviderNode): boolean {
  return node.scope === Scope.TRANSIENT || !node.isDependencyTreeStatic();
}

/** The application's providers, as rules and denial handlers name them. */
export class NestProviderDirectory implements ProviderDirectory {
  private index = new Map<unknown, ProviderNode[]>();
  private indexedCount = 0;

  constructor(
    private readonly modules: ModulesContainer,
    private readonly moduleRef: ModuleRef,
  ) {}

  find(name: string): ProviderReference | string | undefined {
    const nodes = this.nodes().get(name) ?? [];
    // A provider whose token is this very string goes before a class whose name gives it.
    const exact = nodes.filter(({ token }) => token === name);
    const candidates = exact.length > 0 ? exact : nodes;
    const meanings = new Set(
      candidates.map((node): unknown =>
        exact.length > 0 ? (prototypeOf(node) ?? node.instance) : node.token,
      ),
    );
    if (meanings.size > 1)
      return 'several different providers have that name; give the one that is meant a string token of its own';
    return candidates[0] && this.referenceTo(candidates[0]);
  }

  findByType(type: unknown): ProviderReference | undefined {
    const [node] = this.index.get(type) ?? this.nodes().get(type) ?? [];
    return node && this.referenceTo(node);
  }

  names(): string[] {
    return [...this.nodes().keys()].filter((key) => typeof key === 'string');
  }

  /** The providers by token and by name. The index is made anew when `LazyModuleLoader` has added some. */
  private nodes(): Map<unknown, ProviderNode[]> {
    let count = 0;
    for (const { providers } of this.modules.values()) count += providers.size;
    if (count === this.indexedCount) return this.index;
    this.indexedCount = count;
    const index = new Map<unknown, ProviderNode[]>();
    for (const { node, isController } of membersOf(this.modules)) {
      for (const key of isController ? [] : new Set([node.token, nameOf(node) ?? node.token])) {
        index.set(key, [...(index.get(key) ?? []), node]);
      }
    }
    return (this.index = index);
  }

  private referenceTo(node: ProviderNode): ProviderReference {
    if (!isScoped(node))
      return { shape: instanceOf(node) ?? {}, scoped: false, resolve: () => node.instance as object };
    return {
      shape: prototypeOf(node) ?? {},
      scoped: true,
      resolve: ({ request }) => this.resolveInCall(node, request),
    };
  }

  private resolveInCall(node: ProviderNode, request: unknown): Promise<object> {
    const store = securityStorage.getStore();
    const invocation = store?.request === request ? (store?.invocation as Invocation | undefined) : undefined;
    const context = invocation === undefined ? request : injectedContextOf(invocation);
    const holder = invocation?.transport === 'graphql' ? 'req' : 'raw';
    const contextId = ContextIdFactory.getByRequest(context as Record<string, unknown>, [holder]);
    const isDurable = contextId.getParent !== undefined && node.isDependencyTreeDurable();
    if (context !== undefined)
      this.moduleRef.registerRequestByContextId(isDurable ? contextId.payload : context, contextId);
    return this.moduleRef.resolve<object>(node.token, contextId, { strict: false });
  }
}
