import type { DataSource, EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import type { RelationMetadata } from '../../policy/schema/column-type.js';
import { forEachLoaded, noteScopedList } from '../../policy/rule/scoped-lists.js';
import { withOuterJoins } from '../reads/outer-joins.js';
import { callOn, currentCall, inCall, isScoped, scopeOf } from '../scoped-call.js';
import { withMembers, wrapMethod } from '../typeorm/hooks.js';
import { type Builder, dataSourceIn, moveTo } from '../typeorm/internals.js';
import { firstWall } from './first-wall.js';

type Loader = DataSource['relationLoader'];

const STAYS_SCOPED = Symbol('stays scoped');

/** Gives a relation loader that is scoped whoever calls it, also after the scope has ended. */
function scopedLoader(dataSource: DataSource): Loader {
  return moveTo(withMembers(dataSource.relationLoader, { [STAYS_SCOPED]: true }), dataSource);
}

/**
 * A lazy relation's getter calls `then` on the load, and once more on the result of that. Nobody handles the last
 * promise, so a failed load would end the process even though the caller catches the error.
 */
function withoutUnhandledRejection<T>(promise: Promise<T>, depth = 2): Promise<T> {
  if (depth === 0) {
    promise.catch(() => {});
    return promise;
  }
  const then = (...handlers: Parameters<Promise<T>['then']>): unknown => {
    Reflect.deleteProperty(promise, 'then');
    return withoutUnhandledRejection(promise.then(...handlers), depth - 1);
  };
  return Object.defineProperty(promise, 'then', { value: then, configurable: true });
}

async function loadScoped(
  dataSource: DataSource,
  relation: RelationMetadata,
  row: ObjectLiteral,
  load: () => unknown,
): Promise<unknown> {
  try {
    const related = (await inCall(callOn(dataSource), load)) as unknown[];
    noteScopedList(relation, row, related);
    return related;
  } catch (error) {
    // TypeORM keeps the failed promise, and would give the same failure even once there is a caller.
    Reflect.deleteProperty(row, `__promise_${relation.propertyName}__`);
    throw error;
  }
}

export function hookLazyRelations(dataSource: DataSource): void {
  const loader = dataSource.relationLoader;
  const isScopedLoader = (self: Loader): boolean => STAYS_SCOPED in self || isScoped(dataSourceIn(self));

  wrapMethod(loader, 'enableLazyLoad', (self, proceed, [relation, row, runner]) => {
    if (STAYS_SCOPED in self || !isScoped(dataSource)) return proceed();
    const source = currentCall(scopeOf(dataSource))?.dataSource ?? dataSource;
    scopedLoader(source).enableLazyLoad(relation as RelationMetadata, row as ObjectLiteral, runner as never);
    return undefined;
  });
  wrapMethod(loader, 'load', (self, proceed, [relation, row]) =>
    isScopedLoader(self)
      ? withoutUnhandledRejection(
          loadScoped(dataSourceIn(self), relation as RelationMetadata, row as ObjectLiteral, proceed),
        )
      : proceed(),
  );
  if ('applyEagerRelations' in loader) {
    wrapMethod(loader, 'applyEagerRelations', (self, proceed, [builder]) =>
      firstWall.isOn && isScopedLoader(self) ? withOuterJoins(builder as Builder, proceed) : proceed(),
    );
  }
}

/** Makes the lazy relations of these rows, and of the related rows that they hold, load through the scope. */
export function keepLazyRelationsScoped(
  dataSource: DataSource,
  metadata: EntityMetadata,
  rows: readonly unknown[],
  runner?: QueryRunner,
): void {
  let loader: Loader | undefined;
  forEachLoaded(metadata, rows, (relation, row) => {
    // TypeORM puts the getter on the row itself, also for a relation in an embedded object. A plain object has
    // no getter to replace, and what it holds under that name is the application's own value.
    if (!relation.isLazy || !(relation.propertyName in row)) return;
    const own = Object.getOwnPropertyDescriptor(row, relation.propertyName);
    const hasGetter = own === undefined ? Object.isExtensible(row) : own.get && own.configurable;
    if (hasGetter) (loader ??= scopedLoader(dataSource)).enableLazyLoad(relation, row, runner);
  });
}
