import type { EntityMetadata } from 'typeorm';
import { configError } from '../../support/config-error.js';
import { suggestion } from '../../support/nearest-name.js';
import type { ClassPolicy } from './class-policy.js';
import type { ColumnMetadata, RelationMetadata } from '../schema/column-type.js';
import { type ExtraRule, fieldRule } from '../declaration/declaration.js';
import { type Holder, holderOf, type Member, memberNames, memberOf } from '../schema/members.js';

/** One entry of `@Owned`'s `fields`, with what it covers. */
export interface Field {
  readonly path: string;
  /** Absent where whoever may read the row may read the field. */
  readonly read: ExtraRule | undefined;
  readonly write: ExtraRule;
  /** The columns of the entity's own table. */
  readonly columns: readonly ColumnMetadata[];
  /** The relations whose keys are in another table. */
  readonly lists: readonly RelationMetadata[];
}

/** Whether some SQL has a column's name as a word, in quotes or not. */
export function namesColumn(sql: string, { databaseName }: Pick<ColumnMetadata, 'databaseName'>): boolean {
  const name = databaseName.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
  return new RegExp(`(?<![\\w$])${name}(?![\\w$])`, 'i').test(sql);
}

function memberAt(metadata: EntityMetadata, path: string): Member {
  let holder: Holder | undefined = holderOf(metadata);
  let member: Member | undefined;
  for (const name of path.split('.')) {
    member = holder && memberOf(holder, name);
    if (member === undefined) {
      const hint = holder
        ? suggestion(name, memberNames(holder))
        : '\nA path may lead only into an embedded object. Give a related entity fields of its own.';
      throw configError(
        metadata.name,
        `@Owned's fields names '${path}', which is no column or relation.${hint}`,
      );
    }
    holder = member.kind === 'embedded' ? member.holder : undefined;
  }
  return member as Member;
}

function coveredBy(metadata: EntityMetadata, path: string): Pick<Field, 'columns' | 'lists'> {
  const member = memberAt(metadata, path);
  if (member.kind === 'column') return { columns: [member.column], lists: [] };
  const isInside = ({ propertyPath }: { propertyPath: string }): boolean =>
    propertyPath.startsWith(`${path}.`);
  if (member.kind === 'embedded') {
    const lists = metadata.relations.filter((it) => isInside(it) && !it.isWithJoinColumn);
    return { columns: metadata.columns.filter(isInside), lists };
  }
  const { relation } = member;
  if (!relation.isWithJoinColumn) return { columns: [], lists: [relation] };
  // A composite reference may share a column, such as the tenant's, with the primary key.
  const own = relation.joinColumns.filter(({ isPrimary }) => !isPrimary);
  return { columns: own.length > 0 ? own : relation.joinColumns, lists: [] };
}

function problemWith({ path, read, columns, lists }: Field): string | undefined {
  if (columns.some(({ isPrimary }) => isPrimary))
    return `the field '${path}' is part of the primary key, which cannot have a rule.\nRemove it from fields.`;
  if (read === undefined) return undefined;
  if (columns.some(({ isDiscriminator }) => isDiscriminator))
    return `the field '${path}' says a row's class, which cannot be hidden.\nRemove its read rule.`;
  const relations = [...lists, ...columns.flatMap(({ relationMetadata }) => relationMetadata ?? [])];
  if (relations.some((it) => it.entityMetadata.treeType && (it.isTreeParent || it.isTreeChildren)))
    return `the field '${path}' cannot be hidden, as the tree's own index tells it.\nRemove its read rule.`;
  return undefined;
}

/** The fields of one class. Throws for a field that cannot be protected, or that a computed column would reveal. */
export function fieldsOf({ metadata, declaration }: ClassPolicy): Field[] {
  const fields = (declaration?.fields ?? []).map((path): Field => {
    const read = fieldRule(path, 'read');
    return {
      path,
      read: declaration?.extraRules.has(read) ? read : undefined,
      write: fieldRule(path, 'write'),
      ...coveredBy(metadata, path),
    };
  });
  const [problem] = fields.flatMap((field) => problemWith(field) ?? []);
  if (problem !== undefined) throw configError(metadata.name, problem);

  const hidden = fields.flatMap(({ read, columns }) => (read ? columns : []));
  for (const column of metadata.columns.filter((it) => !hidden.includes(it))) {
    const sql = column.asExpression ?? column.query?.('own') ?? '';
    const source = hidden.find((it) => namesColumn(sql, it));
    if (source === undefined) continue;
    throw configError(
      metadata.name,
      `${column.propertyPath} is computed from ${source.propertyPath}, which is hidden, and so would tell of it.\n` +
        `Give it a read rule in fields; 'permitAll' shows it to all who may read the row.`,
    );
  }
  return fields;
}
