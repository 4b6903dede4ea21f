import type { DataSource, EntityMetadata } from 'typeorm';
import { Problems } from '../../support/config-error.js';
import type { ClassPolicy } from './class-policy.js';
import type { ColumnMetadata, RelationMetadata } from '../schema/column-type.js';
import type { Policies } from '../policies.js';
import type { PolicyPath } from '../conditions/policy-path.js';
import type { RowRule } from '../rule/row-rule.js';

/** A path that a policy follows from a row, such as `project.members` to the caller's id. */
export interface PolicyRead {
  readonly from: EntityMetadata;
  /** The owner, the tenant, or the rule of the action with this name. */
  readonly by: 'owner' | 'tenant' | { readonly action: string };
  readonly relations: readonly RelationMetadata[];
  /** The column at the end, if it is compared with the caller. */
  readonly column?: ColumnMetadata;
  /** The expression for the caller's value that is sought in that column. */
  readonly sought?: string;
  /** It ends at a row whose policy the rule delegates to. */
  readonly isDelegated?: boolean;
}

type Way = Omit<PolicyRead, 'from' | 'by'>;

function along(kind: 'owner' | 'tenant', { relations, column }: PolicyPath): Way {
  return { relations, column, sought: `authentication.${kind === 'owner' ? 'id' : 'tenantId'}` };
}

/** What a rule reads, also through the policies that it delegates to. Recursion is followed until it repeats itself. */
export function ruleReads(rule: RowRule, entered: readonly RowRule[] = []): Way[] {
  if (entered.includes(rule)) return [];
  const delegated = [...rule.delegations.values()].flatMap(({ target, action, relations }) =>
    target.branches
      .flatMap(({ policy }) => {
        const rules = new Problems().attempt(() => policy.rulesFor(action)) ?? [];
        const owners = rules.some(({ usesOwner }) => usesOwner) ? policy.ownerPaths : [];
        return [
          ...owners.map((path) => along('owner', path)),
          ...(policy.tenantPath ? [along('tenant', policy.tenantPath)] : []),
          ...rules.flatMap((it) => ruleReads(it, [...entered, rule])),
        ];
      })
      .map((way) => ({ ...way, relations: [...relations, ...way.relations], isDelegated: false })),
  );
  const direct = [...rule.delegations.values()].map(({ relations }) => ({ relations, isDelegated: true }));
  const chains = rule.shape.chains().map((relations) => ({ relations }));
  return [...chains, ...rule.callerComparisons, ...direct, ...delegated];
}

function readsOf(policy: ClassPolicy): PolicyRead[] {
  const { metadata: from, ownerPaths, tenantPath, declaration } = policy;
  const inRule = (action: string): PolicyRead[] => {
    const rule = new Problems().attempt(() => policy.rule(action));
    return (rule ? ruleReads(rule) : []).map((way) => ({ from, by: { action }, ...way }));
  };
  return [
    ...ownerPaths.map((path): PolicyRead => ({ from, by: 'owner', ...along('owner', path) })),
    ...(tenantPath ? [{ from, by: 'tenant' as const, ...along('tenant', tenantPath) }] : []),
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
