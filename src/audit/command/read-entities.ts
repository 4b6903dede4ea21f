// TypeORM builds its metadata only as it connects, and @nestjs/typeorm does not export what `forFeature` lists. So this
// file uses the internals of both. test/cli/audit.test.ts fails if they move.
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import type { ModulesContainer } from '@nestjs/core';
import type { DataSourceOptions, EntityMetadata } from 'typeorm';
import type { NestModuleNode } from '../../guard/application-classes.js';
import { CommandError, messageOf } from './command-line.js';
import { LazyProviders } from './lazy-providers.js';
import { stalled } from './read-options.js';
import { exportsOf } from './root-module.js';

type TypeOrm = typeof import('typeorm') & typeof import('typeorm/connection/ConnectionMetadataBuilder.js');
type Entities = Parameters<InstanceType<TypeOrm['ConnectionMetadataBuilder']>['buildEntityMetadatas']>[0];

function resolveFrom(path: string, name: string): string {
  try {
    return createRequire(path).resolve(name);
  } catch {
    throw new CommandError(`${name} cannot be found from ${path}. Install the application's dependencies.`);
  }
}

async function listedByForFeature(path: string): Promise<Entities> {
  const folder = dirname(resolveFrom(path, '@nestjs/typeorm'));
  // The entry point of @nestjs/typeorm is beside dist in version 11, and inside it in 12.
  const file = ['.', 'dist']
    .map((part) => join(folder, part, 'entities-metadata.storage.js'))
    .find(existsSync);
  if (file === undefined)
    throw new CommandError('This version of @nestjs/typeorm lists its entities in an unknown way.');
  const { EntitiesMetadataStorage } = await exportsOf(file);
  return [...(EntitiesMetadataStorage as { storage: Map<string, Entities> }).storage.values()].flat();
}

async function listedInOptions(providers: LazyProviders, module: NestModuleNode): Promise<Entities> {
  const node = module.providers.get('TypeOrmModuleOptions');
  if (node === undefined) throw new Error('this version of @nestjs/typeorm provides them in an unknown way');
  // A `useClass` factory is a provider of TypeORM's own module, so it is made here or it would get a stand-in.
  for (const token of node.inject ?? []) {
    const factory = module.providers.get(token as string);
    if (factory !== undefined) await providers.make(factory);
  }
  const options = await providers.settle((): unknown =>
    node.metatype ? providers.create(node) : node.instance,
  );
  return Object.values<Entities[number]>((options as DataSourceOptions | undefined)?.entities ?? []);
}

/** The entity classes that the module's files load, and the schemas and file patterns that TypeOrmModule is given. */
export async function readEntities(
  path: string,
  modules: ModulesContainer,
  skipOptions: boolean,
  connectionAttempt: Promise<void>,
): Promise<EntityMetadata[]> {
  // The application's own copy of TypeORM is used, since the entities' decorators have written to that one.
  const typeOrm = {
    ...(await exportsOf(resolveFrom(path, 'typeorm'))),
    ...(await exportsOf(resolveFrom(path, 'typeorm/connection/ConnectionMetadataBuilder.js'))),
  } as TypeOrm;
  const roots = [...modules.values()].filter(({ name }) => name === 'TypeOrmCoreModule');
  const listed = roots.length > 0 ? await listedByForFeature(path) : [];
  const providers = new LazyProviders(modules);
  for (const root of skipOptions ? [] : roots) {
    const reading = Promise.race([listedInOptions(providers, root), stalled(connectionAttempt)]);
    const entities = await reading.catch((error: unknown) => {
      throw new CommandError(
        `The options of TypeOrmModule.forRootAsync could not be read: ${messageOf(error)}\n` +
          'Set what the factory needs, or pass --skip-options to list only the entities that the module loads.',
      );
    });
    listed.push(...entities);
  }
  const loaded = typeOrm.getMetadataArgsStorage().tables.map(({ target }) => target);
  const entities = [...new Set([...listed, ...loaded.filter((target) => typeof target === 'function')])];
  // Policies read the same on every database. This data source never connects, so it needs no real driver.
  const dataSource = new typeOrm.DataSource({ type: 'postgres', driver: {}, nativeDriver: {}, entities });
  return new typeOrm.ConnectionMetadataBuilder(dataSource).buildEntityMetadatas(entities);
}
