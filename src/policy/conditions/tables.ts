import type { EntityMetadata } from 'typeorm';
import {
  type ColumnMetadata,
  columnTypeOf,
  isUntyped,
  type RelationMetadata,
} from '../schema/column-type.js';
import {
  and,
  type Condition,
  every,
  isNull,
  type Source,
  type Sql,
  test,
  unless,
  whenPresent,
} from './condition.js';
import { dataSourceOf } from '../schema/data-sources.js';
import { asExactNumber, asText, dialectOf, escapeName, tableName } from '../schema/dialect.js';
import { exactMatch } from './exact-match.js';

/** A row in a statement. For one column it always gives the same function. */
export interface Table {
  (column: ColumnMetadata): Sql;
  /** Set on the row that is judged, and on the rows that only to-one relations lead to from it. */
  isRowOrParent?: boolean;
  /** Set on the row that is judged. */
  readonly isRoot?: boolean;
  /** The joins that lead here from the row that is judged. Absent inside a recursive query. */
  hops?: readonly Hop[];
}

/** The same row, with other properties. */
export function withProperties(table: Table, properties: Pick<Table, 'isRowOrParent' | 'isRoot'>): Table {
  return Object.assign((column: ColumnMetadata) => table(column), table, properties);
}

/** Nothing tells the database's type of a `@ViewColumn()`, so it is cast to the type of its property. */
function withKnownType(column: ColumnMetadata, sql: Sql): Sql {
  if (!isUntyped(column)) return sql;
  const { dialect, kind } = columnTypeOf(column);
  if (kind === 'text') return (writer) => asText(dialect, sql(writer));
  return kind === 'decimal' ? (writer) => asExactNumber(dialect, sql(writer), 30) : sql;
}

function tableAt(qualifier: Sql, isRoot = false): Table {
  const columns = new Map<string, Sql>();
  return (column) => {
    const { databaseName, entityMetadata } = column;
    let sql = columns.get(databaseName);
    if (sql === undefined) {
      const suffix = `.${escapeName(entityMetadata, databaseName)}`;
      sql = withKnownType(column, (writer) => qualifier(writer) + suffix);
      if (isRoot) sql.rootColumn = column;
      columns.set(databaseName, sql);
    }
    return sql;
  };
}

/** The row that a condition is about. */
export function rootTable(): Table {
  return Object.assign(
    tableAt((writer) => writer.qualifier, true),
    { isRowOrParent: true, isRoot: true, hops: [] },
  );
}

export function holdsOneOf(table: Table, column: ColumnMetadata, values: readonly unknown[]): Condition {
  const sql = table(column);
  return (
    values.length > 0 && test((writer) => exactMatch(column, sql(writer), values, writer.parameter), [sql])
  );
}

export function isLive(table: Table, { deleteDateColumn }: EntityMetadata): Condition {
  return deleteDateColumn === undefined || isNull(table(deleteDateColumn));
}

/** Like `isLive`, but a parent is there for a row that was asked for `withDeleted`. */
export function isParentThere(table: Table, { deleteDateColumn }: EntityMetadata): Condition {
  if (deleteDateColumn === undefined) return true;
  const sql = table(deleteDateColumn);
  return test((writer) => (writer.withDeleted ? '1 = 1' : `${sql(writer)} IS NULL`));
}

/** The entities that share this one's table and extend it. */
export function descendantsOf({ target, childEntityMetadatas }: EntityMetadata): EntityMetadata[] {
  return childEntityMetadatas.filter(
    (child) =>
      typeof target === 'function' &&
      typeof child.target === 'function' &&
      child.target.prototype instanceof target,
  );
}

/** Whether a row of a single-table hierarchy is one of exactly these entities. */
export function isOneOf(table: Table, entities: readonly EntityMetadata[]): Condition {
  const column = entities[0]?.discriminatorColumn;
  if (column === undefined) return false;
  // Compared as TypeORM compares it when it picks the class, and so exactly.
  const values = entities.map(({ discriminatorValue }) =>
    columnTypeOf(column).kind === 'integer' ? discriminatorValue : String(discriminatorValue),
  );
  return holdsOneOf(table, column, values);
}

/** Tells an entity's rows from its siblings' in a single-table hierarchy. */
export function isInstance(table: Table, metadata: EntityMetadata): Condition {
  if (!metadata.discriminatorColumn || metadata.tableType !== 'entity-child') return true;
  return isOneOf(table, [metadata, ...descendantsOf(metadata)]);
}

/** One join from a row to another table. A many-to-many relation takes two. */
interface Hop {
  readonly metadata: EntityMetadata;
  readonly table: Sql;
  readonly pairs: readonly (readonly [near: ColumnMetadata, far: ColumnMetadata])[];
  /** It goes to the row that a foreign key points at, and not to the rows that point here. */
  readonly isToParent: boolean;
  /** A foreign key that is set proves a live row with the very same key, so the join may be left out. */
  readonly canSkip: boolean;
}

function tableSql(metadata: EntityMetadata): Sql {
  const name = tableName(metadata);
  if (dataSourceOf(metadata).options.type !== 'mysql') return () => name;
  // MySQL, unlike MariaDB, refuses a subquery on the table that a statement changes, so it reads a copy. The LIMIT
  // keeps it from merging that copy back into the statement.
  return ({ changedTable }) =>
    changedTable === metadata.tablePath ? `(SELECT * FROM ${name} LIMIT 18446744073709551615)` : name;
}

/** An entity's table for a subquery, and its row there. */
export function sourceFor(metadata: EntityMetadata): { source: Source; table: Table } {
  const source: Source = { table: tableSql(metadata), tablePath: metadata.tablePath, alias: '' };
  return { source, table: tableAt(() => source.alias) };
}

/** Whether a foreign key may match this column though it is spelt differently, as 'ALICE' matches 'alice'. */
function hasLooseKey(column: ColumnMetadata): boolean {
  const { looseText } = columnTypeOf(column);
  return looseText && (dialectOf(column.entityMetadata) !== 'sqlite' || column.collation !== undefined);
}

const referenced = (column: ColumnMetadata): ColumnMetadata => column.referencedColumn ?? column;

function hopToParent(metadata: EntityMetadata, keys: readonly ColumnMetadata[], isEnforced: boolean): Hop {
  return {
    metadata,
    table: tableSql(metadata),
    pairs: keys.map((key) => [key, referenced(key)]),
    isToParent: true,
    canSkip: isEnforced && !metadata.deleteDateColumn && !keys.map(referenced).some(hasLooseKey),
  };
}

function hopToChildren(metadata: EntityMetadata, keys: readonly ColumnMetadata[]): Hop {
  const pairs = keys.map((key) => [referenced(key), key] as const);
  return { metadata, table: tableSql(metadata), pairs, isToParent: false, canSkip: false };
}

function describeHops(relation: RelationMetadata): readonly [Hop, Hop?] {
  const target = relation.inverseEntityMetadata;
  const owning = relation.isOwning ? relation : (relation.inverseRelation ?? relation);
  const isEnforced = owning.createForeignKeyConstraints;
  if (relation.isWithJoinColumn) return [hopToParent(target, relation.joinColumns, isEnforced)];
  if (!relation.isManyToMany || !owning.junctionEntityMetadata)
    return [hopToChildren(target, owning.joinColumns)];
  const [near, far] = relation.isOwning
    ? [owning.joinColumns, owning.inverseJoinColumns]
    : [owning.inverseJoinColumns, owning.joinColumns];
  return [hopToChildren(owning.junctionEntityMetadata, near), hopToParent(target, far, isEnforced)];
}

const knownHops = new WeakMap<RelationMetadata, readonly [Hop, Hop?]>();

function hopsOf(relation: RelationMetadata): readonly [Hop, Hop?] {
  let hops = knownHops.get(relation);
  if (hops === undefined) knownHops.set(relation, (hops = describeHops(relation)));
  return hops;
}

function sourceOf({ table, metadata, isToParent }: Hop): { source: Source; table: Table } {
  const source: Source = { table, tablePath: metadata.tablePath, isReferenced: isToParent, alias: '' };
  return { source, table: tableAt(() => source.alias) };
}

function isLinked({ pairs }: Hop, from: Table, to: Table): Condition {
  return every(pairs, ([near, far]) => {
    const [nearSql, farSql] = [from(near), to(far)];
    return test((writer) => `${farSql(writer)} = ${nearSql(writer)}`, [nearSql]);
  });
}

/** Some joined tables, the last of which is `table`. */
export interface Joins {
  readonly sources: readonly Source[];
  readonly where: Condition;
  readonly table: Table;
}

/** All rows that the hops lead to from the rows that `select` gives, whether soft-deleted or not. */
export function joinsAlong(hops: readonly Hop[], select: () => string): Joins {
  const first: Source = { table: () => `(${select()})`, tablePath: '', alias: '' };
  return hops.reduce<Joins>(
    (from, hop) => {
      const { source, table } = sourceOf(hop);
      const where = and(from.where, isLinked(hop, from.table, table));
      return { sources: [...from.sources, source], where, table };
    },
    { sources: [first], where: true, table: tableAt(() => first.alias) },
  );
}

/** Holds where the hop leads to a row for which `inner` holds. It needs no join if `inner` reads only the key. */
function cross(hop: Hop, from: Table, inner: (table: Table) => Condition, isParent = false): Condition {
  const { source, table: joined } = sourceOf(hop);
  let needsJoin = !hop.canSkip;
  const related: Table = (column) => {
    const pair = hop.canSkip && hop.pairs.find(([, far]) => far.databaseName === column.databaseName);
    if (pair) return from(pair[0]);
    needsJoin = true;
    return joined(column);
  };
  related.isRowOrParent = isParent;
  related.hops = from.hops && [...from.hops, hop];
  const condition = inner(related);
  if (condition === false) return false;
  if (!needsJoin)
    return hop.pairs.reduce<Condition>((rest, [near]) => whenPresent(from(near), rest), condition);
  const isOwnClass = hop.isToParent || isInstance(joined, hop.metadata);
  const isThere = (isParent ? isParentThere : isLive)(joined, hop.metadata);
  return { kind: 'exists', source, where: and(isLinked(hop, from, joined), isThere, isOwnClass, condition) };
}

/** Holds where the relation leads to a row that is not soft-deleted, and for which `inner` holds. */
export function follow(
  relation: RelationMetadata,
  from: Table,
  inner: (table: Table) => Condition,
): Condition {
  const [first, second] = hopsOf(relation);
  if (second) return cross(first, from, (junction) => cross(second, junction, inner));
  return cross(first, from, inner, from.isRowOrParent === true && relation.isWithJoinColumn);
}

/** Holds where a to-one relation is null, or leads to a soft-deleted row. */
export function leadsNowhere(relation: RelationMetadata, from: Table): Condition {
  const [{ canSkip, pairs }] = hopsOf(relation);
  const [pair] = pairs;
  return canSkip && pair && pairs.length === 1
    ? isNull(from(pair[0]))
    : unless(follow(relation, from, () => true));
}

/** Holds where a to-one relation is null, but not where it leads to a row that is soft-deleted or gone. */
export function isUnset(relation: RelationMetadata, from: Table): Condition {
  const [hop] = hopsOf(relation);
  if (relation.isWithJoinColumn) return every(hop.pairs, ([near]) => isNull(from(near)));
  return unless(crossEvenIfDeleted(hop, from, () => true));
}

/** Holds where a to-many relation leads to a soft-deleted row. */
export function listsDeletedRow(relation: RelationMetadata, from: Table): Condition {
  const [first, second] = hopsOf(relation);
  const isDeleted = (table: Table): Condition => unless(isLive(table, relation.inverseEntityMetadata));
  return crossEvenIfDeleted(first, from, (table) =>
    second ? crossEvenIfDeleted(second, table, isDeleted) : isDeleted(table),
  );
}

function crossEvenIfDeleted(hop: Hop, from: Table, inner: (table: Table) => Condition): Condition {
  const { source, table } = sourceOf(hop);
  const where = and(isLinked(hop, from, table), inner(table));
  return where !== false && { kind: 'exists', source, where };
}

/** Whether a relation's join columns tell all that a join for the related row's key would. */
export function isKeyTrusted(relation: RelationMetadata): boolean {
  return hopsOf(relation)[0].canSkip;
}
