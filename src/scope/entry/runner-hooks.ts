import { Logger } from '@nestjs/common';
import type { EventEmitter } from 'node:events';
import type { DataSource, QueryRunner } from 'typeorm';
import type { DataSourceScope } from '../data-source-scope.js';
import { redactError } from '../fields/hiding-errors.js';
import { isSwitchedOn, ownStore, scopeOf } from '../scoped-call.js';
import { isPlainTransactionControl, stoppedAtWall, tablesIn, takeApproval } from '../second-wall.js';
import { schemasOf } from '../table-names.js';
import { callMethod, wrapMethod } from '../typeorm/hooks.js';
import { dataSourceIn } from '../typeorm/internals.js';
import { withOwnCallbacks, withOwnListeners } from './driver-events.js';
import { noteSender, withTrustedListeners } from './trusted-listeners.js';

const IS_HOOKED = Symbol('is hooked');

function protectedEntitiesIn(sql: string, parameters: unknown, scope: DataSourceScope): string[] {
  const { protectedTables, dataSource } = scope;
  if (protectedTables.size === 0) return [];
  const tables = [...protectedTables.keys()];
  const database = { type: dataSource.options.type, tables, schemas: () => schemasOf(dataSource) };
  return tablesIn(sql, parameters, database).flatMap((name) => protectedTables.get(name) ?? []);
}

/** Under `scope: 'report'`, warns once for each handler and protected entity that it reaches unscoped. */
function report(sql: string, parameters: unknown, scope: DataSourceScope): void {
  const { served, system, scoping } = ownStore(scope) ?? {};
  if (served === undefined || system || scoping !== undefined) return;
  for (const entity of protectedEntitiesIn(sql, parameters, scope)) {
    const warning = `${served.name}: It reaches ${entity} unscoped. Add @Scoped(), or @RunAsSystem() if it needs every row.`;
    if (!scope.reported.has(warning)) new Logger('Ownership').warn(warning);
    scope.reported.add(warning);
  }
}

/** Gives the error for a statement that may not be sent, and nothing for one that may. */
function refusalOf(runner: QueryRunner, sql: string, parameters: unknown): Error | undefined {
  if (takeApproval(sql, parameters) || isPlainTransactionControl(sql, parameters)) return undefined;
  const scope = scopeOf(dataSourceIn(runner));
  if (isSwitchedOn(scope)) {
    const [entity] = protectedEntitiesIn(sql, parameters, scope);
    return entity === undefined ? undefined : stoppedAtWall(entity);
  }
  if (scope.mode === 'report') report(sql, parameters, scope);
  return undefined;
}

function isMySql(runner: QueryRunner): boolean {
  const { type } = dataSourceIn(runner).options;
  return type === 'mysql' || type === 'mariadb';
}

/** A deferred constraint fails at the commit, which may come after the scope that wrote the row has ended. */
function withRedactedError(runner: QueryRunner, commit: Promise<unknown>): Promise<unknown> {
  const scope = scopeOf(dataSourceIn(runner));
  return commit.catch((error: unknown) => {
    redactError(scope, error);
    throw error;
  });
}

/** `runner`'s `query` or `stream`, behind the second wall. */
function behindWall(runner: QueryRunner, name: 'query' | 'stream'): never {
  const own = Object.hasOwn(runner, name) && { [name]: Reflect.get(runner, name) };
  return function (this: QueryRunner, ...args: unknown[]) {
    const refusal = refusalOf(this, args[0] as string, args[1]);
    if (refusal) return Promise.reject(refusal);
    if (isMySql(this)) noteSender(this, args[1]);
    const holder = own || (Object.getPrototypeOf(runner) as object);
    if (name === 'query') {
      const result = callMethod(holder, name, args, this) as Promise<unknown>;
      return args[0] === 'COMMIT' ? withRedactedError(this, result) : result;
    }
    return (callMethod(holder, name, withOwnCallbacks(args), this) as Promise<EventEmitter>).then(
      withOwnListeners,
    );
  } as never;
}

/** Puts the second wall in front of a runner, and lets the subscribers that it calls start outside the scope. */
export function hookRunner(runner: QueryRunner & { [IS_HOOKED]?: true }): QueryRunner {
  // SQLite's drivers give the same runner every time.
  if (runner[IS_HOOKED]) return runner;
  runner[IS_HOOKED] = true;
  withTrustedListeners(runner.broadcaster);
  runner.query = behindWall(runner, 'query');
  runner.stream = behindWall(runner, 'stream');
  return runner;
}

/**
 * The query cache answers before a statement reaches the second wall. So under a scope, a statement that names a
 * protected table skips the cache, and the wall judges it.
 */
export function hookQueryCache(dataSource: DataSource): void {
  const cache = dataSource.queryResultCache;
  if (cache === undefined) return;
  for (const name of ['getFromCache', 'storeInCache']) {
    wrapMethod(cache, name, (_, proceed, [options]) => {
      const scope = scopeOf(dataSource);
      const [sql = ''] = (options as { query?: string }).query?.split(' -- PARAMETERS: ') ?? [];
      const isStopped = isSwitchedOn(scope) && protectedEntitiesIn(sql, [], scope).length > 0;
      return isStopped ? Promise.resolve(undefined) : proceed();
    });
  }
}
