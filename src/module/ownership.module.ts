import {
  type DynamicModule,
  type FactoryProvider,
  Module,
  type ModuleMetadata,
  type Provider,
  type Type,
} from '@nestjs/common';
import type { EntitySchema, ObjectLiteral } from 'typeorm';
import { scopedRepositoryProviders } from '../scope/entry/scoped-repository.providers.js';
import { configError } from '../support/config-error.js';
import { OwnershipCoreModule } from './ownership-core.module.js';
import {
  OWNERSHIP_OPTIONS,
  type OwnershipOptions,
  type OwnershipOptionsFactory,
} from './options/ownership-options.js';

/** The argument of `OwnershipModule.forRootAsync`. Give one of `useFactory`, `useClass` and `useExisting`. */
export interface OwnershipAsyncOptions extends Pick<ModuleMetadata, 'imports'> {
  /** Makes the options from the providers that `inject` lists. */
  readonly useFactory?: (...dependencies: never[]) => OwnershipOptions | Promise<OwnershipOptions>;
  /** The providers that `useFactory` takes, in order. */
  readonly inject?: FactoryProvider['inject'];
  /** A class to instantiate, whose `createOwnershipOptions()` gives the options. */
  readonly useClass?: Type<OwnershipOptionsFactory>;
  /** A provider of an imported module, whose `createOwnershipOptions()` gives the options. */
  readonly useExisting?: Type<OwnershipOptionsFactory>;
}

type EntityType = (abstract new (...args: never[]) => ObjectLiteral) | EntitySchema;

function optionsProviders({ useFactory, inject, useClass, useExisting }: OwnershipAsyncOptions): Provider[] {
  if (useFactory !== undefined)
    return [{ provide: OWNERSHIP_OPTIONS, inject, useFactory: useFactory as FactoryProvider['useFactory'] }];
  const factory = useClass ?? useExisting;
  if (factory === undefined)
    throw configError('OwnershipModule.forRootAsync', 'It needs useFactory, useClass or useExisting.');
  const create = (source: Partial<OwnershipOptionsFactory> & { create?(): unknown }): unknown => {
    // `create` is accepted too, since Nest's `ConfigurableModuleBuilder` uses that name.
    if (source.createOwnershipOptions ?? source.create)
      return source.createOwnershipOptions?.() ?? source.create?.();
    throw configError(factory.name, 'It needs a method createOwnershipOptions() that gives the options.');
  };
  return [
    { provide: OWNERSHIP_OPTIONS, inject: [factory], useFactory: create },
    ...(useClass ? [useClass] : []),
  ];
}

@Module({})
class UnregisteredEntitiesModule {}

/** Registers the entities for `autoLoadEntities`. @nestjs/typeorm is imported only here, since it is optional. */
async function typeOrmFeature(
  entities: readonly EntityType[],
  dataSource: string | undefined,
): Promise<DynamicModule> {
  const typeOrm = await import('@nestjs/typeorm').catch(() => undefined);
  return (
    typeOrm?.TypeOrmModule.forFeature([...entities], dataSource) ?? { module: UnregisteredEntitiesModule }
  );
}

/** Import `forRoot` once in the root module, and `forFeature` wherever a `ScopedRepository` is injected. */
@Module({})
export class OwnershipModule {
  /** Sets up authentication, the global guard and the policies. Import it once, in the root module. */
  static forRoot(options: OwnershipOptions = {}): DynamicModule {
    return OwnershipModule.forRootAsync({ useFactory: () => options });
  }

  /** Like `forRoot`, with options that come from other providers, such as `ConfigService`. */
  static forRootAsync(options: OwnershipAsyncOptions): DynamicModule {
    const core = {
      module: OwnershipCoreModule,
      imports: options.imports,
      providers: optionsProviders(options),
    };
    return { module: OwnershipModule, imports: [core] };
  }

  /** Provides a `ScopedRepository` for each entity, for `@InjectScopedRepository`. `@Scoped()` does not need this. */
  static forFeature(entities: readonly EntityType[], dataSource?: string): DynamicModule {
    const providers = scopedRepositoryProviders(entities, dataSource);
    return {
      module: OwnershipModule,
      imports: [typeOrmFeature(entities, dataSource)],
      providers,
      exports: providers,
    };
  }
}
