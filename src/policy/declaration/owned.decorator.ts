import type { EntityMetadata } from 'typeorm';
import { configError } from '../../support/config-error.js';
import { processWide } from '../../support/process-wide.js';
import { dataSourceOf, entityName } from '../schema/data-sources.js';

/** Who may touch an entity. A subclass inherits what it does not state itself. */
export interface OwnedOptions {
  /** A property path, or several of which any may match, compared with `authentication.id`. */
  readonly owner?: string | readonly string[];
  /** A property path compared with `authentication.tenantId`, whatever the action. */
  readonly tenant?: string;
  /** An expression for each action, in which `this` is the row. You may add actions of your own. */
  readonly rules?: {
    readonly read?: string;
    readonly create?: string;
    readonly update?: string;
    readonly delete?: string;
    readonly transfer?: string;
    readonly [action: string]: string | undefined;
  };
  /** An expression that every updated row must satisfy. `this` is the row after the change; `before` has its old columns. */
  readonly afterUpdate?: string;
  /** Who may read or write a column or a relation, beside the row's rule. With no `write`, its readers may write it. */
  readonly fields?: Readonly<Record<string, { readonly read?: string; readonly write?: string }>>;
  /** An expression. A row for which it is true passes the tenant boundary, for `read` alone. */
  readonly shared?: string;
}

/** What is read of an `EntitySchema`. */
interface Schema {
  readonly options: { readonly name: string; readonly target?: unknown };
}

// eslint-disable-next-line @typescript-eslint/no-unsafe-function-type -- what TypeScript hands a class decorator
export type Ownable = Function | Schema;

const declarations = processWide('policies', () => new WeakMap<object, OwnedOptions>());
// TypeORM's metadata keeps no link to the schema that it came from, so schemas are found again by name.
const ownedSchemas = processWide('owned-schemas', () => new Set<Schema>());

/** Gives an entity its policy. For an `EntitySchema`, call it: `Owned({ owner: 'userId' })(schema)`. */
export function Owned(options: OwnedOptions = {}): (entity: Ownable) => void {
  return (entity) => {
    if (declarations.has(entity)) {
      throw configError(entityName(entity), '@Owned is applied twice.\nJoin the two into one.');
    }
    declarations.set(entity, options);
    if (typeof entity !== 'function') ownedSchemas.add(entity);
  };
}

function schemasOf(target: unknown, metadata: EntityMetadata): Schema[] {
  const describesTarget = (entity: unknown): entity is Schema => {
    const options = typeof entity === 'object' ? (entity as Schema | null)?.options : undefined;
    return options !== undefined && (options.target ?? options.name) === target;
  };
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
