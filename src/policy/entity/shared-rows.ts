import type { EntityMetadata } from 'typeorm';
import { Problems } from '../../support/config-error.js';
import type { ClassPolicy } from './class-policy.js';
import type { ColumnMetadata } from '../schema/column-type.js';
import { SHARED } from '../declaration/declaration.js';

function isSetNullOnDelete({ entityMetadata, databaseName }: ColumnMetadata): boolean {
  // In a single-table hierarchy, the parent has the table's foreign keys.
  return [entityMetadata, entityMetadata.parentEntityMetadata]
    .flatMap((metadata?: EntityMetadata) => metadata?.foreignKeys ?? [])
    .some(({ onDelete, columnNames }) => onDelete === 'SET NULL' && columnNames.includes(databaseName));
}

/** The mistakes in a policy's `shared`, each with its fix. */
export function mistakesInShared(policy: ClassPolicy): string[] {
  if (!policy.declaration?.extraRules.has(SHARED)) return [];
  if (policy.tenantPath === undefined) {
    return [
      "@Owned has shared but no tenant, so there is no boundary to pass.\nAdd one, as in { tenant: 'organizationId' }, or say it in the read rule.",
    ];
  }
  const rule = new Problems().attempt(() => policy.rule(SHARED));
  const keys = (rule?.shape.chains().flat() ?? []).flatMap((relation) =>
    relation.isWithJoinColumn
      ? relation.joinColumns
      : relation.isManyToMany
        ? []
        : (relation.inverseRelation?.joinColumns ?? []),
  );
  const read = [...(rule?.columnReads.map(({ column }) => column) ?? []), ...keys];
  const names = read.filter(isSetNullOnDelete).map((it) => `${it.entityMetadata.name}.${it.databaseName}`);
  return [...new Set(names)].map(
    (name) =>
      `shared reads ${name}, which has onDelete: 'SET NULL', so a delete could show rows to every tenant.\nUse onDelete: 'CASCADE' or 'RESTRICT', or mark shared rows with a column of their own.`,
  );
}
