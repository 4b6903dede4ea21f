import type { EntityMetadata } from 'typeorm';
import type { ColumnMetadata, RelationMetadata } from '../../../policy/schema/column-type.js';
import { AFTER_UPDATE } from '../../../policy/declaration/declaration.js';
import type { PolicyPath } from '../../../policy/conditions/policy-path.js';
import { type PolicyRead, policyReads } from '../../../policy/entity/policy-reads.js';
import type { DataSourceScope } from '../../data-source-scope.js';
import { columnsId, keysOf, referencedBy } from '../../foreign-keys.js';

/** What is left of a path after some of its relations. */
export type PathRest = Pick<PolicyPath, 'relations' | 'column'>;

/** How the policies use one foreign key. Its target is the entity that it points at. */
export interface KeyUse {
  /** A policy goes from the target to the rows that point at it, as from a project to its memberships. */
  isListed?: boolean;
  /** That list is on an owner path, or on a tenant path. */
  listedFor?: 'owner' | 'tenant';
  /** A `create` rule reads the list that its new row joins, so it may count it. */
  isCounted?: boolean;
  /** A path ends here: the key holds an owner's id or a tenant's. */
  holds?: 'owner' | 'tenant';
  /** The target's owners are this row's owners, as a project's are its tasks'. */
  leadsToOwner?: boolean;
  /** The row's rules delegate through this key, so to change it is to move the row. */
  isDelegated?: boolean;
  /** For each tenant path that crosses this key, the rest of it from the target on. */
  toTenant?: PathRest[];
}

/**
 * A policy looks for the caller by way of a table that has no policy, as `this.team.leadId == principal.id` does by way
 * of the team. This is the rest of that path, from the table on.
 */
export interface CallerPath extends PathRest {
  /** The policy's entity. */
  readonly from: EntityMetadata;
  /** The expression for what the policy looks for, such as `principal.id`. */
  readonly sought: string;
  /** The foreign key by which the policy lists the table's rows. It is empty where a to-one relation leads to them. */
  readonly listedBy: readonly ColumnMetadata[];
  /** In a join table, the key to the row at which `relations` start. */
  readonly linkedBy: readonly ColumnMetadata[];
  /** With no foreign key constraint, stored rows may already point at the key of a row that is inserted now. */
  readonly lacksConstraint: boolean;
  /** The table's columns that the policy follows or compares. */
  readonly followed: readonly ColumnMetadata[];
}

/** How the policies use one table. */
export interface TableUse {
  /** A policy reaches its rows through a to-many relation, or the inverse side of a one-to-one. */
  isGranting?: boolean;
  /** A policy reaches its rows through a foreign key, as a task's reaches its project. */
  isParent?: boolean;
  /** Its own policy reads other rows of it, as a tree's does. */
  readsItself?: boolean;
  /** The columns of a granting row that say whom or what it grants. */
  readonly repointing: Set<string>;
  /** Those of them that a rule reads. A rule can grant by a NULL, as `userId == null` does; an owner path cannot. */
  readonly readByRule: Set<string>;
  /** Why a column cannot change. */
  readonly frozen: Map<string, string>;
  readonly callerPaths: CallerPath[];
}

const WHY_FROZEN = { owner: 'an owner changes only by transfer()', tenant: 'a tenant never changes' };

/** Which tables, columns and links the policies of a data source read, and to what end. */
export class PolicyGraph {
  private readonly keys = new Map<string, KeyUse>();
  private readonly tables = new Map<string, TableUse>();

  constructor(private readonly scope: DataSourceScope) {
    for (const read of policyReads(scope.policies, scope.dataSource)) {
      read.relations.forEach((relation, index) => this.addStep(read, relation, index));
      if (typeof read.by === 'string' && read.column) this.addPathEnd(read.by, read.relations, read.column);
    }
  }

  key(columns: readonly ColumnMetadata[]): KeyUse {
    const id = columnsId(columns);
    return this.keys.get(id) ?? (this.keys.set(id, {}).get(id) as KeyUse);
  }

  table({ tablePath }: EntityMetadata): TableUse {
    let use = this.tables.get(tablePath);
    if (use === undefined) {
      use = { repointing: new Set(), readByRule: new Set(), frozen: new Map(), callerPaths: [] };
      this.tables.set(tablePath, use);
    }
    return use;
  }

  private addStep(read: PolicyRead, relation: RelationMetadata, index: number): void {
    const { from, by, relations, column } = read;
    const { back, onward } = keysOf(relation);
    const { inverseEntityMetadata: entity, junctionEntityMetadata: junction } = relation;
    const rest = relations.slice(index + 1);
    if ([entity, junction].some((it) => it?.tablePath === from.tablePath))
      this.table(from).readsItself = true;
    for (const referenced of referencedBy([...back, ...onward]))
      if (!referenced.isPrimary) this.freeze(referenced, 'a policy finds rows by it');

    if (back.length > 0) {
      const use = Object.assign(this.key(back), { isListed: true });
      if (typeof by === 'string' && use.listedFor !== 'tenant') use.listedFor = by;
      const isOwnTable =
        (junction ?? entity).tablePath === from.tablePath || entity.tablePath === from.tablePath;
      if (typeof by !== 'string' && by.action === 'create' && isOwnTable) use.isCounted = true;
    }
    if (read.isDelegated && relation.isWithJoinColumn) this.addDelegation(read, relation, index);
    const endsInKey =
      rest.length === 0 &&
      referencedBy(onward).some(({ databaseName }) => databaseName === column?.databaseName);
    if (onward.length > 0 && typeof by === 'string' && column) {
      const use = this.key(onward);
      if (endsInKey) use.holds = onward.length === 1 ? by : undefined;
      else if (by === 'owner') use.leadsToOwner = true;
      else (use.toTenant ??= []).push({ relations: rest, column });
    }

    // The columns of the related row that the path goes on with: its next foreign key, or the column at the end.
    const [next] = rest;
    const followed = next ? (next.isWithJoinColumn ? next.joinColumns : []) : column ? [column] : [];
    const place = { relations: rest, linkedBy: [], lacksConstraint: false };
    if (junction) {
      this.addGranting(junction, [...back, ...onward]);
      this.addCallerPath(junction, read, {
        ...place,
        listedBy: back,
        linkedBy: onward,
        followed: [...back, ...onward],
      });
    }
    const listedBy = junction ? [] : back;
    if (back.length > 0) this.addGranting(entity, [...listedBy, ...followed]);
    if (back.length > 0 && typeof by !== 'string')
      for (const { databaseName } of followed) this.table(entity).readByRule.add(databaseName);
    if (onward.length > 0) this.table(entity).isParent = true;
    // A path such as `author.id` is decided by the foreign key alone, so writes to the related row do not matter.
    if (endsInKey) return;
    const lacksConstraint =
      onward.length > 0 &&
      !(relation.inverseRelation?.isOwning ? relation.inverseRelation : relation).createForeignKeyConstraints;
    this.addCallerPath(entity, read, {
      ...place,
      listedBy,
      lacksConstraint,
      followed: [...listedBy, ...followed],
    });
  }

  /** A reference on the way from a row to the parent that its rule delegates to. */
  private addDelegation(
    { from, by, relations }: PolicyRead,
    reference: RelationMetadata,
    index: number,
  ): void {
    // `afterUpdate` only judges a change, and gives nobody a right to the row.
    if (typeof by === 'string' || by.action === AFTER_UPDATE) return;
    const { entityMetadata, joinColumns } = reference;
    const earlier = relations.slice(0, index);
    // A row that points back at the one before it, as a share does at its document, belongs to that one.
    if (earlier.slice(-1).some((it) => !it.isWithJoinColumn && !it.isManyToMany)) return;
    if (entityMetadata.tablePath === from.tablePath && earlier.every((it) => it.isWithJoinColumn))
      this.key(joinColumns).isDelegated = true;
    // Whoever could repoint a row on the way that has no policy would gain all the rows that point at it.
    else if (!this.scope.protects(entityMetadata)) this.key(joinColumns).leadsToOwner = true;
  }

  private addGranting(metadata: EntityMetadata, columns: readonly ColumnMetadata[]): void {
    const use = Object.assign(this.table(metadata), { isGranting: true });
    for (const { databaseName } of columns) use.repointing.add(databaseName);
  }

  private addCallerPath(
    metadata: EntityMetadata,
    { from, column, sought }: PolicyRead,
    place: Omit<CallerPath, 'from' | 'column' | 'sought'>,
  ): void {
    if (column === undefined || sought === undefined || this.scope.protects(metadata)) return;
    this.table(metadata).callerPaths.push({ from, column, sought, ...place });
  }

  /** Freezes the column that holds the owner or the tenant. */
  private addPathEnd(
    kind: 'owner' | 'tenant',
    relations: readonly RelationMetadata[],
    column: ColumnMetadata,
  ): void {
    const last = relations.at(-1);
    const key =
      last &&
      keysOf(last).onward.find(
        ({ referencedColumn }) => referencedColumn?.databaseName === column.databaseName,
      );
    if (key && last.isManyToMany) return;
    const end = key ?? column;
    // A column of another entity that has a policy, such as a project's lead, is left to that policy.
    const isOwn = relations.length === (key ? 1 : 0);
    if (kind === 'tenant' || isOwn || !this.scope.protects(end.entityMetadata))
      this.freeze(end, WHY_FROZEN[kind]);
    if (last === undefined) this.key([end]).holds = kind;
  }

  private freeze({ entityMetadata, databaseName }: ColumnMetadata, why: string): void {
    this.table(entityMetadata).frozen.set(databaseName, why);
  }
}
