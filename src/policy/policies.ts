import { Logger } from '@nestjs/common';
import type { EntityMetadata } from 'typeorm';
import { configError, type Problems } from '../support/config-error.js';
import { declarationOf, likelyMisspellings } from './declaration/declaration.js';
import { EntityPolicy } from './entity/entity-policy.js';
import { HierarchyPolicy, type PolicyFinder } from './entity/hierarchy-policy.js';
import { declarationsFor } from './declaration/owned.decorator.js';
import type { PolicySettings } from './declaration/policy-settings.js';
import type { LookupOptions, RowLookup } from './lookup/row-lookup.contract.js';
import { selfRaisedRights } from './entity/self-raised-rights.js';
import { descendantsOf } from './conditions/tables.js';

interface Entry {
  readonly hierarchy: HierarchyPolicy;
  readonly policy: EntityPolicy;
}

/** The entity policies of one application. */
export class Policies {
  private readonly entries = new WeakMap<EntityMetadata, Entry | null>();

  constructor(
    readonly settings: PolicySettings,
    /** Gives the by-id check for a row that is loaded with hidden fields. */
    private readonly hidingLookup?: (policy: EntityPolicy, options: LookupOptions) => RowLookup | undefined,
  ) {}

  /**
   * `undefined` for an entity with neither `@Owned` nor an owner by convention. A single-table parent with none
   * still gets a policy if a child has one: it lets the parent's own rows through.
   */
  find(metadata: EntityMetadata): EntityPolicy | undefined {
    return this.entryFor(metadata)?.policy;
  }

  require(metadata: EntityMetadata): EntityPolicy {
    const entry = this.entryFor(metadata);
    if (entry?.hierarchy.own.declaration) return entry.policy;
    throw configError(
      metadata.name,
      'the entity has no policy: it has no @Owned, no column ownerId and no column or relation owner.\n' +
        "Say who owns a row, as in @Owned({ owner: 'author' }).",
    );
  }

  /** Compiles every policy that was written with `@Owned`. */
  validateAll(problems: Problems): void {
    for (const metadata of this.entities()) {
      const entry =
        declarationsFor(metadata).length > 0 ? problems.attempt(() => this.entryFor(metadata)) : null;
      const declaration = entry?.hierarchy.own.declaration;
      entry?.policy.validate(problems);
      for (const doubt of declaration ? likelyMisspellings(declaration) : []) {
        new Logger('Ownership').warn(`${metadata.name}: ${doubt}`);
      }
    }
    for (const warning of selfRaisedRights(this)) new Logger('Ownership').warn(warning);
  }

  entities(): EntityMetadata[] {
    const dataSources = [...this.settings.dataSources.all().values()];
    return dataSources
      .flatMap(({ entityMetadatas }) => entityMetadatas)
      .filter(({ isJunction }) => !isJunction);
  }

  private entryFor(metadata: EntityMetadata): Entry | null {
    let entry = this.entries.get(metadata);
    if (entry === undefined) this.entries.set(metadata, (entry = this.build(metadata)));
    return entry;
  }

  private build(metadata: EntityMetadata): Entry | null {
    if (metadata.isJunction || ![metadata, ...descendantsOf(metadata)].some(declarationOf)) return null;
    const findPolicy: PolicyFinder = (related) => this.entryFor(related)?.hierarchy;
    const hierarchy = new HierarchyPolicy(metadata, this.settings, findPolicy);
    return { hierarchy, policy: new EntityPolicy(hierarchy, findPolicy, this.hidingLookup) };
  }
}
