import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { type ColumnMetadata, columnTypeOf } from '../../../policy/schema/column-type.js';
import { loadedOn } from '../../../policy/rule/scoped-lists.js';
import type { ScopedCall } from '../../scoped-call.js';
import { denial } from '../denials.js';
import { isAbsent, storedId, toProperty, valueOn } from './row-values.js';

function isUnset(column: ColumnMetadata, row: ObjectLiteral): boolean {
  const { relationMetadata: relation, isVirtual } = column;
  // A related row that is about to be inserted has no key yet, but it is the one that is meant.
  const hasRelated = relation && (isVirtual || relation.joinColumns.length === 1) && loadedOn(relation, row);
  return isAbsent(valueOn(row, column)) && !hasRelated;
}

/** The drivers of PostgreSQL and MySQL give a bigint as text, and a saved row should look like a loaded one. */
function asRead(column: ColumnMetadata, stored: unknown): unknown {
  const { name, dialect } = columnTypeOf(column);
  return name === 'bigint' && dialect !== 'sqlite' ? String(stored) : stored;
}

function assign(column: ColumnMetadata, row: ObjectLiteral, stored: unknown): void {
  const { relationMetadata: relation, referencedColumn, isVirtual } = column;
  if (!isVirtual) column.setEntityValue(row, toProperty(column, stored));
  // TypeORM stores the relation in preference to its key column, so `owner: null` would overrule `ownerId`.
  if (
    relation &&
    referencedColumn &&
    (isVirtual || (loadedOn(relation, row) === null && relation.joinColumns.length === 1))
  ) {
    relation.setEntityValue(row, referencedColumn.createValueMap(toProperty(referencedColumn, stored)));
  }
}

/** Gives a new row the caller as its first stored owner and its tenant, where unset. Returns those columns. */
export function stamp(
  call: ScopedCall,
  metadata: EntityMetadata,
  row: ObjectLiteral,
  isWanted: (column: ColumnMetadata) => boolean = () => true,
): ColumnMetadata[] {
  const policy = call.scope.policies.find(metadata);
  if (policy === undefined) return [];
  const { caller, system } = call.binding.access();
  const { authentication } = caller;
  if (authentication === undefined) return [];
  const owner = policy.ownerPaths.find(({ storedColumn }) => storedColumn)?.storedColumn;
  const stamped: ColumnMetadata[] = [];
  const fill = (column: ColumnMetadata | undefined, id: unknown): void => {
    if (!column || column.isGenerated || id === undefined || !isWanted(column) || !isUnset(column, row))
      return;
    const stored = storedId(column, id);
    if (stored !== undefined) assign(column, row, asRead(column, stored));
    else if (!system) {
      const reason = `the caller's id cannot be a value of ${metadata.name}.${column.propertyPath}`;
      throw denial(call, metadata, 'create', reason);
    }
    stamped.push(column);
  };
  fill(owner, authentication.id);
  fill(policy.tenantPath?.storedColumn, authentication.tenantId);
  return stamped;
}

/** The object itself, and those that are embedded in it at any depth. */
function withEmbedded(holder: unknown, embeddeds: EntityMetadata['embeddeds']): ObjectLiteral[] {
  if (typeof holder !== 'object' || holder === null) return [];
  if (embeddeds.length === 0) return [holder];
  const inner = embeddeds.flatMap((embedded) =>
    withEmbedded((holder as ObjectLiteral)[embedded.propertyName], embedded.embeddeds),
  );
  return [holder, ...inner];
}

/** Where TypeORM keeps the promise of a lazy relation until it resolves. */
const PENDING = /^__promise_(.+)__$/;

/** An object's properties at one moment, and those of the objects that are embedded in it. */
export class Snapshot {
  private readonly saved: (readonly [holder: ObjectLiteral, properties: ObjectLiteral])[];

  constructor({ embeddeds }: EntityMetadata, row: ObjectLiteral) {
    this.saved = withEmbedded(row, embeddeds).map((holder) => [holder, { ...holder }]);
  }

  /** Gives a function that undoes what has changed up to now, and leaves later changes alone. */
  changesSoFar(): () => void {
    const changes = this.saved.flatMap(([holder, before]) =>
      Object.keys({ ...before, ...holder })
        .filter((name) => holder[name] !== before[name] || name in holder !== name in before)
        .map((name) => ({ holder, before, name })),
    );
    return () => {
      for (const { holder, before, name } of changes) {
        if (Object.hasOwn(before, name)) Reflect.set(holder, name, before[name]);
        else Reflect.deleteProperty(holder, name);
      }
      // A promise that has resolved meanwhile is assigned again, or its relation would never get the value back.
      for (const { holder, before, name } of changes) {
        const [, relation] = PENDING.exec(name) ?? [];
        if (relation !== undefined && before[name] instanceof Promise)
          Reflect.set(holder, relation, before[name]);
      }
    };
  }

  restore(): void {
    this.changesSoFar()();
  }
}
