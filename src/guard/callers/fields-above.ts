// GraphQL calls a field's resolver after its parent's has returned, so no async context leads from one to the
// other. Their place in the operation does. That is the same for every execution, and for a subscription's events.
import type { Invocation } from '../transports/invocation.js';
import type { Route } from '../handlers/route.js';
import {
  isRootType,
  lacksReferenceResolver,
  objectTypesOf,
  type Schema,
  type SchemaType,
} from '../handlers/ways-in.js';

interface ResponsePath {
  readonly prev?: ResponsePath;
  readonly key: string | number;
  /** The type that has the field. */
  readonly typename?: string;
}

/** A field, a fragment or its spread, or an operation. */
interface Selection {
  readonly kind: string;
  readonly name?: { readonly value: string };
  readonly alias?: { readonly value: string };
  readonly selectionSet?: { readonly selections: readonly Selection[] };
}

interface ResolveInfo {
  readonly operation: Selection;
  readonly fragments: Readonly<Record<string, Selection | undefined>>;
  readonly path: ResponsePath;
  readonly parentType: SchemaType;
  readonly schema: Schema;
}

function infoOf({ transport, incoming }: Invocation): ResolveInfo | undefined {
  const info = transport === 'graphql' ? (incoming.at(-1) as Partial<ResolveInfo> | undefined) : undefined;
  return info?.operation && info.path && (info as ResolveInfo);
}

/** Such as `/Query/notes/Note/author/`, so that what lies beneath a place begins with it. */
function placeOf(path: ResponsePath | undefined): string {
  if (path === undefined) return '/';
  const above = placeOf(path.prev);
  return typeof path.key === 'number' ? above : `${above}${path.typename ?? ''}/${path.key}/`;
}

/** Federation resolves the references of all types under one field. An interface stands for its implementations. */
function referencedTypesOf({ incoming }: Invocation, { schema }: ResolveInfo): string[] {
  const name = (incoming[0] as { __typename?: string } | undefined)?.__typename;
  return objectTypesOf(schema, name).map((it) => it.name);
}

/** The path has only the root field's alias, so its name is looked up in the operation. */
function isBeneathEntities({ operation, fragments, path, schema }: ResolveInfo): boolean {
  if (schema.getType('_Entity') === undefined) return false;
  let root = path;
  while (root.prev !== undefined) root = root.prev;
  const selections = new Set(operation.selectionSet?.selections);
  for (const { kind, name, alias = name, selectionSet } of selections) {
    if (kind === 'Field') {
      // A fragment on another type may give the same alias to another field, so every one is looked at.
      if (alias?.value === root.key && name?.value === '_entities') return true;
    } else {
      const inner = selectionSet ?? fragments[name?.value ?? '']?.selectionSet;
      for (const selection of inner?.selections ?? []) selections.add(selection);
    }
  }
  return false;
}

/** True where no resolver stands above this one. */
export function isWayIn(invocation: Invocation): boolean {
  const info = infoOf(invocation);
  if (info === undefined) return false;
  const { schema, parentType, path } = info;
  if (isRootType(schema, parentType)) return true;
  const isOfRootList = path.prev?.prev !== undefined && path.prev.prev.prev === undefined;
  return isOfRootList && lacksReferenceResolver(schema, parentType) && isBeneathEntities(info);
}

/** A scope, a source of callers, or the decision on who may reach what lies beneath. */
function passesSomethingOn({ handler, plan: { effective } }: Route): boolean {
  return (
    effective.mode === 'Scoped' ||
    effective.callerSource !== undefined ||
    handler?.method === 'REFERENCE' ||
    (handler?.method === 'FIELD' && effective.isPublic)
  );
}

/** The resolvers of GraphQL operations that pass something on to the fields beneath them. */
export class FieldsAbove {
  private readonly routes = new WeakMap<object, Map<string, Route>>();

  add(invocation: Invocation, route: Route): void {
    const info = infoOf(invocation);
    if (info === undefined || !passesSomethingOn(route)) return;
    const routes = this.routes.get(info.operation) ?? new Map<string, Route>();
    this.routes.set(info.operation, routes);
    const place = placeOf(info.path);
    if (route.handler?.method !== 'REFERENCE') routes.set(place, route);
    else for (const type of referencedTypesOf(invocation, info)) routes.set(`${place}${type}/`, route);
  }

  /**
   * True where a field must ask for a caller itself: on a root type, wherever that stands, and beneath `_entities`.
   * Only a public resolver above it lifts that. One that is not public may have refused a reference beside this one.
   */
  needsOwnCaller(invocation: Invocation): boolean {
    const info = infoOf(invocation);
    if (info === undefined) return false;
    if (isRootType(info.schema, info.parentType)) return true;
    return isBeneathEntities(info) && !this.of(invocation).some(({ plan }) => plan.effective.isPublic);
  }

  /** Those above this resolver, nearest first. */
  of(invocation: Invocation): Route[] {
    const info = infoOf(invocation);
    const routes = info && this.routes.get(info.operation);
    if (info === undefined || routes === undefined) return [];
    const own = placeOf(info.path);
    return [...routes]
      .filter(([place]) => own !== place && own.startsWith(place))
      .sort(([first], [second]) => second.length - first.length)
      .map(([, route]) => route);
  }
}
