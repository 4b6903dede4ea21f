import type { DataSource, EntityMetadata } from 'typeorm';
import { Problems } from '../support/config-error.js';
import type { ClassPolicy } from './class-policy.js';
import type { ColumnMetadata, RelationMetadata } from './column-type.js';
import type { Policies } from './policies.js';
import type { PolicyPath } from './policy-path.js';

/** One way that a policy takes from a row to something that decides about it. */
export interface PolicyRead {
  readonly from: EntityMetadata;
  /** The owner, the tenant, or the rule of the action with this name. */
  readonly by: 'owner' | 'tenant' | { readonly action: string };
  readonly relations: readonly RelationMetadata[];
  /** The column at the end, if it is compared with the caller. */
  readonly column?: ColumnMetadata;
  /** The expression for the caller's value that is sought in that column. */
  readonly sought?: string;
}

function readsOf(policy: ClassPolicy): PolicyRead[] {
  const { metadata: from, ownerPaths, tenantPath, declaration } = policy;
  const along = (by: 'owner' | 'tenant', { relations, column }: PolicyPath): PolicyRead => {
    return { from, by, relations, column, sought: `authentication.${by === 'owner' ? 'id' : 'tenantId'}` };
  };
  const inRule = (action: string): PolicyRead[] => {
    const rule = new Problems().attempt(() => policy.rule(action));
    const chains = (rule?.shape.chains() ?? []).map((relations) => ({ relations }));
    return [...chains, ...(rule?.callerComparisons ?? [])].map((read) => ({ from, by: { action }, ...read }));
  };
  return [
    ...ownerPaths.map((path) => along('owner', path)),
    ...(tenantPath ? [along('tenant', tenantPath)] : []),
    ...[...(declaration?.written ?? []), ...(declaration?.extraRules.keys() ?? [])].flatMap(inRule),
  ];
}

/**
 * All that the policies of a data source read, from their parsed paths and rules. A policy with a mistake reads
 * nothing: it stops start-up, or fails the calls that reach its entity.
 */
export function policyReads(policies: Policies, { entityMetadatas }: DataSource): PolicyRead[] {
  return entityMetadatas
    .flatMap((metadata) => new Problems().attempt(() => policies.find(metadata))?.classPolicies ?? [])
    .flatMap(readsOf);
}
