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

/** Give one of `useFactory`, `useClass` and `useExisting`. */
export interface OwnershipAsyncOptions extends Pick<ModuleMetadata, 'imports'> {
  readonly useFactory?: (...dependencies: never[]) => OwnershipOptions | Promise<OwnershipOptions>;
  readonly inject?: FactoryProvider['inject'];
  readonly useClass?: Type<OwnershipOptionsFactory>;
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
    // `create` is the name that Nest's ConfigurableModuleBuilder has taught.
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

/** Registers the entities for `autoLoadEntities`. Loaded late: applications without TypeORM lack the package. */
async function typeOrmFeature(
  entities: readonly EntityType[],
  dataSource: string | undefined,
): Promise<DynamicModule> {
  const typeOrm = await import('@nestjs/typeorm').catch(() => undefined);
  return (
    typeOrm?.TypeOrmModule.forFeature([...entities], dataSource) ?? { module: UnregisteredEntitiesModule }
  );
}

@Module({})
export class OwnershipModule {
  /** Import once, in the root module. */
  static forRoot(options: OwnershipOptions = {}): DynamicModule {
    return OwnershipModule.forRootAsync({ useFactory: () => options });
  }

  static forRootAsync(options: OwnershipAsyncOptions): DynamicModule {
    const core = {
      module: OwnershipCoreModule,
      imports: options.imports,
      providers: optionsProviders(options),
    };
    return { module: OwnershipModule, imports: [core] };
  }

  /** Provides a `ScopedRepository` for each entity. */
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
