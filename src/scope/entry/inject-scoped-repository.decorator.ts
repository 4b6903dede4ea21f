import { Inject } from '@nestjs/common';
import type { DataSource, DataSourceOptions, EntitySchema } from 'typeorm';
import { entityName } from '../../policy/schema/data-sources.js';
import { configError } from '../../support/config-error.js';
import { processWide } from '../../support/process-wide.js';

/** An entity class or an `EntitySchema`. */
export type ScopedEntity = (abstract new (...args: never[]) => object) | EntitySchema;

/** A data source's name, or something that has it, as in `@InjectRepository`. */
export type DataSourceReference = string | DataSource | DataSourceOptions | { readonly name?: string };

const tokens = processWide('repository-tokens', () => new WeakMap<object, Map<string, symbol>>());

export function dataSourceName(dataSource: DataSourceReference = 'default'): string {
  return (typeof dataSource === 'string' ? dataSource : (dataSource as { name?: string }).name) || 'default';
}

/**
 * The token under which `OwnershipModule.forFeature` provides an entity's `ScopedRepository`. Use it in a factory's
 * `inject`, or to override the provider in a test.
 */
export function getScopedRepositoryToken(entity: ScopedEntity, dataSource?: DataSourceReference): symbol {
  if ((entity as ScopedEntity | undefined) === undefined) {
    throw configError(
      'ScopedRepository',
      'the entity is undefined.\nLook for a cycle among the imports of its file.',
    );
  }
  const name = dataSourceName(dataSource);
  // A schema and the class that it describes are one entity.
  const key = typeof entity === 'function' ? entity : (entity.options.target ?? entity);
  let byDataSource = tokens.get(key);
  if (byDataSource === undefined) tokens.set(key, (byDataSource = new Map<string, symbol>()));
  let token = byDataSource.get(name);
  if (token === undefined) {
    // Nest prints the symbol's description when the provider is missing, so the description names the fix.
    const args = `[${entityName(entity)}]${name === 'default' ? '' : `, '${name}'`}`;
    byDataSource.set(name, (token = Symbol(`ScopedRepository from OwnershipModule.forFeature(${args})`)));
  }
  return token;
}

/**
 * Injects the `ScopedRepository` of an entity that `OwnershipModule.forFeature` lists. Name the data source if it is
 * not the default one.
 */
export function InjectScopedRepository(
  entity: ScopedEntity,
  dataSource?: DataSourceReference,
): PropertyDecorator & ParameterDecorator {
  return Inject(getScopedRepositoryToken(entity, dataSource));
}
