import { Logger } from '@nestjs/common';
import type { QueryRunner } from 'typeorm';
import { asTrusted } from '../../authentication/security-store.js';
import type { DataSourceScope } from '../data-source-scope.js';
import { currentCall, isSwitchedOn, ownStore, scopeOf } from '../scoped-call.js';
import { namesIn, stoppedAtWall, takeVoucher } from '../second-wall.js';
import { callMethod, extension, methodsNamed } from '../typeorm/hooks.js';
import { dataSourceIn } from '../typeorm/internals.js';

type Broadcaster = QueryRunner['broadcaster'];

function protectedEntitiesIn(sql: string, { protectedTables, dataSource }: DataSourceScope): string[] {
  if (protectedTables.size === 0) return [];
  const isMySql = ['mysql', 'mariadb'].includes(dataSource.options.type);
  return [...namesIn(sql, isMySql)].flatMap((name) => protectedTables.get(name) ?? []);
}

/** Under `scope: 'report'`, warns once for each handler and protected entity that it reaches unscoped. */
function report(sql: string, scope: DataSourceScope): void {
  const { served, system, scoping } = ownStore(scope) ?? {};
  if (served === undefined || system || scoping !== undefined) return;
  for (const entity of protectedEntitiesIn(sql, scope)) {
    const warning = `${served.name}: It reaches ${entity} unscoped. Add @Scoped(), or @RunAsSystem() if it needs every row.`;
    if (!scope.reported.has(warning)) new Logger('Ownership').warn(warning);
    scope.reported.add(warning);
  }
}

/** The error for a statement that may not be sent. */
function refusalOf(runner: QueryRunner, sql: string, parameters: unknown): Error | undefined {
  if (takeVoucher(sql, parameters)) return undefined;
  const scope = scopeOf(dataSourceIn(runner));
  if (isSwitchedOn(scope)) {
    const [entity] = protectedEntitiesIn(sql, scope);
    return entity === undefined ? undefined : stoppedAtWall(entity);
  }
  if (scope.mode === 'report') report(sql, scope);
  return undefined;
}

const withSecondWall = extension<QueryRunner>((base) =>
  methodsNamed<QueryRunner>(['query', 'stream'], (runner, name, args) => {
    const refusal = refusalOf(runner, args[0] as string, args[1]);
    return refusal ? Promise.reject(refusal) : callMethod(base, name, args, runner);
  }),
);

const withTrustedListeners = extension<Broadcaster>((base) => {
  const events = Object.getOwnPropertyNames(base).filter((name) => /^broadcast\w+Event$/.test(name));
  return methodsNamed<Broadcaster>(events, (broadcaster, name, args) => {
    const scope = scopeOf(dataSourceIn((broadcaster as unknown as { queryRunner: QueryRunner }).queryRunner));
    if (name.includes('Transaction') && currentCall(scope)?.isSilent) return undefined;
    const broadcast = (): unknown => callMethod(base, name, args, broadcaster);
    const isInside = scope.mode !== 'declared' || ownStore(scope)?.scoping === 'scoped';
    return isInside ? asTrusted(broadcast) : broadcast();
  });
});

/** Puts the second wall in front of a runner, and lets the subscribers that it calls start outside the scope. */
export function hookRunner(runner: QueryRunner): QueryRunner {
  withTrustedListeners(runner.broadcaster);
  return withSecondWall(runner);
}
