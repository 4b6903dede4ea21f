import type { ModulesContainer } from '@nestjs/core';

export type NestModuleNode = ModulesContainer extends Map<string, infer Node> ? Node : never;
export type ProviderNode = NestModuleNode['providers'] extends Map<unknown, infer Node> ? Node : never;

export interface ApplicationMember {
  readonly module: NestModuleNode;
  readonly node: ProviderNode;
  readonly isController: boolean;
}

/** Every controller and provider, with aliases. */
export function* membersOf(modules: ModulesContainer): Generator<ApplicationMember> {
  for (const module of modules.values()) {
    for (const node of module.controllers.values()) yield { module, node, isController: true };
    for (const node of module.providers.values()) yield { module, node, isController: false };
  }
}

/** A provider's one instance, if it exists by now. */
export function instanceOf(node: ProviderNode): object | undefined {
  const instance: unknown = node.instance;
  const isObject = (typeof instance === 'object' && instance !== null) || typeof instance === 'function';
  return isObject ? instance : undefined;
}

/** A factory that has not run yet, or that runs for each request, is assumed to make the class that is its token. */
function promisedBy({ inject, token }: ProviderNode): object | undefined {
  return inject && typeof token === 'function' ? (token.prototype as object | undefined) : undefined;
}

/**
 * The prototype of a provider's instances. For a value or a factory it may be known only once the instance exists. A
 * plain object gives none.
 */
export function prototypeOf(node: ProviderNode): object | undefined {
  const isClass = typeof node.metatype === 'function' && !node.inject;
  const instance = isClass ? undefined : instanceOf(node);
  const prototype = isClass
    ? (node.metatype?.prototype as object | undefined)
    : typeof instance === 'object'
      ? Reflect.getPrototypeOf(instance)
      : promisedBy(node);
  return prototype && Reflect.getPrototypeOf(prototype) !== null ? prototype : undefined;
}

/** What Nest has injected into a controller or provider. */
export function dependenciesOf(node: ProviderNode): ProviderNode[] {
  const properties = node.getPropertiesMetadata() as { wrapper: ProviderNode }[] | undefined;
  const parameters = node.getCtorMetadata() as (ProviderNode | undefined)[] | undefined;
  return [...(parameters ?? []), ...(properties ?? []).map(({ wrapper }) => wrapper)].filter(
    (it) => it !== undefined,
  );
}
