// The audit must call an options factory without starting the application. A factory often injects a service only to
// call it later, in `identify`. So every dependency is a stand-in at first; one that is touched is made, and the work
// starts over. test/cli/audit.test.ts pins Nest's metadata keys and provider records.
import type { ModulesContainer } from '@nestjs/core';
import type { NestModuleNode, ProviderNode } from '../../guard/application-classes.js';
import { metadataOf } from '../../method-security/reflection/nest-metadata.js';

const DATABASE_MODULES = ['TypeOrmCoreModule', 'TypeOrmModule'];
const CONFIG_MODULE = 'ConfigModule';

/**
 * A stand-in for the database. It allows calls such as `getRepository()`, but throws when a result is awaited or read.
 */
function absentDatabase(): unknown {
  const proxy: unknown = new Proxy(() => undefined, {
    apply: () => proxy,
    get: (_target, key) => {
      if (key === 'then' || typeof key === 'symbol') throw new Error('they are read from the database');
      return proxy;
    },
  });
  return proxy;
}

function findProvider(start: NestModuleNode | undefined, dependency: unknown): ProviderNode | undefined {
  const { forwardRef, token = dependency } = (typeof dependency === 'object' ? (dependency ?? {}) : {}) as {
    forwardRef?: () => unknown;
    token?: unknown;
  };
  const wanted = (forwardRef?.() ?? token) as ProviderNode['token'];
  const visible = new Set(start ? [start] : []);
  for (const module of visible) {
    const node = module.providers.get(wanted);
    if (node !== undefined && (module === start || module.exports.has(wanted))) return node;
    for (const imported of module.imports)
      if (module === start || module.exports.has(imported.metatype)) visible.add(imported);
  }
  return undefined;
}

/** Makes only those providers that are really used, and runs no lifecycle hook. */
export class LazyProviders {
  private readonly made = new Map<ProviderNode, unknown>();
  private readonly started = new Set<ProviderNode>();
  private readonly touched = new Set<ProviderNode>();
  private hasLoadedConfig = false;

  constructor(private readonly modules: ModulesContainer) {}

  /** Runs `work`, makes the providers whose stand-ins it touched, and repeats until it touches none. */
  async settle<T>(work: () => T): Promise<Awaited<T>> {
    for (;;) {
      try {
        const result = await work();
        // The work may have caught what a stand-in threw.
        if (this.touched.size === 0) return result;
      } catch (error) {
        if (this.touched.size === 0) throw error;
      }
      const needed = [...this.touched];
      this.touched.clear();
      for (const node of needed) await this.make(node);
    }
  }

  /** Calls the provider's factory or constructor. `omitted` dependencies are passed as `undefined`. */
  create(node: ProviderNode, omitted: readonly ProviderNode[] = []): unknown {
    const valueFor = (dependency: unknown): unknown => {
      const found = findProvider(node.host, dependency);
      return found === undefined || omitted.includes(found) ? undefined : this.valueOf(found);
    };
    if (node.inject) return (node.metatype as (...args: unknown[]) => unknown)(...node.inject.map(valueFor));

    const type = node.metatype as new (...args: unknown[]) => Record<string, unknown>;
    const dependencies = [...(metadataOf<unknown[]>('design:paramtypes', type) ?? [])];
    const injected = metadataOf<{ index: number; param: unknown }[]>('self:paramtypes', type) ?? [];
    for (const { index, param } of injected) dependencies[index] = param;
    const instance = new type(...dependencies.map(valueFor));
    const properties = metadataOf<{ key: string; type: unknown }[]>('self:properties_metadata', type) ?? [];
    for (const property of properties) instance[property.key] = valueFor(property.type);
    return instance;
  }

  /** The factories among a provider's dependencies that nothing has touched. */
  unmadeFactoriesOf(node: ProviderNode): ProviderNode[] {
    return (node.inject ?? [])
      .flatMap((dependency) => findProvider(node.host, dependency) ?? [])
      .filter((it) => it.inject && !this.made.has(it) && !DATABASE_MODULES.includes(it.host?.name ?? ''));
  }

  async make(node: ProviderNode): Promise<void> {
    if (this.made.has(node)) return;
    if (this.started.has(node)) throw new Error(`${String(node.name)} depends on itself`);
    this.started.add(node);
    this.made.set(
      node,
      await this.settle((): unknown => (node.metatype ? this.create(node) : node.instance)),
    );
    if (node.host?.name === CONFIG_MODULE && typeof node.token === 'function') await this.loadConfig();
  }

  /** Makes the factories of `@nestjs/config`, which fill `ConfigService` although it does not depend on them. */
  private async loadConfig(): Promise<void> {
    if (this.hasLoadedConfig) return;
    this.hasLoadedConfig = true;
    const nodes = [...this.modules.values()].flatMap(({ name, providers }) =>
      name === CONFIG_MODULE ? [...providers.values()] : [],
    );
    for (const node of nodes) if (node.inject && !this.started.has(node)) await this.make(node);
  }

  private valueOf(node: ProviderNode): unknown {
    if (this.made.has(node)) return this.made.get(node);
    if (DATABASE_MODULES.includes(node.host?.name ?? '')) return absentDatabase();
    if (!node.metatype && !(node.instance instanceof Promise)) return node.instance;
    const real = (): never => {
      if (this.made.has(node)) return this.made.get(node) as never;
      this.touched.add(node);
      throw new Error(`${String(node.name)} is not made yet`);
    };
    return new Proxy(() => undefined, {
      apply: (_target, self, args) => Reflect.apply<unknown, unknown[], unknown>(real(), self, args),
      get: (_target, key) => {
        const value: unknown = real()[key];
        return typeof value === 'function' ? (value.bind(real()) as unknown) : value;
      },
      set: (_target, key, value) => Reflect.set(real(), key, value),
      has: (_target, key) => Reflect.has(real(), key),
      ownKeys: () => Reflect.ownKeys(real()),
      getOwnPropertyDescriptor: (_target, key) => {
        const descriptor = Reflect.getOwnPropertyDescriptor(real(), key);
        return descriptor && { ...descriptor, configurable: true };
      },
    });
  }
}
