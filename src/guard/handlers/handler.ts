import { RequestMethod } from '@nestjs/common';
import { classOf, memberName, methodOf } from '../../method-security/reflection/class-members.js';
import type { MemberKey } from '../../method-security/reflection/declarations.js';
import {
  metadataOf,
  NEST_KEYS,
  resolverTypeOf,
  type Transport,
} from '../../method-security/reflection/nest-metadata.js';

/** A method that Nest calls for a request or a message. */
export interface Handler {
  readonly prototype: object;
  readonly key: MemberKey;
  /** `Class.method`. */
  readonly name: string;
  readonly transport: Transport;
  /** The HTTP method; `QUERY`, `MUTATION`, `SUBSCRIPTION`, `FIELD` or `REFERENCE`; `WS`; `MESSAGE` or `EVENT`. */
  readonly method: string;
  /** For HTTP as declared, with no global prefix or version. Otherwise the field, event or pattern. */
  readonly paths: readonly string[];
  /** Whether it answers with server-sent events. */
  readonly isEventStream: boolean;
  /** A `FIELD` that the schema shows to be reachable with no resolver above it. */
  readonly isWayIn?: boolean;
}

export function joinPath(...parts: readonly string[]): string {
  return `/${parts.join('/').split('/').filter(Boolean).join('/')}`;
}

/** The names of a route's parameters and wildcards. */
export function parametersIn(path: string): string[] {
  return [...path.matchAll(/(?<![\\:])[:*](?:"([^"]+)"|([\p{ID_Start}_$][\p{ID_Continue}$]*))/gu)].map(
    ([, quoted, plain]) => quoted ?? plain ?? '',
  );
}

function listOf(value: unknown): unknown[] {
  return Array.isArray(value) ? value : [value ?? ''];
}

function httpPaths(type: object, method: object, modulePaths: readonly string[]): string[] {
  const pathsOn = (target: object): string[] => listOf(metadataOf(NEST_KEYS.path, target)).map(String);
  return modulePaths.flatMap((modulePath) =>
    pathsOn(type).flatMap((prefix) => pathsOn(method).map((path) => joinPath(modulePath, prefix, path))),
  );
}

function graphqlOperation(prototype: object, method: object): string {
  if (metadataOf(NEST_KEYS.resolveReference, method) !== undefined) return 'REFERENCE';
  // `@ResolveField()` in a schema-first `@Resolver('Query')` is a root field all the same.
  const type = resolverTypeOf(prototype, method);
  const isRoot = type === 'Query' || type === 'Mutation' || type === 'Subscription';
  const ofNamedClass =
    metadataOf(NEST_KEYS.resolveField, method) && metadataOf(NEST_KEYS.resolverOfClass, classOf(prototype));
  return isRoot && !ofNamedClass ? type.toUpperCase() : 'FIELD';
}

const EVENT_PATTERN = 2;

export function describeHandler(
  prototype: object,
  key: MemberKey,
  transport: Transport,
  modulePaths: readonly string[] = [''],
): Handler {
  const method = methodOf(prototype, key) as object;
  const described = (verb: string, paths: readonly unknown[]): Handler => ({
    prototype,
    key,
    name: memberName(prototype, key),
    transport,
    method: verb,
    paths: paths.map((path) => (typeof path === 'string' ? path : JSON.stringify(path))),
    isEventStream: metadataOf(NEST_KEYS.sse, method) === true,
  });
  switch (transport) {
    case 'http':
      return described(
        RequestMethod[metadataOf<number>(NEST_KEYS.method, method) ?? 0] ?? 'ALL',
        httpPaths(classOf(prototype), method, modulePaths),
      );
    case 'graphql':
      return described(graphqlOperation(prototype, method), [
        metadataOf(NEST_KEYS.resolverName, method) ?? String(key),
      ]);
    case 'ws':
      return described('WS', [metadataOf(NEST_KEYS.message, method) ?? '']);
    case 'rpc':
      return described(
        metadataOf(NEST_KEYS.patternHandler, method) === EVENT_PATTERN ? 'EVENT' : 'MESSAGE',
        listOf(metadataOf(NEST_KEYS.pattern, method)),
      );
  }
}

/** Whether a client can call the handler directly. A field resolver is normally reached through a root field. */
export function isEntryPoint({ method, isWayIn = false }: Handler): boolean {
  return method !== 'FIELD' || isWayIn;
}
