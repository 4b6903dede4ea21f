import type { EntityMetadata } from 'typeorm';
import type { ColumnMetadata } from '../../../policy/schema/column-type.js';
import { escapeName } from '../../../policy/schema/dialect.js';
import { AFTER_UPDATE } from '../../../policy/declaration/declaration.js';
import type { ClassPolicy } from '../../../policy/entity/class-policy.js';
import { Problems } from '../../../support/config-error.js';
import type { EntityPolicy } from '../../../policy/entity/entity-policy.js';
import type { DataSourceScope } from '../../data-source-scope.js';
import type { FieldGuard } from '../../fields/field-guards.js';
import { cascades, type ForeignKey, foreignKeysOf, referencedBy } from '../../foreign-keys.js';
import { type CallerPath, type KeyUse, PolicyGraph } from './policy-graph.js';

/** The way from a row with no policy, or from a link, to a row that it belongs to. */
export type Holder = Pick<ForeignKey, 'columns' | 'target' | 'targetColumns'>;

export interface Reference extends ForeignKey, Readonly<KeyUse> {
  /** What the caller must be allowed to do with a row to point at it. Absent where no policy has a say. */
  readonly needs: 'read' | 'update' | undefined;
  /** The row belongs to the one that it points at. */
  readonly isHolder: boolean;
  /**
   * The target's owners or its tenant come from a list of these rows, as a project's do from its memberships, and no
   * rule of the rows' own says who may add one.
   */
  readonly isUnguardedList: boolean;
}

/** What a write to one table has to respect. */
export interface TableRules {
  /** The entity that its rows are judged as: the one with the policy, where several map the table. */
  readonly metadata: EntityMetadata;
  readonly policy: EntityPolicy | undefined;
  /** The table is protected, its rows belong to protected ones, or a policy depends on it. */
  readonly isGuarded: boolean;
  /** The table is the join table of a many-to-many. */
  readonly isLink: boolean;
  readonly isGranting: boolean;
  readonly isParent: boolean;
  /**
   * Its rule cannot be part of the statement that changes it. On PostgreSQL, a subquery that locks rows skips those
   * that its own statement has changed, so a parent that was just updated would count as missing.
   */
  readonly needsCheckFirst: boolean;
  /** Its `create` rule reads no column and no related row, but for what `isOwner()` and the tenant boundary read. */
  readonly createsByOwnerAlone: boolean;
  readonly references: readonly Reference[];
  readonly holders: readonly Holder[];
  readonly callerPaths: readonly CallerPath[];
  /** Why a column cannot change, by its name in the database. */
  readonly frozen: ReadonlyMap<string, string>;
  /** The columns of a granting row that say whom or what it grants, and those of them that a rule reads. */
  readonly repointing: ReadonlySet<string>;
  readonly readByRule: ReadonlySet<string>;
  /** The columns that hold the row's own owner or tenant, by their names in the database. */
  readonly holds: ReadonlyMap<string, KeyUse['holds']>;
  readonly fields: readonly FieldGuard[];
  /** The columns that `afterUpdate` reads through `before`. Absent with no such rule. */
  readonly afterUpdate: readonly ColumnMetadata[] | undefined;
  /** Every column whose new value has to be judged. */
  readonly watched: readonly ColumnMetadata[];
  /** The escaped names of the stored columns that TypeORM selects. */
  readonly selected: readonly string[];
}

/** Joins what the policies read with how the entities refer to one another. */
export class WriteRules {
  private readonly graph: PolicyGraph;
  private readonly foreignKeys = new Map<string, ForeignKey[]>();
  /** The tables with no policy whose rows belong to a protected row, through any number of levels. */
  private readonly held = new Set<string>();
  private readonly tables = new Map<EntityMetadata, TableRules>();
  private readonly reaching = new Map<EntityMetadata, boolean>();

  constructor(private readonly scope: DataSourceScope) {
    this.graph = new PolicyGraph(scope);
    const unprotected = scope.dataSource.entityMetadatas.filter((entity) => !scope.protects(entity));
    for (let count = -1; count < this.held.size;) {
      count = this.held.size;
      for (const entity of unprotected)
        if (this.holdersOf(entity).length > 0) this.held.add(entity.tablePath);
    }
  }

  of(metadata: EntityMetadata): TableRules {
    let rules = this.tables.get(metadata);
    if (rules === undefined) {
      const policy = this.scope.policyOf(metadata);
      rules =
        policy && policy.metadata !== metadata ? this.of(policy.metadata) : this.describe(metadata, policy);
      this.tables.set(metadata, rules);
    }
    return rules;
  }

  /** Whether a policy reads this join table. */
  isRead(junction: EntityMetadata): boolean {
    return this.graph.table(junction).isGranting === true;
  }

  /** Whether `save` or `remove` of this entity can change a guarded table, by a cascade or through a list. */
  reachesGuarded(root: EntityMetadata): boolean {
    let reaches = this.reaching.get(root);
    if (reaches === undefined) {
      const written = new Set([root, ...root.childEntityMetadatas]);
      for (const { relations } of written) {
        for (const relation of relations) {
          const { junctionEntityMetadata: junction, inverseEntityMetadata: related } = relation;
          if (junction) written.add(junction);
          if (cascades(relation) || !(junction ?? relation.isWithJoinColumn)) written.add(related);
        }
      }
      reaches = [...written].some((entity) => this.scope.protects(entity) || this.of(entity).isGuarded);
      this.reaching.set(root, reaches);
    }
    return reaches;
  }

  /** Whether a policy has a say over the entity's rows: its own, or that of a row which holds them. */
  isGoverned(metadata: EntityMetadata): boolean {
    return this.scope.protects(metadata) || this.held.has(metadata.tablePath);
  }

  /** Whether that is so for every row. A row whose key to its holder is NULL has no holder. */
  isAlwaysGoverned(metadata: EntityMetadata, below: readonly EntityMetadata[] = []): boolean {
    if (this.scope.protects(metadata)) return true;
    return (
      !below.includes(metadata) &&
      this.of(metadata).references.some(
        ({ isHolder, columns, target }) =>
          isHolder &&
          !columns.some(({ isNullable }) => isNullable) &&
          this.isAlwaysGoverned(target, [...below, metadata]),
      )
    );
  }

  private keysIn(metadata: EntityMetadata): ForeignKey[] {
    let keys = this.foreignKeys.get(metadata.tablePath);
    if (keys === undefined) this.foreignKeys.set(metadata.tablePath, (keys = foreignKeysOf(metadata)));
    return keys;
  }

  private holdersOf(metadata: EntityMetadata): Holder[] {
    const keys = this.keysIn(metadata).filter(({ target }) => this.isGoverned(target));
    // A link belongs to each end whose list a policy reads. With no such end, it belongs to the one with `@JoinTable`.
    const ends = keys.filter(({ end }) => end !== undefined);
    const listing = ends.filter(({ columns }) => this.graph.key(columns).isListed);
    const ofLink = listing.length > 0 ? listing : ends.slice(0, 1);
    if (this.scope.protects(metadata)) return ofLink;

    const pointedAt = keys.filter(({ columns, inverse, end }) => {
      const { isListed, leadsToOwner } = this.graph.key(columns);
      return end === undefined && (cascades(inverse) || isListed === true || leadsToOwner === true);
    });
    // A profile that a user cascades to is the user's, though it is the user who has the key.
    const pointing = this.scope.dataSource.entityMetadatas
      .flatMap(({ ownerOneToOneRelations }) => ownerOneToOneRelations)
      .filter((relation) => relation.inverseEntityMetadata.tablePath === metadata.tablePath)
      .filter((relation) => cascades(relation) && this.isGoverned(relation.entityMetadata))
      .map(({ joinColumns, entityMetadata: target }) => ({
        columns: referencedBy(joinColumns),
        target,
        targetColumns: joinColumns,
      }));
    return [...ofLink, ...pointedAt, ...pointing];
  }

  private referenceFor(
    key: ForeignKey,
    policy: EntityPolicy | undefined,
    holders: readonly Holder[],
  ): Reference {
    const use = this.graph.key(key.columns);
    const isHolder = holders.includes(key);
    // To point a user at a profile that the user cascades to is to take that profile over.
    const takesTarget =
      !this.scope.protects(key.target) &&
      this.holdersOf(key.target).some(({ targetColumns }) => targetColumns === key.columns);
    const changesTarget = isHolder || takesTarget || use.listedFor !== undefined;
    const needs = changesTarget || use.leadsToOwner ? 'update' : 'read';
    const hasJudge = changesTarget ? this.isGoverned(key.target) : this.scope.protects(key.target);
    return {
      ...key,
      ...use,
      needs: hasJudge ? needs : undefined,
      isHolder,
      // A key that holds the caller's tenant id normally needs no right to the tenant's row. It does where the new row
      // changes the tenant, as a membership would that makes its user an owner of the organization.
      holds: use.holds === 'tenant' && (isHolder || use.listedFor === 'owner') ? undefined : use.holds,
      isUnguardedList:
        use.listedFor !== undefined &&
        (key.end !== undefined || (use.listedFor === 'owner' && isOpenToJoin(policy, key))),
    };
  }

  private describe(metadata: EntityMetadata, policy: EntityPolicy | undefined): TableRules {
    const use = this.graph.table(metadata);
    const holders = this.holdersOf(metadata);
    const references = this.keysIn(metadata).map((key) => this.referenceFor(key, policy, holders));
    const frozen = new Map(use.frozen);
    for (const { databaseName, isPrimary, isDiscriminator } of metadata.columns)
      if ((isPrimary || isDiscriminator) && !frozen.has(databaseName))
        frozen.set(databaseName, "a row's key and class never change");
    const fields = this.scope.fields.on(metadata.tablePath);
    const afterUpdate = policy?.extraRules.has(AFTER_UPDATE)
      ? policy.classPolicies.flatMap((own) => [...own.rule(AFTER_UPDATE).oldColumns])
      : undefined;
    const watched = [
      ...fields
        .flatMap(({ columns, via = [] }) => [...columns, ...via])
        .filter((it) => !it.isVirtualProperty),
      ...(afterUpdate ?? []),
      ...metadata.columns.filter(
        ({ databaseName: name, isDeleteDate }) =>
          isDeleteDate || frozen.has(name) || use.repointing.has(name),
      ),
      ...[...references, ...holders].flatMap(({ columns }) => columns),
      ...use.callerPaths.flatMap(({ followed }) => followed),
    ];
    const isReadByPolicy =
      use.frozen.size + use.callerPaths.length + fields.length > 0 ||
      references.some(({ isListed, toTenant }) => isListed ?? toTenant);
    return {
      metadata,
      policy,
      isGuarded: policy !== undefined || holders.length > 0 || isReadByPolicy,
      isLink: references.some(({ end }) => end !== undefined),
      isGranting: use.isGranting === true,
      isParent: use.isParent === true,
      needsCheckFirst: use.readsItself === true && this.scope.dialect === 'postgres',
      createsByOwnerAlone: policy?.classPolicies.every(readsOnlyOwner) === true,
      references,
      holders,
      callerPaths: use.callerPaths,
      frozen,
      repointing: use.repointing,
      readByRule: use.readByRule,
      holds: new Map(metadata.columns.map((column) => [column.databaseName, this.graph.key([column]).holds])),
      fields,
      afterUpdate,
      selected: metadata.columns
        .filter(({ isSelect, isVirtualProperty }) => isSelect && !isVirtualProperty)
        .map(({ databaseName }) => escapeName(metadata, databaseName)),
      watched: watched.filter(
        ({ databaseName }, index) => watched.findIndex((it) => it.databaseName === databaseName) === index,
      ),
    };
  }
}

function readsOnlyOwner(policy: ClassPolicy): boolean {
  const rule = new Problems().attempt(() => policy.rule('create'));
  return rule?.columnReads.length === 0 && rule.delegations.size === 0 && rule.shape.relations.size === 0;
}

/** Whether callers can add themselves to this list, since its `create` rule is `isOwner()` and the new row meets it. */
function isOpenToJoin(policy: EntityPolicy | undefined, { inverse }: ForeignKey): boolean {
  if (policy === undefined) return true;
  const isMetByRow = policy.ownerPaths.some(
    ({ storedColumn, relations }) => storedColumn !== undefined || relations.some((it) => it === inverse),
  );
  return isMetByRow && policy.classPolicies.some((own) => own.rule('create').isOnlyOwnerTest);
}
