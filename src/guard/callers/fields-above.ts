// A field resolver takes its scope and its source of callers from the resolvers above it. GraphQL calls it after they
// have returned, so no async context leads from them to it. They are found by their place in the operation, which is
// the same for every execution, and for each event of a subscription.
import type { Invocation } from '../transports/invocation.js';
import type { Route } from '../handlers/route.js';
import { propertyOf } from '../transports/transport.js';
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
  readonly arguments?: readonly { readonly value: Pick<Selection, 'kind' | 'name'> }[];
  readonly selectionSet?: { readonly selections: readonly Selection[] };
}

interface ResolveInfo {
  readonly operation: Selection;
  readonly fragments: Readonly<Record<string, Selection | undefined>>;
  readonly path: ResponsePath;
  readonly parentType: SchemaType;
  readonly schema: Schema;
  readonly variableValues: unknown;
}

function infoOf({ transport, incoming }: Invocation): ResolveInfo | undefined {
  const info = transport === 'graphql' ? (incoming.at(-1) as Partial<ResolveInfo> | undefined) : undefined;
  return info?.operation && info.path && (info as ResolveInfo);
}

/** A field's place, such as `/Query/notes/Note/author/`. The places of the fields beneath it begin with that. */
function placeOf(path: ResponsePath | undefined): string {
  if (path === undefined) return '/';
  const above = placeOf(path.prev);
  return typeof path.key === 'number' ? above : `${above}${path.typename ?? ''}/${path.key}/`;
}

/** The `_entities` field that this one is beneath. The path has only its alias, so it is looked up in the operation. */
function entitiesFieldAbove({ operation, fragments, path, schema }: ResolveInfo): Selection | undefined {
  if (schema.getType('_Entity') === undefined) return undefined;
  let root = path;
  while (root.prev !== undefined) root = root.prev;
  const selections = new Set(operation.selectionSet?.selections);
  for (const selection of selections) {
    const { kind, name, alias = name, selectionSet } = selection;
    if (kind === 'Field') {
      // A fragment on another type may give the same alias to another field, so every one is looked at.
      if (alias?.value === root.key && name?.value === '_entities') return selection;
    } else {
      const inner = selectionSet ?? fragments[name?.value ?? '']?.selectionSet;
      for (const part of inner?.selections ?? []) selections.add(part);
    }
  }
  return undefined;
}

/** The `__typename` of the reference that this field is beneath. It is known only if references come in a variable. */
function referencedType({ path, variableValues }: ResolveInfo, entities: Selection): unknown {
  let item = path;
  while (item.prev?.prev !== undefined) item = item.prev;
  const list = entities.arguments?.[0]?.value;
  if (list?.kind !== 'Variable') return undefined;
  return propertyOf(variableValues, list.name?.value ?? '', String(item.key), '__typename');
}

/** Whether a client has reached this field with no resolver above it. */
export function isWayIn(invocation: Invocation): boolean {
  const info = infoOf(invocation);
  if (info === undefined) return false;
  const { schema, parentType, path } = info;
  if (isRootType(schema, parentType)) return true;
  const isOfRootList = path.prev?.prev !== undefined && path.prev.prev.prev === undefined;
  return isOfRootList && lacksReferenceResolver(schema, parentType) && entitiesFieldAbove(info) !== undefined;
}

/** Whether the fields beneath may take something from this resolver: a scope, a source of callers, or being public. */
function passesSomethingOn({ handler, plan: { effective } }: Route): boolean {
  return (
    effective.mode === 'Scoped' ||
    effective.callerSource !== undefined ||
    handler?.method === 'REFERENCE' ||
    (handler?.method === 'FIELD' && effective.isPublic)
  );
}

/** A resolver that passes something on to the fields at one place of an operation, and to all beneath them. */
interface ResolverAbove {
  readonly place: string;
  readonly route: Route;
  /** The interface that it resolves, where the type at this place has no reference resolver of its own. */
  readonly onlyAs?: string;
}

function placesBeneath(invocation: Invocation, info: ResolveInfo, route: Route): ResolverAbove[] {
  const place = placeOf(info.path);
  if (route.handler?.method !== 'REFERENCE') return [{ place, route }];
  // Federation resolves the references of all types under one field, and an interface stands for its implementations.
  const name = (invocation.incoming[0] as { __typename?: string } | undefined)?.__typename;
  return objectTypesOf(info.schema, name).map((type) => ({
    place: `${place}${type.name}/`,
    route,
    onlyAs: lacksReferenceResolver(info.schema, type) ? name : undefined,
  }));
}

/** Remembers, for each GraphQL operation, the resolvers that pass something on to the fields beneath them. */
export class FieldsAbove {
  /** Each list has the deepest places first. */
  private readonly byOperation = new WeakMap<object, ResolverAbove[]>();

  /** A place may have two resolvers, those of an interface and of its implementation. Neither replaces the other. */
  add(invocation: Invocation, route: Route): void {
    const info = infoOf(invocation);
    if (info === undefined || !passesSomethingOn(route)) return;
    const known = this.byOperation.get(info.operation) ?? [];
    const added = placesBeneath(invocation, info, route).filter(
      ({ place }) => !known.some((it) => it.place === place && it.route === route),
    );
    if (added.length === 0) return;
    const all = [...known, ...added].sort((first, second) => second.place.length - first.place.length);
    this.byOperation.set(info.operation, all);
  }

  /**
   * Whether a field resolver must ask for a caller itself. It must on a root type, wherever that stands, and beneath
   * `_entities`, unless a public resolver is above it. A resolver above that is not public proves nothing there:
   * it may have refused one reference while another reached this field.
   */
  needsOwnCaller(invocation: Invocation): boolean {
    const info = infoOf(invocation);
    if (info === undefined) return false;
    if (isRootType(info.schema, info.parentType)) return true;
    const entities = entitiesFieldAbove(info);
    if (entities === undefined) return false;
    // Beside a reference to a public interface, a client may send an implementation that no resolver has loaded.
    return !this.above(info).some(
      ({ route, onlyAs }) =>
        route.plan.effective.isPublic && (onlyAs === undefined || onlyAs === referencedType(info, entities)),
    );
  }

  /** The routes of the resolvers above this one, nearest first. */
  of(invocation: Invocation): Route[] {
    const info = infoOf(invocation);
    return info === undefined ? [] : this.above(info).map(({ route }) => route);
  }

  private above({ operation, path }: ResolveInfo): ResolverAbove[] {
    const known = this.byOperation.get(operation);
    if (known === undefined) return [];
    const own = placeOf(path);
    return known.filter(({ place }) => own !== place && own.startsWith(place));
  }
}
