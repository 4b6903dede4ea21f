import type { INestApplicationContext } from '@nestjs/common';
import { ApplicationConfig, ModulesContainer } from '@nestjs/core';
// RoutePathFactory is not public, but @nestjs/swagger relies on it too, and a copy of its logic would drift from the
// router's. test/audit/paths.test.ts compares the results with the routes that Express has.
import { RoutePathFactory } from '@nestjs/core/router/route-path-factory.js';
import { instanceOf, membersOf } from '../../guard/application-classes.js';
import type { OwnershipOptions } from '../../module/options/ownership-options.js';
import { type OwnershipRuntime, RUNTIME } from '../../module/ownership-runtime.js';

/** All that the audit reads. None of it needs a provider to exist. */
export interface AuditedApplication {
  readonly modules: ModulesContainer;
  readonly config: ApplicationConfig;
  readonly paths: Pick<RoutePathFactory, 'create'>;
  readonly options: OwnershipOptions;
}

export function auditedApplication(app: Pick<INestApplicationContext, 'get'>): AuditedApplication {
  if (typeof (app as Partial<INestApplicationContext> | undefined)?.get !== 'function') {
    throw new TypeError('A Nest application is needed, such as the result of await NestFactory.create(…).');
  }
  const modules = app.get(ModulesContainer, { strict: false });
  const config = app.get(ApplicationConfig, { strict: false });
  // The runtime is not fetched with `app.get`, which ends the process when a provider is missing.
  const member = [...membersOf(modules)].find(({ node }) => node.token === RUNTIME);
  const runtime = member && (instanceOf(member.node) as OwnershipRuntime | undefined);
  return { modules, config, paths: new RoutePathFactory(config), options: runtime?.options ?? {} };
}
