import type { Provider } from '@nestjs/common';
import { DataSource } from 'typeorm';
import { entityName } from '../../policy/schema/data-sources.js';
import type { Policies } from '../../policy/policies.js';
import type { Problems } from '../../support/config-error.js';
import { sqlProblemMessage } from '../sql/fill-placeholders.js';
import { DataSourceScopes } from './data-source-scopes.js';
import {
  dataSourceName,
  type DataSourceReference,
  getScopedRepositoryToken,
  type ScopedEntity,
} from './inject-scoped-repository.decorator.js';
import { ScopedRepository } from './scoped-repository.js';

interface Provided {
  readonly entity: ScopedEntity;
  readonly name: string;
  readonly dataSource: DataSource;
  readonly policies: Policies;
}

// The details are kept in a property, because Nest's `instrument` option may put a proxy in the repository's place.
const PROVIDED = Symbol.for('nestjs-ownership:provided');

/** The token that @nestjs/typeorm gives a data source. That package is not needed to load this one. */
export function dataSourceToken(name: string): string | typeof DataSource {
  return name === 'default' ? DataSource : `${name}DataSource`;
}

export function scopedRepositoryProviders(
  entities: readonly ScopedEntity[],
  reference?: DataSourceReference,
): Provider[] {
  const name = dataSourceName(reference);
  return entities.map((entity) => ({
    provide: getScopedRepositoryToken(entity, name),
    inject: [DataSourceScopes, dataSourceToken(name)],
    useFactory: (scopes: DataSourceScopes, given: DataSource): object => {
      const { dataSource, policies } = scopes.attach(given);
      const repository = new ScopedRepository(entity, dataSource.manager);
      const provided: Provided = { entity, name, dataSource, policies };
      return Object.defineProperty(repository, PROVIDED, { value: provided });
    },
  }));
}

/** If the provider is a scoped repository, adds to `problems` whatever would keep it from working. */
export function checkScopedRepository(instance: unknown, injected: boolean, problems: Problems): void {
  const found = Object.getOwnPropertyDescriptor(instance ?? {}, PROVIDED)?.value as Provided | undefined;
  if (found === undefined) return;
  const { entity, name, dataSource, policies } = found;
  if (!dataSource.hasMetadata(entity)) {
    problems.add(
      entityName(entity),
      `OwnershipModule.forFeature lists it, but it is not an entity of the data source '${name}'.\n` +
        'List it under entities in TypeOrmModule.forRoot(), or set autoLoadEntities.',
    );
    return;
  }
  const metadata = dataSource.getMetadata(entity);
  const policy = problems.attempt(() => policies.require(metadata));
  if (policy === undefined || !injected) return;
  for (const action of ['read', 'create', 'update', 'delete', 'transfer'] as const) {
    const problem = problems.attempt(() => policy.sqlProblem(action));
    if (problem !== undefined) problems.add(metadata.name, sqlProblemMessage(action, problem));
  }
}
