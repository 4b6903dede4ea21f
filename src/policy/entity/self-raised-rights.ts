import { Problems } from '../../support/config-error.js';
import type { ClassPolicy } from './class-policy.js';
import type { ColumnMetadata, RelationMetadata } from '../schema/column-type.js';
import { AFTER_UPDATE, fieldRule } from '../declaration/declaration.js';
import type { Policies } from '../policies.js';
import type { PolicyPath } from '../conditions/policy-path.js';
import type { RowRule } from '../rule/row-rule.js';

/** The first column on a path, such as a membership's `userId` for the path `user.id`. */
function firstColumnOf(relations: readonly RelationMetadata[], end: ColumnMetadata): string | undefined {
  return (relations[0] ? relations[0].joinColumns[0] : end)?.databaseName;
}

/** Whether the policy says, in any way, who may change the column. */
function isGuarded(
  { declaration }: ClassPolicy,
  { propertyPath, relationMetadata }: ColumnMetadata,
): boolean {
  if (!declaration || declaration.written.includes('update') || declaration.extraRules.has(AFTER_UPDATE))
    return true;
  return declaration.fields.some(
    (field) =>
      declaration.extraRules.has(fieldRule(field, 'write')) &&
      (`${propertyPath}.`.startsWith(`${field}.`) || field === relationMetadata?.propertyPath),
  );
}

function* warningsFor(
  rule: RowRule,
  reader: ClassPolicy,
  policiesOf: (relation: RelationMetadata) => ClassPolicy[],
): Iterable<string> {
  const toCaller: readonly Pick<PolicyPath, 'relations' | 'column'>[] = [
    ...rule.callerComparisons,
    ...reader.ownerPaths,
  ];
  for (const { shape, column } of rule.columnReads) {
    const chain = rule.shape.chainTo(shape) ?? [];
    const last = chain.at(-1);
    if (last === undefined || last.isWithJoinColumn || column.isPrimary || !column.isUpdate) continue;
    const grantedBy = toCaller
      .filter(({ relations }) => chain.every((relation, index) => relations[index] === relation))
      .map(({ relations, column: end }) => firstColumnOf(relations.slice(chain.length), end));
    for (const policy of policiesOf(last)) {
      const owners = policy.ownerPaths.map((path) => firstColumnOf(path.relations, path.column));
      // An owner changes only by transfer, and a tenant never.
      const fixed = [...owners, policy.tenantPath?.storedColumn?.databaseName];
      const isOwnedByGrantee = owners.some((name) => name !== undefined && grantedBy.includes(name));
      if (!isOwnedByGrantee || fixed.includes(column.databaseName) || isGuarded(policy, column)) continue;
      const { name } = policy.metadata;
      yield (
        `${name}: people can raise their own rights. The policy of ${reader.metadata.name} reads ${name}.${column.propertyPath}, ` +
        `and whoever a ${name} grants to owns it and may change that. ` +
        `Say who may, as in fields: { ${column.propertyPath}: { write: "hasRole('ADMIN')" } }, or with an update rule or afterUpdate.`
      );
    }
  }
}

/** Warns of each column, such as a membership's `role`, that a policy reads and that the member may change. */
export function selfRaisedRights(policies: Policies): Set<string> {
  const classPolicies = (metadata: RelationMetadata['entityMetadata']): ClassPolicy[] =>
    new Problems().attempt(() => policies.find(metadata))?.classPolicies ?? [];
  const policiesOf = (relation: RelationMetadata): ClassPolicy[] =>
    classPolicies(relation.inverseEntityMetadata);
  const readers = policies.entities().flatMap((metadata) => classPolicies(metadata).slice(0, 1));
  return new Set(
    readers.flatMap((reader) =>
      [...(reader.declaration?.written ?? []), ...(reader.declaration?.extraRules.keys() ?? [])]
        .flatMap((action) => new Problems().attempt(() => reader.rule(action)) ?? [])
        .flatMap((rule) => [...warningsFor(rule, reader, policiesOf)]),
    ),
  );
}
