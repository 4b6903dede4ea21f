import type { EntityMetadata } from 'typeorm';
import { configError } from '../../support/config-error.js';
import { suggestion } from '../../support/nearest-name.js';
import type { ColumnMetadata, RelationMetadata } from '../schema/column-type.js';
import type { Condition } from './condition.js';
import { idOn, type IdParser, idParserFor } from '../schema/id-parser.js';
import {
  holderLabel,
  holderOf,
  isSoftDeleted,
  loadedValue,
  memberNames,
  memberOf,
} from '../schema/members.js';
import type { ValidId } from '../lookup/row-lookup.contract.js';
import { follow, holdsOneOf, isKeyTrusted, type Table, withProperties } from './tables.js';

/** The way from an entity to its owner, its tenant or a parent. */
export interface PolicyPath {
  readonly text: string;
  /** The relations that are crossed, in order. */
  readonly relations: readonly RelationMetadata[];
  /** What is compared, on the last entity reached. */
  readonly column: ColumnMetadata;
  /** The column of the entity's own table that holds the value, if one does. */
  readonly storedColumn: ColumnMetadata | undefined;
  readonly parse: IdParser;
}

/** `label` names the setting in a problem, such as `@Owned's owner`. */
export function resolvePath(metadata: EntityMetadata, text: string, label: string): PolicyPath {
  const fail = (problem: string): never => {
    throw configError(metadata.name, `${label} '${text}' ${problem}`);
  };
  const relations: RelationMetadata[] = [];
  let holder = holderOf(metadata);
  let column: ColumnMetadata | undefined;
  for (const name of text.split('.')) {
    if (column) fail(`goes on after the column ${column.propertyName}.`);
    const member =
      memberOf(holder, name) ??
      fail(
        `is not a path: ${holderLabel(holder)} has no column or relation '${name}'.${suggestion(name, memberNames(holder))}`,
      );
    if (member.kind === 'column') column = member.column;
    else holder = member.holder;
    if (member.kind === 'relation') relations.push(member.relation);
  }
  if (column === undefined) {
    const { primaryColumns } = holder.metadata;
    const fix = `\nName one of its columns, as in '${text}.${memberNames(holder)[0]}'.`;
    if (holder.prefix !== '') fail(`ends at an embedded object.${fix}`);
    column = primaryColumns.length === 1 ? primaryColumns[0] : undefined;
    column ??= fail(`ends at ${holder.metadata.name}, whose key is not a single column.${fix}`);
  }
  if (column.isVirtualProperty) fail('ends at a virtual column, which is not stored.');
  const { databaseName } = column;
  const [first] = relations;
  const joinColumns = first?.isWithJoinColumn && relations.length === 1 ? first.joinColumns : [];
  const storedColumn = first
    ? joinColumns.find(({ referencedColumn }) => referencedColumn?.databaseName === databaseName)
    : column;
  return { text, relations, column, storedColumn, parse: idParserFor(column) };
}

/** The id as a value of the path's column, unless no row can hold it. */
export function idFor(path: PolicyPath, raw: unknown): ValidId | undefined {
  const id = raw === undefined || raw === null ? undefined : path.parse(raw);
  return id?.kind === 'valid' ? id : undefined;
}

/** Holds where the path, from its relation number `start` on, leads to this id. */
export function pathCondition(
  path: Pick<PolicyPath, 'relations' | 'column'>,
  table: Table,
  id: ValidId | undefined,
  start = 0,
): Condition {
  if (id === undefined) return false;
  const relation = path.relations[start];
  if (relation === undefined) return holdsOneOf(table, path.column, [id.value]);
  // The row whose key ends the path is the owner or the tenant itself, and so is no parent.
  const isEnd = start === path.relations.length - 1 && path.column.isPrimary;
  const from = isEnd ? withProperties(table, { isRowOrParent: false }) : table;
  return follow(relation, from, (related) => pathCondition(path, related, id, start + 1));
}

/** Every value at the end of the path, on an object whose relations are loaded. */
export function idsAlong(path: PolicyPath, row: object, start = 0): unknown[] {
  const relation = path.relations[start];
  if (relation === undefined) return [idOn(path.column, row)];
  const related = loadedValue(relation, row);
  if (related === undefined && start === 0 && path.storedColumn && isKeyTrusted(relation)) {
    return [idOn(path.storedColumn, row)];
  }
  return [related]
    .flat()
    .filter((item): item is object => typeof item === 'object' && item !== null)
    .filter((item) => !isSoftDeleted(relation.inverseEntityMetadata, item))
    .flatMap((item) => idsAlong(path, item, start + 1));
}
