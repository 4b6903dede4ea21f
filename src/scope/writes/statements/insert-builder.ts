import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { ColumnMetadata } from '../../../policy/schema/column-type.js';
import { namesColumn } from '../../../policy/entity/field.js';
import { rejecting } from '../../../support/maybe-promise.js';
import { covers, guardsReadBy, type ReadGuard } from '../../fields/field-guards.js';
import { maskedReturning } from '../../fields/hiding-writes.js';
import { callOn, type ScopedCall } from '../../scoped-call.js';
import { type Scoped, whileNesting } from '../../sql/scoped-builder.js';
import { sendTemplate } from '../../sql/send.js';
import { contained, listItems, unscopable } from '../../sql/sql-text.js';
import { copyWith } from '../../typeorm/hooks.js';
import {
  type Builder,
  type BuilderClass,
  dataSourceIn,
  type InsertBuilder,
  mainEntityOf,
  type QueryResult,
  upsertOptionsOf,
} from '../../typeorm/internals.js';
import { isLifted, notOffered } from '../denials.js';
import type { TableRules } from '../rules/write-rules.js';
import { isAbsent } from '../rows/row-values.js';
import { Snapshot, stamp } from '../rows/stamps.js';
import { evaluateRulesEarly } from '../rules/early-evaluation.js';
import { Write } from '../write.js';
import { conflictClauseOf, storedRowName } from './conflict-clause.js';
import { type InsertStatement, sendInsert } from './inserts.js';
import { type Template, executeThrough, hasReturning, valueOfSql } from './intercept.js';

/** What is noted while TypeORM writes an INSERT. */
interface Parts {
  readonly rows: Map<string, unknown>[];
  /** The owner and tenant columns that were filled in, each with its latest value and that value's parameter. */
  readonly stamped: Map<ColumnMetadata, readonly [value: unknown, sql: string] | undefined>;
  /** The parameter that was made last. It is quicker to keep it here than to look it up among thousands. */
  lastName?: string;
  lastValue?: unknown;
  hasReturningClause?: boolean;
}

/** Sends an insert that is part of no other write. */
async function sendAlone(call: ScopedCall, statement: InsertStatement): Promise<QueryResult> {
  const { table, rows, conflict, template } = statement;
  await evaluateRulesEarly(call, table, 'create', ({ databaseName }) =>
    rows.some((row) => !isAbsent(row.get(databaseName))),
  );
  if (conflict) await evaluateRulesEarly(call, table, 'update');
  return Write.run(call, template.runner, {}, (write) => sendInsert(write, statement));
}

export function scopedInsert(Base: BuilderClass<InsertBuilder & Scoped>): BuilderClass {
  const original = Object.getPrototypeOf(Base.prototype) as InsertBuilder;
  return class ScopedInsertQueryBuilder extends Base {
    /** Set on the copy that is executed: `false` where nothing is judged. */
    private parts: Parts | false | undefined;

    override sqlTemplate(): string {
      const metadata = this.parts === undefined ? mainEntityOf(this) : undefined;
      if (metadata && this.scope.writeRules.of(metadata).isGuarded)
        notOffered(`The SQL of an INSERT into ${metadata.name}`, 'Use execute().');
      return super.sqlTemplate();
    }

    override getParameters(): ObjectLiteral {
      return this.ownParameters();
    }

    override valuesFromSelect(source: Builder | ((builder: Builder) => Builder)): this {
      const scoped =
        typeof source === 'function'
          ? (builder: Builder) => this.embedded(source(builder))
          : this.embedded(source);
      return whileNesting('template', () => super.valuesFromSelect(scoped));
    }

    override createReturningExpression(kind: string): string {
      const sql = super.createReturningExpression(kind);
      const metadata = mainEntityOf(this);
      if (!this.parts || !metadata) return sql;
      this.parts.hasReturningClause = sql !== '';
      if (this.scope.fields.hidesNothing) return sql;
      return maskedReturning(this.scope, metadata, sql, {
        qualifier: storedRowName(metadata, this.alias),
        withFlags: !hasReturning(this),
      });
    }

    override createParameter(value: unknown): string {
      const name = super.createParameter(value);
      if (this.parts) {
        this.parts.lastName = name;
        this.parts.lastValue = value;
      }
      return name;
    }

    override createColumnValueExpression(
      rows: ObjectLiteral[],
      index: number,
      column: ColumnMetadata,
    ): string {
      const sql = super.createColumnValueExpression(rows, index, column);
      const { parts, scope, expressionMap } = this;
      if (!parts) return sql;
      // Where the database cannot make a UUID, TypeORM does. That is the column's default, and no value of the caller's.
      const isMadeUp =
        column.generationStrategy === 'uuid' && column.getEntityValue(rows[index] ?? {}) === undefined;
      if (isMadeUp && !column.isPrimary) return sql;
      const value =
        sql === parts.lastName ? (parts.lastValue ?? null) : valueOfSql(sql, expressionMap.parameters);
      if (typeof value === 'function') {
        // SQLite has no DEFAULT in a list of values, so TypeORM writes the default out.
        if (sql === 'DEFAULT' || sql === scope.dataSource.driver.normalizeDefault(column)) return sql;
        if (contained(sql, scope.dialect) !== sql || listItems(sql, scope.dialect).length > 1)
          throw unscopable('an SQL value has a comment or a second part.');
      }
      (parts.rows[index] ??= new Map()).set(column.databaseName, value);
      if (!parts.stamped.has(column) || typeof value === 'function') return sql;
      // One parameter serves all rows, or the stamp would take a large insert over PostgreSQL's limit.
      const last = parts.stamped.get(column);
      if (last && last[0] === value) return last[1];
      parts.stamped.set(column, [value, sql]);
      return sql;
    }

    override execute(): Promise<unknown> {
      return rejecting(() => {
        const call = callOn(dataSourceIn(this));
        const metadata = mainEntityOf(this);
        const { valuesSet } = this.expressionMap;
        const given: unknown[] = Array.isArray(valuesSet) ? valuesSet : [valuesSet ?? undefined];
        const rows = given.filter((row): row is ObjectLiteral => typeof row === 'object');
        return call.write || !metadata || !call.scope.policies.find(metadata)
          ? this.executeFor(call, rows, [])
          : this.executeStamped(call, metadata, rows);
      });
    }

    private async executeStamped(
      call: ScopedCall,
      metadata: EntityMetadata,
      rows: ObjectLiteral[],
    ): Promise<unknown> {
      const { insertColumns } = this.expressionMap;
      const snapshots = rows.map((row) => new Snapshot(metadata, row));
      try {
        const stamped = [...new Set(rows.flatMap((row) => stamp(call, metadata, row)))];
        if (insertColumns.length > 0)
          this.expressionMap.insertColumns = [
            ...new Set([...insertColumns, ...stamped.map((it) => it.propertyPath)]),
          ];
        const mayClash = this.expressionMap.onIgnore || upsertOptionsOf(this.expressionMap) !== undefined;
        const unstamp = mayClash && stamped.length > 0 ? snapshots.map((it) => it.changesSoFar()) : [];
        const stored = new Set<number>();
        const result = await this.executeFor(call, rows, stamped, (index) => stored.add(index));
        // A row that was there already keeps its owner, so its object must not seem to have another.
        for (const index of stored) unstamp[index]?.();
        return result;
      } catch (error) {
        // The objects must not keep the keys and owners of rows that were rolled back.
        for (const snapshot of snapshots) snapshot.restore();
        throw error;
      }
    }

    private executeFor(
      call: ScopedCall,
      objects: ObjectLiteral[],
      stamped: ColumnMetadata[],
      onStored?: (index: number) => void,
    ): Promise<unknown> {
      const { write, scope } = call;
      const metadata = isLifted(call) ? undefined : mainEntityOf(this);
      const table = metadata && scope.writeRules.of(metadata);
      const isJudged = table && (write ? write.judges(table) : table.isGuarded);
      if (isJudged) this.refuseUnjudgeable(table.metadata);
      const parts: Parts = { rows: [], stamped: new Map(stamped.map((column) => [column, undefined])) };
      return executeThrough(
        call,
        copyWith(this, { parts: isJudged ? parts : false }),
        original,
        (template) => {
          const statement = isJudged ? this.statement(table, parts, objects, template, onStored) : undefined;
          const send = (): Promise<QueryResult> => {
            if (!statement) return sendTemplate(call, template.runner, template.sql, template.parameters);
            return write ? sendInsert(write, statement) : sendAlone(call, statement);
          };
          return write ? write.statement(send) : send();
        },
      );
    }

    private refuseUnjudgeable({ name }: EntityMetadata): void {
      const map = this.expressionMap as { insertFromSelect?: unknown; onConflict?: string };
      if (map.insertFromSelect)
        notOffered(`valuesFromSelect() into ${name}`, 'Read the rows, and insert them.');
      if (map.onConflict) notOffered(`onConflict() on ${name}`, 'Use orUpdate() or orIgnore().');
    }

    private statement(
      table: TableRules,
      parts: Parts,
      objects: readonly ObjectLiteral[],
      template: Template,
      onStored?: (index: number) => void,
    ): InsertStatement {
      return {
        table,
        template,
        qualifier: storedRowName(mainEntityOf(this) ?? table.metadata, this.alias),
        rows: objects.map((_, index) => parts.rows[index] ?? new Map<string, unknown>()),
        conflict: conflictClauseOf(this, table.metadata),
        hasReturningClause: parts.hasReturningClause === true,
        hasReturning: hasReturning(this),
        returnsValues:
          hasReturning(this) ||
          (parts.hasReturningClause === true &&
            this.expressionMap.extraReturningColumns.some(({ isPrimary }) => !isPrimary)),
        onStored,
        reads: this.readByConflictClause(table),
      };
    }

    private readByConflictClause({ metadata }: TableRules): ReadGuard[] {
      const guards = this.scope.fields.hidingIn(metadata.tablePath);
      const options = guards.length > 0 ? upsertOptionsOf(this.expressionMap) : undefined;
      if (options === undefined) return [];
      const condition = this.createWhereClausesExpression(options.overwriteCondition ?? []);
      const compared = options.skipUpdateIfNoValuesChanged ? (options.overwrite ?? []) : [];
      const sql = ` ${[condition, options.indexPredicate ?? '', ...compared].join(' , ')} `;
      const properties = metadata.columns.filter(({ propertyPath }) =>
        namesColumn(sql, { databaseName: propertyPath }),
      );
      const named = guardsReadBy(sql, guards, metadata, this.alias);
      return guards.filter((guard) => named.includes(guard) || properties.some((it) => covers(guard, it)));
    }
  };
}
