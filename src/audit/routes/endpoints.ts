import { type RequestMethod, VersioningType } from '@nestjs/common';
import { membersOf, prototypeOf } from '../../guard/application-classes.js';
import type { HandlerDirectory } from '../../guard/handlers/handler-directory.js';
import { type Handler, parametersIn } from '../../guard/handlers/handler.js';
import { classOf, methodOf } from '../../method-security/reflection/class-members.js';
import { metadataOf, NEST_KEYS } from '../../method-security/reflection/nest-metadata.js';
import type { AuditedApplication } from './audited-application.js';

type RouteMetadata = Parameters<AuditedApplication['paths']['create']>[0];
type Version = RouteMetadata['methodVersion'];

const VERSION_KEY = '__version__';
const HOST_KEY = 'host';

/** One place at which a handler is reached. */
export interface Endpoint {
  readonly handler: Handler;
  /** For HTTP, the path as served, with the global prefix and a URI version. */
  readonly path: string;
  readonly pathWithoutPrefix: string;
  /** The versions served, where a header or an extractor selects them and the path does not show them. */
  readonly versions: readonly string[];
  /** The hosts that `@Controller({ host })` names. */
  readonly hosts: readonly unknown[];
}

/** Gives a bare `*` at the end the name that Nest gives it. */
export function withNamedWildcard(path: string): string {
  return path.replace(/\/(\*|\(\.\*\))$/, '/{*path}');
}

export function pathParametersOf({ handler, path }: Endpoint): string[] {
  return handler.transport === 'http' ? [...new Set(parametersIn(withNamedWildcard(path)))] : [];
}

function httpEndpoints(
  { config, paths }: AuditedApplication,
  handler: Handler,
  modulePath: string,
): Endpoint[] {
  const type = classOf(handler.prototype);
  const method = methodOf(handler.prototype, handler.key) as object;
  const pathsOn = (target: object): string[] =>
    [metadataOf<string | string[]>(NEST_KEYS.path, target) ?? '/'].flat();
  const verb = metadataOf<RequestMethod>(NEST_KEYS.method, method);
  const versioningOptions = config.getVersioning();
  const methodVersion = metadataOf<Version>(VERSION_KEY, method);
  const controllerVersion: Version =
    versioningOptions && (metadataOf<Version>(VERSION_KEY, type) ?? versioningOptions.defaultVersion);
  const isOutsidePath = versioningOptions !== undefined && versioningOptions.type !== VersioningType.URI;
  const versions = [isOutsidePath ? (methodVersion ?? controllerVersion) : []]
    .flat()
    .filter((version) => typeof version === 'string');
  const hosts = [metadataOf(HOST_KEY, type) ?? []].flat();

  return pathsOn(type).flatMap((ctrlPath) =>
    pathsOn(method).flatMap((methodPath) => {
      const route: RouteMetadata = {
        modulePath,
        ctrlPath,
        methodPath,
        methodVersion,
        controllerVersion,
        versioningOptions,
      };
      const bare = paths.create(route, verb);
      return paths
        .create({ ...route, globalPrefix: config.getGlobalPrefix() }, verb)
        .map((path, index) => ({ handler, path, pathWithoutPrefix: bare[index] ?? path, versions, hosts }));
    }),
  );
}

/** Lists the application's endpoints, in the order in which Nest registers them. */
export function endpointsOf(application: AuditedApplication, directory: HandlerDirectory): Endpoint[] {
  const pathsSeen = new Map(directory.all().map((handler) => [handler, new Set<string>()]));
  const endpoints: Endpoint[] = [];
  for (const { module, node, isController } of membersOf(application.modules)) {
    const prototype = prototypeOf(node);
    for (const handler of prototype ? directory.everyOf(prototype) : []) {
      const seen = pathsSeen.get(handler);
      if (seen === undefined || (handler.transport === 'http' && !isController)) continue;
      const found =
        handler.transport === 'http'
          ? httpEndpoints(application, handler, directory.modulePathOf(module))
          : handler.paths.map((path) => ({
              handler,
              path,
              pathWithoutPrefix: path,
              versions: [],
              hosts: [],
            }));
      for (const endpoint of found) {
        if (!seen.has(endpoint.path)) endpoints.push(endpoint);
        seen.add(endpoint.path);
      }
    }
  }
  return endpoints;
}
