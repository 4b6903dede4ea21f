// `permitted(action)` narrows the rows that a repository itself reads. What is joined to them, or loaded for them,
// needs only `read`, even where it is the same entity. So the actions are kept on one alias of a builder.
import type { EntityManager, EntityTarget, ObjectLiteral, Repository } from 'typeorm';
import { configError } from '../../support/config-error.js';
import { scopeOf } from '../scoped-call.js';
import { callMethod, withMembers } from '../typeorm/hooks.js';
import { type Builder, dataSourceIn, type ExpressionMap, mainEntityOf } from '../typeorm/internals.js';

// The key is a string, because TypeORM's `clone` and `extend` do not copy symbols.
const ACTIONS = 'nestjs-ownership:permitted';

const NONE: readonly string[] = [];

function actionsOn(holder: object | undefined): readonly string[] {
  return (holder as { [ACTIONS]?: readonly string[] } | undefined)?.[ACTIONS] ?? NONE;
}

/** The actions that the caller must be permitted on this alias's rows, beside `read`. */
export function actionsRequiredOf({ aliases }: ExpressionMap, alias: string): readonly string[] {
  return actionsOn(aliases.find(({ name }) => name === alias));
}

/**
 * The members with which `permitted` extends a repository. `extend` puts them on a subclass, and the class is all that
 * a later `extend` or `withRepository` keeps.
 */
export function narrowing(repository: Repository<ObjectLiteral>, action: string): object {
  const { metadata, manager } = repository;
  const scope = scopeOf(dataSourceIn(manager));
  const problem = (scope.policyOf(metadata) ?? scope.policies.require(metadata)).actionProblem(action);
  if (problem !== undefined) throw configError(metadata.name, problem);
  return { [ACTIONS]: [...actionsOn(repository), action] };
}

/**
 * Gives a manager whose builders require the repository's actions. TypeORM's finders all start at `createQueryBuilder`.
 */
export function narrowedFor(repository: Repository<ObjectLiteral>, manager: EntityManager): EntityManager {
  const actions = actionsOn(repository);
  if (actions.length === 0) return manager;
  const createQueryBuilder = (...args: unknown[]): unknown => {
    const builder = callMethod(manager, 'createQueryBuilder', args) as Builder;
    if (mainEntityOf(builder) === dataSourceIn(manager).getMetadata(repository.target))
      Object.assign(builder.expressionMap.mainAlias ?? {}, { [ACTIONS]: actions });
    return builder;
  };
  const view: EntityManager = withMembers(manager, {
    createQueryBuilder,
    // `preload` reads through the data source's own manager, so its row is checked with a second query.
    async preload(target: EntityTarget<ObjectLiteral>, given: ObjectLiteral) {
      const row = await manager.preload(target, given);
      const id = row && dataSourceIn(manager).getMetadata(target).getEntityIdMap(row);
      return id && (await view.createQueryBuilder(target, 'row').whereInIds(id).getExists())
        ? row
        : undefined;
    },
  });
  return view;
}
