import type { InspectedRoute } from '../audit/routes/audit-routes.js';
import { withNamedWildcard } from '../audit/routes/endpoints.js';

export type SecurityRequirement = Record<string, string[]>;

/** The parts of an OpenAPI document that are read or changed, so that @nestjs/swagger need not be imported. */
export interface OpenApiDocument {
  paths: Record<string, object>;
  components?: { securitySchemes?: Record<string, object> };
  security?: SecurityRequirement[];
}

export interface Operation {
  operationId?: string;
  description?: string;
  parameters?: { name?: string; in?: string; $ref?: string; required?: boolean; schema?: object }[];
  requestBody?: object;
  security?: SecurityRequirement[];
  responses?: Record<string, unknown>;
}

/** A route's path as OpenAPI writes it, without the parameters' names. */
function templateOf(path: string): string {
  return withNamedWildcard(path)
    .replace(/\(\^[^)]*\)|(?<!\\)[{}?]/g, '')
    .replace(/::/g, '\\:')
    .replace(/(?<!\\)[:*](?:"[^"]+"|[\p{ID_Continue}$]*)/gu, '{}')
    .replaceAll('\\', '');
}

function indexBy(
  routes: readonly InspectedRoute[],
  pathOf: (route: InspectedRoute) => string,
): Map<string, InspectedRoute[]> {
  const index = new Map<string, InspectedRoute[]>();
  for (const route of routes) {
    const template = templateOf(pathOf(route));
    index.set(template, [...(index.get(template) ?? []), route]);
  }
  return index;
}

/**
 * Picks an operation's handler by its id. Failing that it is the last on the path, which is the one that Swagger keeps.
 */
function handlerOf({ operationId = '' }: Operation, routes: InspectedRoute[]): InspectedRoute | undefined {
  const isNamed = ({ route }: InspectedRoute): boolean =>
    `${operationId.replace(/\[\d+\]/, '')}_`.startsWith(`${route.handler.replace('.', '_')}_`);
  return routes.findLast(isNamed) ?? routes.at(-1);
}

/** Pairs each operation with its route, also in a document made with `ignoreGlobalPrefix`. */
export function operationsOf(
  document: OpenApiDocument,
  routes: readonly InspectedRoute[],
): { operation: Operation; path: string; inspected: InspectedRoute }[] {
  const http = routes.filter(({ endpoint }) => endpoint.handler.transport === 'http');
  const indexes = [
    indexBy(http, ({ endpoint }) => endpoint.path),
    indexBy(http, ({ endpoint }) => endpoint.pathWithoutPrefix),
  ];
  return Object.entries(document.paths).flatMap(([path, item]) => {
    const template = path.replace(/\{[^}]*\}/g, '{}') || '/';
    return Object.entries(item as Record<string, Operation>).flatMap(([verb, operation]) => {
      const isOperation =
        typeof operation === 'object' && !Array.isArray(operation) && !verb.startsWith('x-');
      const serves = ({ route }: InspectedRoute): boolean =>
        [verb.toUpperCase(), 'ALL'].includes(route.method);
      const [route] = indexes.flatMap(
        (index) => (isOperation && handlerOf(operation, index.get(template)?.filter(serves) ?? [])) || [],
      );
      return route === undefined ? [] : [{ operation, path, inspected: route }];
    });
  });
}
