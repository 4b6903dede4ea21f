// GraphQL calls a field's resolver after its parent's has returned, so no async context leads from one to the
// other. Their place in the operation does. That is the same for every execution, and for a subscription's events.
import type { Invocation } from './invocation.js';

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

/** The fields of GraphQL operations that a `@Scoped()` resolver has answered. */
export class ScopedFields {
  private readonly places = new WeakMap<object, Set<string>>();

  add(invocation: Invocation, isReference: boolean): void {
    const info = infoOf(invocation);
    if (info === undefined) return;
    const place = placeOf(info.path) + (isReference ? referencedTypeOf(invocation, info) : '');
    this.places.set(info.operation, (this.places.get(info.operation) ?? new Set<string>()).add(place));
  }

  /** True for a resolver beneath one of them. */
  cover(invocation: Invocation): boolean {
    const info = infoOf(invocation);
    const places = info && this.places.get(info.operation);
    if (info === undefined || places === undefined) return false;
    const own = placeOf(info.path);
    for (const place of places) if (own !== place && own.startsWith(place)) return true;
    return false;
  }
}
