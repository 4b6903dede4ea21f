import type { EntityManager, EntityMetadata, EntityTarget, ObjectLiteral } from 'typeorm';
import { rejecting } from '../../support/maybe-promise.js';
import { checkCriteria, checkFindWhere, refusesAbsentValues } from '../sql/where-values.js';
import { callOn, isScoped } from '../scoped-call.js';
import { callMethod, extension, methodsNamed } from '../typeorm/hooks.js';
import { dataSourceIn } from '../typeorm/internals.js';
import { writeEntities } from '../writes/entities/entity-writes.js';
import { entitiesIn, ENTITY_WRITES, type EntityWrite } from '../writes/entities/reached-objects.js';
import { firstWall } from './first-wall.js';
import { keepLazyRelationsScoped } from './lazy-relations.js';

const BY_WHERE = ['findBy', 'findOneBy', 'findAndCountBy', 'countBy', 'existsBy'];
const BY_CRITERIA = ['update', 'delete', 'softDelete', 'restore', 'increment', 'decrement'];

function entityAt(manager: EntityManager, target: unknown): EntityMetadata {
  return dataSourceIn(manager).getMetadata(target as EntityTarget<ObjectLiteral>);
}

/**
 * Hooks the methods of an `EntityManager` that a scoped builder alone cannot cover, because they do something before or
 * after they make one.
 */
export const hookManager = extension<EntityManager>((base) => {
  const whenScoped = (
    names: readonly string[],
    scoped: (manager: EntityManager, name: string, args: unknown[], proceed: () => unknown) => unknown,
  ): object =>
    methodsNamed<EntityManager>(names, (manager, name, args) => {
      const proceed = (): unknown => callMethod(base, name, args, manager);
      return firstWall.isOn && isScoped(dataSourceIn(manager))
        ? scoped(manager, name, args, proceed)
        : proceed();
    });

  return {
    // `undefined` and `null` are checked here, since TypeORM may drop them before a builder gets the condition.
    ...whenScoped([...BY_WHERE, ...BY_CRITERIA], (manager, name, [target, where], proceed) =>
      rejecting(() => {
        const metadata = entityAt(manager, target);
        if (refusesAbsentValues(dataSourceIn(manager), metadata))
          (BY_WHERE.includes(name) ? checkFindWhere : checkCriteria)(metadata, where);
        return proceed();
      }),
    ),

    ...whenScoped(ENTITY_WRITES, async (manager, name, args) => {
      const dataSource = dataSourceIn(manager);
      const persist = (self: EntityManager): unknown => callMethod(base, name, args, self);
      const given = entitiesIn(dataSource, args);
      const result = await writeEntities(callOn(dataSource), manager, name as EntityWrite, given, persist);
      for (const { metadata, entity } of given)
        keepLazyRelationsScoped(dataSource, metadata, [entity], manager.queryRunner);
      return result;
    }),

    // An object that was made with `new` has lazy relations that would load unscoped.
    ...whenScoped(['create', 'merge'], (manager, _name, [target], proceed) => {
      const result = proceed();
      keepLazyRelationsScoped(
        dataSourceIn(manager),
        entityAt(manager, target),
        Array.isArray(result) ? result : [result],
        manager.queryRunner,
      );
      return result;
    }),
  };
});
