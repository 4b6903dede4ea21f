// Nest has no public way to ask whether a method is a handler or what its parameters bind, and importing
// the keys would load optional packages. test/guard/nest-internals.test.ts pins every name used here.
import { classOf, methodKeysOf, methodOf } from './class-members.js';
import type { MemberKey } from './declarations.js';

export type Transport = 'http' | 'graphql' | 'ws' | 'rpc';

export const NEST_KEYS = {
  path: 'path',
  method: 'method',
  sse: '__sse__',
  modulePath: '__module_path__',
  arguments: '__routeArguments__',
  passthrough: '__responsePassthrough__',
  guards: '__guards__',
  interceptors: '__interceptors__',
  pipes: '__pipes__',
  resolverType: 'graphql:resolver_type',
  resolverName: 'graphql:resolver_name',
  resolverOfClass: 'graphql:resolver_type_reference',
  resolveField: 'graphql:resolve_property',
  resolveReference: 'graphql:resolve_reference',
  graphqlOptions: 'GqlModuleOptions',
  gateway: 'websockets:is_gateway',
  subscribeMessage: 'websockets:message_mapping',
  message: 'message',
  patternHandler: 'microservices:handler_type',
  pattern: 'microservices:pattern',
} as const;

// eslint-disable-next-line @typescript-eslint/no-unnecessary-type-parameters -- metadata has no type to infer
export function metadataOf<T = unknown>(key: string, target: object, member?: MemberKey): T | undefined {
  return (
    member === undefined ? Reflect.getMetadata(key, target) : Reflect.getMetadata(key, target, member)
  ) as T | undefined;
}

/** The guards, interceptors or pipes that decorators put on a method's class and on the method. */
export function enhancersOf(
  { prototype, key }: { readonly prototype: object; readonly key: MemberKey },
  name: string,
): unknown[] {
  return [classOf(prototype), methodOf(prototype, key) ?? {}].flatMap(
    (target) => metadataOf<unknown[]>(name, target) ?? [],
  );
}

const ROOT_TYPES: readonly unknown[] = ['Query', 'Mutation', 'Subscription'];

const MARKS: Record<
  Transport,
  (has: (name: string) => boolean, prototype: object, method: object) => boolean
> = {
  http: (has) => has(NEST_KEYS.path) && has(NEST_KEYS.method),
  ws: (has) => has(NEST_KEYS.subscribeMessage),
  rpc: (has) => has(NEST_KEYS.patternHandler),
  graphql: (has, prototype, method) =>
    has(NEST_KEYS.resolveField) ||
    has(NEST_KEYS.resolveReference) ||
    ROOT_TYPES.includes(resolverTypeOf(prototype, method)),
};
const TRANSPORTS = Object.keys(MARKS) as Transport[];

function serves(prototype: object, key: MemberKey): (transport: Transport) => boolean {
  const method = methodOf(prototype, key);
  if (method === undefined) return () => false;
  const names: unknown[] = Reflect.getOwnMetadataKeys(method);
  const has = (name: string): boolean =>
    names.includes(name) && Reflect.getOwnMetadata(name, method) !== undefined;
  return (transport) => MARKS[transport](has, prototype, method);
}

/** The first transport on which this method handles calls, or `undefined` if it is no handler. */
export function transportOf(prototype: object, key: MemberKey): Transport | undefined {
  return TRANSPORTS.find(serves(prototype, key));
}

/** Every transport on which this method handles calls. */
export function transportsOf(prototype: object, key: MemberKey): Transport[] {
  return TRANSPORTS.filter(serves(prototype, key));
}

/** Every transport on which one of the class's methods handles calls. */
export function transportsOfClass(prototype: object): Transport[] {
  const methods = methodKeysOf(prototype).map((key) => serves(prototype, key));
  return TRANSPORTS.filter((transport) => methods.some((isOn) => isOn(transport)));
}

export function resolverTypeOf(prototype: object, method: object): unknown {
  return metadataOf(NEST_KEYS.resolverType, method) ?? metadataOf(NEST_KEYS.resolverType, classOf(prototype));
}

export function hasHandlers(prototype: object): boolean {
  return methodKeysOf(prototype).some((key) => transportOf(prototype, key) !== undefined);
}

const HOOKS: readonly MemberKey[] = [
  'onModuleInit',
  'onApplicationBootstrap',
  'onModuleDestroy',
  'beforeApplicationShutdown',
  'onApplicationShutdown',
];
const GATEWAY_HOOKS: readonly MemberKey[] = ['afterInit', 'handleConnection', 'handleDisconnect'];

/** True for the methods that Nest calls with no caller, such as `onModuleInit`. */
export function isLifecycleHook(prototype: object, key: MemberKey): boolean {
  if (key === '__resolveType' || HOOKS.includes(key)) return true;
  return GATEWAY_HOOKS.includes(key) && metadataOf(NEST_KEYS.gateway, classOf(prototype)) === true;
}

/** The part of a request that a parameter gets. `body` stands also for GraphQL's arguments and a message's payload. */
export type RequestPart = 'params' | 'query' | 'body' | 'headers' | 'parent';

export interface Binding {
  readonly index: number;
  readonly part: RequestPart | 'request' | 'response' | undefined;
  /** The name in `@Param('name')` and its kin. */
  readonly name: string | undefined;
  readonly pipes: readonly unknown[];
  /** The function of a decorator from `createParamDecorator`. */
  readonly factory: unknown;
}

const PARTS: Record<Transport, Readonly<Record<string, Binding['part']>>> = {
  http: { 0: 'request', 1: 'response', 2: 'response', 3: 'body', 4: 'query', 5: 'params', 6: 'headers' },
  graphql: { 0: 'parent', 1: 'request', 3: 'body' },
  ws: { 3: 'body' },
  rpc: { 3: 'body' },
};

type StoredBindings = Record<string, { index: number; data?: unknown; pipes?: unknown[]; factory?: unknown }>;

/** What Nest passes for each decorated parameter. A custom decorator's `part` is unknown. */
export function bindingsOf(prototype: object, key: MemberKey, transport: Transport = 'http'): Binding[] {
  const stored = metadataOf<StoredBindings>(NEST_KEYS.arguments, classOf(prototype), key) ?? {};
  return Object.entries(stored)
    .map(([typeAndIndex, { index, data, pipes = [], factory }]) => {
      const part = PARTS[transport][typeAndIndex.slice(0, typeAndIndex.indexOf(':'))];
      const name = part !== undefined && typeof data === 'string' && data !== '' ? data : undefined;
      return { index, part, name: part === 'headers' ? name?.toLowerCase() : name, pipes, factory };
    })
    .sort((first, second) => first.index - second.index);
}
