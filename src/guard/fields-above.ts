// GraphQL calls a field's resolver after its parent's has returned, so no async context leads from one to the
// other. Their place in the operation does. That is the same for every execution, and for a subscription's events.
import type { Invocation } from './invocation.js';
import type { Route } from './route.js';

interface ResponsePath {
  readonly prev?: ResponsePath;
  readonly key: string | number;
  /** The type that has the field. */
  readonly typename?: string;
}

interface ResolveInfo {
  readonly operation: object;
  readonly path: ResponsePath;
  readonly schema: { getType(name: unknown): object | undefined };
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

/** Federation resolves the references of all types under one field. An interface may stand for any of them. */
function referencedTypeOf({ incoming }: Invocation, { schema }: ResolveInfo): string {
  const name = (incoming[0] as { __typename?: string } | undefined)?.__typename;
  return 'isTypeOf' in (schema.getType(name) ?? {}) ? `${name}/` : '';
}

/** The resolvers of GraphQL operations that pass something on to the fields beneath them. */
export class FieldsAbove {
  private readonly routes = new WeakMap<object, Map<string, Route>>();

  add(invocation: Invocation, route: Route): void {
    const info = infoOf(invocation);
    if (info === undefined) return;
    const isReference = route.handler?.method === 'REFERENCE';
    const place = placeOf(info.path) + (isReference ? referencedTypeOf(invocation, info) : '');
    this.routes.set(
      info.operation,
      (this.routes.get(info.operation) ?? new Map<string, Route>()).set(place, route),
    );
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
