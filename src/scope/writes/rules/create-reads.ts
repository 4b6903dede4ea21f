import type { RelationMetadata } from '../../../policy/schema/column-type.js';
import { DelegatedPolicy } from '../../../policy/rule/delegated-policy.js';
import type { EntityPolicy } from '../../../policy/entity/entity-policy.js';
import { ruleReads } from '../../../policy/entity/policy-reads.js';

/** Where a rule for new rows, `create` or a field's `write`, could meet rows that the same call has written. */
export interface CreateReads {
  /** The chains of relations that end in a list. */
  readonly lists: RelationMetadata[][];
  /** The tables of the related rows whose policies it delegates to. */
  readonly delegatedTo: ReadonlySet<string>;
  /** The rule needs a recursive query. */
  readonly isRecursive: boolean;
}

export function createReads(policy: EntityPolicy | undefined, action: string): CreateReads {
  const rules = (policy?.classPolicies ?? []).map((it) => it.rule(action));
  const lists = rules
    .flatMap((rule) => ruleReads(rule))
    .flatMap(({ relations }) => relations.map((_, index) => relations.slice(0, index + 1)))
    .filter((chain) => !chain.at(-1)?.isWithJoinColumn);
  const calls = rules.flatMap(({ delegations }) => [...delegations.values()]);
  const delegated = calls.map((call) => DelegatedPolicy.of(call));
  const tables = [...calls, ...delegated.flatMap(({ withReached }) => withReached.flatMap((it) => it.calls))]
    .filter(({ relations }) => relations.length > 0)
    .map(({ target }) => target.metadata.tablePath);
  return { lists, delegatedTo: new Set(tables), isRecursive: rules.some((it) => it.isRecursive) };
}
