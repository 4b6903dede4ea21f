import type { DataSource, EntityMetadata } from 'typeorm';
import type { AppSecurity } from '../authentication/context/app-security.js';
import { type Dialect, dialectOf } from '../policy/schema/dialect.js';
import type { EntityPolicy } from '../policy/entity/entity-policy.js';
import { declarationsFor, type OwnedOptions } from '../policy/declaration/owned.decorator.js';
import type { Policies } from '../policy/policies.js';
import { Problems } from '../support/config-error.js';
import { FieldGuards } from './fields/field-guards.js';
import { FinishedTexts } from './sql/finished-texts.js';
import { bareTableName, tableId } from './table-names.js';
import { WriteRules } from './writes/rules/write-rules.js';

/**
 * What happens to TypeORM calls outside `@Scoped()` and `ScopedRepository`: `declared` leaves them unscoped, `report`
 * also warns of them, and `always` scopes them.
 */
export type ScopeMode = 'declared' | 'report' | 'always';

/** What is derived from one list of entities. A data source that is initialized again has a new list. */
interface Derived {
  readonly entities: readonly EntityMetadata[];
  readonly policies: Map<EntityMetadata, EntityPolicy | undefined>;
  fields?: FieldGuards;
  writeRules?: WriteRules;
  byTable?: Map<string, EntityMetadata[]>;
  tables?: ReadonlyMap<string, string>;
}

/** One application's policies, as they hold for one of its data sources. */
export class DataSourceScope {
  /** The pairs of a handler and an entity that `scope: 'report'` has warned of. */
  readonly reported = new Set<string>();
  readonly finishedTexts = new FinishedTexts();
  private last: Derived | undefined;

  constructor(
    readonly dataSource: DataSource,
    readonly policies: Policies,
    readonly mode: ScopeMode,
  ) {}

  get appSecurity(): AppSecurity {
    return this.policies.settings.appSecurity;
  }

  /** The database's dialect. It throws for a driver that policies do not support, so read it only where one applies. */
  get dialect(): Dialect {
    return dialectOf(this.dataSource.entityMetadatas[0] as EntityMetadata);
  }

  /**
   * The entity's policy. An entity with none takes that of another entity on its table, or it would be a way around it.
   */
  policyOf(metadata: EntityMetadata): EntityPolicy | undefined {
    const { policies } = this.derived;
    if (!policies.has(metadata)) {
      const others = this.entitiesOnTableOf(metadata).filter(({ tableType }) => tableType !== 'entity-child');
      const policy = [metadata, ...others].reduce<EntityPolicy | undefined>(
        (found, entity) => found ?? this.policies.find(entity),
        undefined,
      );
      policies.set(metadata, policy);
    }
    return policies.get(metadata);
  }

  /** All entities that map this one's table, however they spell its name. */
  entitiesOnTableOf(metadata: EntityMetadata): readonly EntityMetadata[] {
    const { derived } = this;
    derived.byTable ??= derived.entities.reduce(
      (found, entity) => found.set(tableId(entity), [...(found.get(tableId(entity)) ?? []), entity]),
      new Map<string, EntityMetadata[]>(),
    );
    return derived.byTable.get(tableId(metadata)) ?? [];
  }

  /** Whether the entity has a policy. A policy with a mistake counts, although `policyOf` throws for it. */
  protects(metadata: EntityMetadata): boolean {
    if (this.derived.policies.get(metadata) !== undefined) return true;
    return new Problems().attempt(() => this.policyOf(metadata) !== undefined) ?? true;
  }

  /** Whether the entity, or a class in its table, has `fields` or `afterUpdate`. */
  declaresFields(metadata: EntityMetadata): boolean {
    const layers = [metadata, ...metadata.childEntityMetadatas].flatMap(declarationsFor);
    return layers.some((layer: OwnedOptions | null) => (layer?.fields ?? layer?.afterUpdate) !== undefined);
  }

  get fields(): FieldGuards {
    return (this.derived.fields ??= new FieldGuards(this));
  }

  /** The write rules are derived on first use, since rules cannot be compiled while providers are being made. */
  get writeRules(): WriteRules {
    return (this.derived.writeRules ??= new WriteRules(this));
  }

  /** The entity of each protected table, by the table's name in lower case. */
  get protectedTables(): ReadonlyMap<string, string> {
    const { derived } = this;
    return (derived.tables ??= new Map(
      derived.entities
        .filter(({ tableType }) => tableType !== 'entity-child')
        .filter(
          (entity) =>
            this.protects(entity) ||
            this.fields.on(entity.tablePath).length > 0 ||
            (entity.isJunction && this.writeRules.isRead(entity)),
        )
        .map((entity) => [bareTableName(entity), entity.name]),
    ));
  }

  /** Forgets what was derived during start-up, when a provider that a rule calls may not have existed yet. */
  deriveAgain(): void {
    this.last = undefined;
  }

  private get derived(): Derived {
    const entities = this.dataSource.entityMetadatas;
    if (this.last?.entities !== entities) this.last = { entities, policies: new Map() };
    return this.last;
  }
}
