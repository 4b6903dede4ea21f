import type { EntityMetadata } from 'typeorm';
import { AFTER_UPDATE, declarationOf, fieldRule, SHARED } from '../../policy/declaration/declaration.js';
import { Problems } from '../../support/config-error.js';

/** An entity's policy, with what it inherits and the defaults. One with no policy has no rules. */
export interface AuditedPolicy {
  readonly entity: string;
  readonly owner: readonly string[];
  readonly tenant: string | null;
  readonly rules: Readonly<Record<string, string>>;
  readonly fields: Readonly<Record<string, { readonly read?: string; readonly write?: string }>>;
  readonly afterUpdate?: string;
  readonly shared?: string;
}

function policyOf(metadata: EntityMetadata): AuditedPolicy {
  const { owners = [], tenant = null, rules = [], fields = [], extraRules } = declarationOf(metadata) ?? {};
  const rulesOf = (path: string): AuditedPolicy['fields'][string] => ({
    read: extraRules?.get(fieldRule(path, 'read')),
    write: extraRules?.get(fieldRule(path, 'write')),
  });
  return {
    entity: metadata.name,
    owner: owners,
    tenant,
    rules: Object.fromEntries(rules),
    fields: Object.fromEntries(fields.map((path) => [path, rulesOf(path)])),
    afterUpdate: extraRules?.get(AFTER_UPDATE),
    shared: extraRules?.get(SHARED),
  };
}

export function policiesOf(entities: readonly EntityMetadata[]): AuditedPolicy[] {
  const problems = new Problems();
  const policies = entities
    .filter(({ isJunction, isClosureJunction }) => !isJunction && !isClosureJunction)
    .flatMap((metadata) => problems.attempt(() => policyOf(metadata)) ?? []);
  problems.throwIfAny();
  return policies.sort((first, second) => first.entity.localeCompare(second.entity, 'en'));
}
