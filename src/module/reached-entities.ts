import { ModuleRef } from '@nestjs/core';
import type { EntityMetadata, ObjectLiteral, Repository } from 'typeorm';
import { dependenciesOf, instanceOf, type ProviderNode } from '../guard/application-classes.js';

function isRepository(instance: object): instance is Repository<ObjectLiteral> {
  return 'target' in instance && 'manager' in instance && 'findOneBy' in instance;
}

/** A data source, an entity manager, or a way to any provider. */
function leadsAnywhere(instance: object): boolean {
  return 'getRepository' in instance || instance instanceof ModuleRef;
}

/** The entities whose repositories a class depends on, at any depth. `undefined` if it may reach any entity. */
export function reachedEntities(root: ProviderNode): EntityMetadata[] | undefined {
  const entities = new Set<EntityMetadata>();
  const reached = new Set([root]);
  for (const node of reached) {
    const instance = instanceOf(node) ?? {};
    if (leadsAnywhere(instance)) return undefined;
    if (isRepository(instance)) {
      entities.add(instance.metadata);
      // The factory of a repository is given the data source only to make it.
      if (node.inject) continue;
    }
    for (const dependency of dependenciesOf(node)) reached.add(dependency);
  }
  return [...entities];
}
