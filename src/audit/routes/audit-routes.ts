import type { INestApplicationContext } from '@nestjs/common';
import { HandlerDirectory } from '../../guard/handlers/handler-directory.js';
import { markingWaysIn } from '../../guard/handlers/ways-in.js';
import { ClassCoverage } from '../../module/discovery/class-coverage.js';
import { Problems } from '../../support/config-error.js';
import { type AuditedApplication, auditedApplication } from './audited-application.js';
import { type Endpoint, endpointsOf } from './endpoints.js';
import { type Protection, protectionOf } from './handler-protection.js';
import { type RouteStatus, statusOf } from './route-status.js';

/** One path of one handler, with what guards it. */
export interface AuditedRoute {
  /** The HTTP method; `QUERY`, `MUTATION`, `SUBSCRIPTION`, `FIELD` or `REFERENCE`; `WS`; `MESSAGE` or `EVENT`. */
  readonly method: string;
  /** For HTTP, the path with the global prefix and a URI version. Otherwise the field, event or pattern. */
  readonly path: string;
  /** The handler's name, as `Class.method`. */
  readonly handler: string;
  /** How well the route is guarded. `unannotated` and `role-only` are the ones to look at. */
  readonly status: RouteStatus;
  /** The rules and checks that hold, as written. */
  readonly rules: string[];
  /** What explains the status, such as the parameter that no rule reads, or `@IgnoreOwnership`'s reason. */
  readonly reason?: string;
  /** The versions served. It is set only where a header, a media type or an extractor selects the version. */
  readonly versions?: string[];
}

export interface InspectedRoute {
  readonly route: AuditedRoute;
  readonly endpoint: Endpoint;
  readonly protection: Protection;
}

export function inspectRoutes(application: AuditedApplication): InspectedRoute[] {
  const { modules, options } = application;
  // The application's own directory and coverage cache their first answers, so the audit makes new ones.
  const directory = new HandlerDirectory(modules);
  const coverage = new ClassCoverage(modules, directory, options);
  // This call lists the classes, since pointcuts apply only to classes that have been listed.
  coverage.classes();

  const marked = markingWaysIn(modules);
  const problems = new Problems();
  const routes = endpointsOf(application, directory).flatMap((endpoint) => {
    const { handler, path, versions } = endpoint;
    const additions = coverage.additionsFor(handler.prototype, handler.key, handler.transport === 'http');
    const protection = problems.attempt(() =>
      protectionOf(directory.of(handler.prototype).get(handler.key) ?? handler, additions, application),
    );
    if (protection === undefined) return [];
    const { status, ...why } = statusOf({ ...endpoint, handler: marked(handler) }, protection);
    const route: AuditedRoute = {
      method: handler.method,
      path,
      handler: handler.name,
      status,
      rules: [...protection.rules],
      ...why,
      ...(versions.length > 0 ? { versions: [...versions] } : {}),
    };
    return [{ route, endpoint, protection }];
  });
  problems.throwIfAny();
  return routes;
}

/**
 * Every route, resolver, gateway event and message handler, with what guards it. Call it before or after
 * `app.init()`, once the global prefix and versioning are set.
 */
export function auditRoutes(app: Pick<INestApplicationContext, 'get'>): AuditedRoute[] {
  return inspectRoutes(auditedApplication(app)).map(({ route }) => route);
}
