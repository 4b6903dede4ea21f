import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import { asTrusted } from '../../../authentication/context/security-store.js';
import { type ColumnMetadata, columnTypeOf } from '../../../policy/schema/column-type.js';
import { asText, escapeName, tableName } from '../../../policy/schema/dialect.js';
import type { ScopedCall } from '../../scoped-call.js';
import { columnSql, hasOneOf, type Key, Parameters } from '../../sql/key-conditions.js';
import { type Lock, lockClause, ON_PRIMARY_KEY } from '../../sql/locks.js';
import { type Action, PLACEHOLDER_START, rulePlaceholder } from '../../sql/placeholders.js';
import { sendTemplate } from '../../sql/send.js';
import type { QueryResult } from '../../typeorm/internals.js';
import { isAbsent, labelOf, type RowValues, toProperty, toStored } from './row-values.js';
import type { PathRest } from '../rules/policy-graph.js';

/** Names some rows of a table. Its SQL may still hold placeholders for rules. */
export interface Selection {
  /** Common table expressions. */
  readonly prefix?: string;
  readonly where: string;
  readonly parameters: Parameters;
  /** The condition lists several primary keys, so MySQL can be told to use that index. */
  readonly isByKey?: boolean;
  /** A condition with no placeholder that all of its rows meet, such as the keys that it began with. */
  readonly among?: string;
}

/** One row as a query gave it. */
export interface RowRecord {
  /** Its primary key, in a form that finds it again. */
  readonly key: Key;
  readonly values: RowValues;
  /** One for each of the expressions that were asked for. */
  readonly answers: readonly unknown[];
}

export function byKeys(
  metadata: EntityMetadata,
  columns: readonly ColumnMetadata[],
  keys: readonly Key[],
  parameters = new Parameters(),
): Selection {
  const where = hasOneOf(tableName(metadata), columns, keys, parameters);
  return { where, parameters, isByKey: columns === metadata.primaryColumns && keys.length > 1 };
}

function plainCondition({ among, prefix, where }: Selection): string | undefined {
  return among ?? (prefix || where.includes(PLACEHOLDER_START) ? undefined : where);
}

export function narrowed(selection: Selection, condition: string): Selection {
  const { prefix, where, parameters, isByKey } = selection;
  return {
    prefix,
    where: `${condition} AND (${where})`,
    parameters,
    isByKey,
    among: plainCondition(selection),
  };
}

/** Selects a column as text where a driver may round a large integer, or drop a timestamp's microseconds. */
export function exactSql(qualifier: string, column: ColumnMetadata): string {
  const { kind, dialect } = columnTypeOf(column);
  const sql = qualifier
    ? columnSql(qualifier, column)
    : escapeName(column.entityMetadata, column.databaseName);
  return kind === 'integer' || kind === 'timestamp' ? asText(dialect, sql) : sql;
}

/** A value that was read, in the form that the same value has when it is written. */
export function asWritten(column: ColumnMetadata, raw: unknown): unknown {
  const { kind, dialect } = columnTypeOf(column);
  // PostgreSQL's driver parses JSON, which would make the text "5" look like the number 5.
  if (dialect === 'postgres' && (column.type === 'json' || column.type === 'jsonb') && !isAbsent(raw))
    return JSON.stringify(raw);
  return (kind === 'day' || kind === 'timestamp') && !isAbsent(raw)
    ? toStored(column, toProperty(column, raw))
    : raw;
}

export function keyOfRecord(metadata: EntityMetadata, record: ObjectLiteral): Key {
  return metadata.primaryColumns.map((column, index): unknown => {
    const raw: unknown = index === 0 ? record.scope_k0 : record[`scope_k${index}`];
    return columnTypeOf(column).kind === 'day' ? asWritten(column, raw) : raw;
  });
}

/** The statements by which a write looks at stored rows, on its own connection. */
export class RowQueries {
  constructor(
    private readonly call: ScopedCall,
    private readonly runner: QueryRunner,
    /** In `recover` and `restore`, a soft-deleted parent still leads to the owner. */
    readonly withDeleted: boolean,
  ) {}

  /** The rule, for a statement about no other rows than those of `selection`. */
  rule(metadata: EntityMetadata, action: Action, lock: Lock, selection: Selection, isChange = false): string {
    const { scope } = this.call;
    // Elsewhere a recursive query can start from the row that the statement is looking at.
    const needsRows = scope.dialect === 'mysql' && scope.policyOf(metadata)?.isRecursive;
    return rulePlaceholder(metadata, action, {
      qualifier: tableName(metadata),
      lock,
      withDeleted: this.withDeleted,
      isChange,
      among: needsRows ? plainCondition(selection) : undefined,
    });
  }

  async select(
    metadata: EntityMetadata,
    selection: Selection,
    {
      columns = [],
      asked = [],
      lock = 'none',
    }: { columns?: readonly ColumnMetadata[]; asked?: readonly string[]; lock?: Lock } = {},
  ): Promise<RowRecord[]> {
    const table = tableName(metadata);
    const isInteger = (column: ColumnMetadata): boolean => columnTypeOf(column).kind === 'integer';
    const list = [
      ...metadata.primaryColumns.map((column, index) => `${exactSql(table, column)} AS scope_k${index}`),
      ...columns.map(
        (column, index) => `${(isInteger(column) ? exactSql : columnSql)(table, column)} AS scope_c${index}`,
      ),
      ...asked.map((sql, index) => `${sql} AS scope_a${index}`),
    ];
    const { records } = await this.run(list.join(', '), metadata, selection, lock);
    const columnNames = columns.map((_, index) => `scope_c${index}`);
    const answerNames = asked.map((_, index) => `scope_a${index}`);
    return records.map((record) => {
      const values = new Map<string, unknown>();
      columns.forEach((it, index) =>
        values.set(it.databaseName, asWritten(it, record[columnNames[index] ?? ''])),
      );
      return {
        key: keyOfRecord(metadata, record),
        values,
        answers: answerNames.map((name): unknown => record[name]),
      };
    });
  }

  async count(metadata: EntityMetadata, selection: Selection): Promise<number> {
    const { records } = await this.run('COUNT(*) AS scope_count', metadata, selection, 'none');
    return Number(records[0]?.scope_count);
  }

  /** For each row, by the label of its key, the sorted labels of what a path leads to, such as its tenants. */
  async valuesAlong(
    metadata: EntityMetadata,
    keys: readonly Key[],
    { relations, column }: PathRest,
  ): Promise<Map<string, string[]>> {
    const { primaryColumns } = metadata;
    const hop = (index: number): string => escapeName(metadata, `hop${index}`);
    const parameters = new Parameters();
    const records = await asTrusted(() => {
      const builder = this.call.scope.dataSource
        .createQueryBuilder(this.runner)
        .withDeleted()
        .cache(false)
        .from(metadata.target, 'hop0');
      relations.forEach(({ propertyPath }, index) =>
        builder.innerJoin(`hop${index}.${propertyPath}`, `hop${index + 1}`),
      );
      builder.select(exactSql(hop(relations.length), column), 'found');
      primaryColumns.forEach((key, index) => builder.addSelect(exactSql(hop(0), key), `scope_k${index}`));
      return builder
        .where(hasOneOf(hop(0), primaryColumns, keys, parameters), parameters.values)
        .getRawMany<ObjectLiteral>();
    });
    const found = new Map(keys.map((key) => [labelOf(primaryColumns, key), new Set<string>()]));
    for (const record of records.filter(({ found }) => found !== null))
      found
        .get(labelOf(primaryColumns, keyOfRecord(metadata, record)))
        ?.add(labelOf([column], [record.found]));
    return new Map([...found].map(([label, values]) => [label, [...values].sort()]));
  }

  /**
   * PostgreSQL's REPEATABLE READ would go on counting in an old snapshot after it has waited for a lock. Writing the
   * locked rows makes the later of two such transactions fail with a serialization error.
   */
  async touchIfRepeatableRead(metadata: EntityMetadata, keys: readonly Key[]): Promise<void> {
    const level = await sendTemplate(this.call, this.runner, 'SHOW transaction_isolation', {});
    const column = metadata.columns.findLast(
      ({ asExpression, isVirtualProperty, generatedIdentity }) =>
        !asExpression && !isVirtualProperty && !generatedIdentity,
    );
    if (level.records[0]?.transaction_isolation !== 'repeatable read' || column === undefined) return;
    const name = escapeName(metadata, column.databaseName);
    const { where, parameters } = byKeys(metadata, metadata.primaryColumns, keys);
    await sendTemplate(
      this.call,
      this.runner,
      `UPDATE ${tableName(metadata)} SET ${name} = ${name} WHERE ${where}`,
      parameters.values,
    );
  }

  private run(
    list: string,
    metadata: EntityMetadata,
    selection: Selection,
    lock: Lock,
  ): Promise<QueryResult> {
    const { prefix = '', where, parameters, isByKey } = selection;
    const { dialect } = this.call.scope;
    const hint = dialect === 'mysql' && lock !== 'none' && isByKey ? ON_PRIMARY_KEY : '';
    const template = `${prefix}SELECT ${list} FROM ${tableName(metadata)}${hint} WHERE ${where}${lockClause(lock, dialect)}`;
    return sendTemplate(this.call, this.runner, template, parameters.values);
  }
}
