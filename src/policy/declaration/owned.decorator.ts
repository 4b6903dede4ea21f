import type { EntityMetadata } from 'typeorm';
import { configError } from '../../support/config-error.js';
import { processWide } from '../../support/process-wide.js';
import { dataSourceOf, entityName } from '../schema/data-sources.js';
import type { FieldPath, PropertyPath } from './property-path.js';

/** Who may touch an entity. A subclass inherits what it does not state itself. */
export interface OwnedOptions<T = unknown> {
  /**
   * The path to the owner, as in `'author'` or `'project.members'`, or several of which any may match. Its end is
   * compared with `authentication.id`. Default: the column `ownerId`, else the column or relation `owner`.
   */
  readonly owner?: PropertyPath<T> | readonly PropertyPath<T>[];
  /** The path to the tenant, as in `'organizationId'`. Every action needs its end to equal `authentication.tenantId`. */
  readonly tenant?: PropertyPath<T>;
  /**
   * An expression for each action, in which `this` is the row: `"isOwner() or hasPermission(this.project, 'read')"`.
   * The five standard actions default to `isOwner()`, or to `isAuthenticated()` with a tenant and no owner. You may
   * add actions of your own.
   */
  readonly rules?: {
    /** Who sees a row: by id, in lists and in joins. */
    readonly read?: string;
    /** Who may add a row, or move one to another parent. `this` is the new row. */
    readonly create?: string;
    /** Who may change a row. `this` is the row before the change. */
    readonly update?: string;
    /** Who may delete, soft-delete or restore a row, or move it out of its parent. */
    readonly delete?: string;
    /** Who may give a row to another owner. */
    readonly transfer?: string;
    readonly [action: string]: string | undefined;
  };
  /** An expression that every updated row must satisfy. `this` is the row after the change; `before` has its old columns. */
  readonly afterUpdate?: string;
  /** Who may read or write a column or a relation, beside the row's rule. With no `write`, its readers may write it. */
  readonly fields?: Readonly<
    Partial<Record<FieldPath<T>, { readonly read?: string; readonly write?: string }>>
  >;
  /**
   * An expression, such as `'this.organizationId == null'`. A row for which it is true passes the tenant boundary,
   * for `read` alone. The `read` rule still applies.
   */
  readonly shared?: string;
}

/** `NoInfer`, for compilers that lack it. With no type argument, `T` must not be guessed from the paths. */
type NotInferred<T> = [T][T extends unknown ? 0 : never];

/** What is read of an `EntitySchema`. */
interface Schema {
  readonly options: { readonly name: string; readonly target?: unknown };
}

/** What can be given a policy: an entity class, or an `EntitySchema`. */
// eslint-disable-next-line @typescript-eslint/no-unsafe-function-type -- what TypeScript hands a class decorator
export type Ownable = Function | Schema;

const declarations = processWide('policies', () => new WeakMap<object, OwnedOptions>());
// TypeORM's metadata keeps no link to the schema that it came from, so schemas are found again by name.
const ownedSchemas = processWide('owned-schemas', () => new Set<Schema>());

/**
 * Gives an entity its policy. With the entity as the type argument, as in `@Owned<Task>({ owner: 'author' })`, the
 * compiler checks the paths and the names in `fields`. For an `EntitySchema`, call it: `Owned({ owner: 'userId' })(schema)`.
 */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- only `any` also takes options that have a type of their own
export function Owned<T = any>(options: OwnedOptions<NotInferred<T>> = {}): (entity: Ownable) => void {
  return (entity) => {
    if (declarations.has(entity)) {
      throw configError(entityName(entity), '@Owned is applied twice.\nJoin the two into one.');
    }
    declarations.set(entity, options as OwnedOptions);
    if (typeof entity !== 'function') ownedSchemas.add(entity);
  };
}

function schemasOf(target: unknown, metadata: EntityMetadata): Schema[] {
  const describesTarget = (entity: unknown): entity is Schema => {
    const options = typeof entity === 'object' ? (entity as Schema | null)?.options : undefined;
    return options !== undefined && (options.target ?? options.name) === target;
  };
  if (![...ownedSchemas].some(describesTarget)) return [];
  const listed: unknown[] = Object.values(dataSourceOf(metadata).options.entities ?? []);
  // Entities that are loaded by a file pattern are not in the list.
  const isUnlisted = listed.some((entity) => typeof entity === 'string') && !listed.some(describesTarget);
  return (isUnlisted ? [...ownedSchemas] : listed).filter(describesTarget);
}

/** What `@Owned` says of this entity and its base classes, the most basic first. */
export function declarationsFor(metadata: EntityMetadata): OwnedOptions[] {
  const found: OwnedOptions[] = [];
  for (let target: unknown = metadata.target; target; target = Object.getPrototypeOf(target)) {
    for (const holder of [...schemasOf(target, metadata), target]) {
      const options = declarations.get(holder);
      if (options !== undefined) found.unshift(options);
    }
  }
  return found;
}
