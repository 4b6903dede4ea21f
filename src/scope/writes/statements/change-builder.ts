import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { columnTypeOf } from '../../../policy/schema/column-type.js';
import { tableName } from '../../../policy/schema/dialect.js';
import { andThen, rejecting } from '../../../support/maybe-promise.js';
import { guardsReadBy, type ReadGuard } from '../../fields/field-guards.js';
import { maskedCriteria, maskedReturning } from '../../fields/hiding-writes.js';
import { callOn, type ScopedCall } from '../../scoped-call.js';
import { Parameters } from '../../sql/key-conditions.js';
import { alongPrimaryKey } from '../../sql/locks.js';
import { asTemplate, ROWS_PLACEHOLDER, rulePlaceholder } from '../../sql/placeholders.js';
import { type Scoped, whileNesting } from '../../sql/scoped-builder.js';
import { send, sendTemplate } from '../../sql/send.js';
import { listItems, unscopable } from '../../sql/sql-text.js';
import { copyWith } from '../../typeorm/hooks.js';
import {
  type BuilderClass,
  type ChangeBuilder,
  dataSourceIn,
  mainEntityOf,
} from '../../typeorm/internals.js';
import { isLifted, notOffered } from '../denials.js';
import { keyOn, type RowValues } from '../rows/row-values.js';
import { type ChangeStatement, sendCriteriaWrite, sendWithinWrite } from './changes.js';
import { type Template, executeThrough, hasReturning, valueOfSql } from './intercept.js';

/** The parts of a statement that are noted while TypeORM writes it. */
interface Parts {
  /** The keys of the statement's rows, where TypeORM sends it for an entity write such as `save`. */
  readonly keyed: readonly unknown[] | undefined;
  where?: string;
  set?: string;
}

/** For UPDATE, DELETE, and the builder that soft-deletes and restores. */
export function scopedChange(Base: BuilderClass<ChangeBuilder & Scoped>): BuilderClass {
  const original = Object.getPrototypeOf(Base.prototype) as ChangeBuilder;
  return class ScopedChangeQueryBuilder extends Base {
    /** Set on the copy that is executed: `false` where nothing is judged. */
    private parts: Parts | false | undefined;
    private criteria: unknown;

    override where(where: unknown, parameters?: ObjectLiteral): this {
      this.criteria = where;
      return super.where(where, parameters);
    }

    override scopeCondition(): string {
      if (this.parts !== undefined) return this.parts ? ROWS_PLACEHOLDER : '';
      const metadata = mainEntityOf(this);
      const table = metadata && this.scope.writeRules.of(metadata);
      if (!table?.isGuarded) return '';
      if (!table.policy) notOffered(`The SQL of a write to ${table.metadata.name}`, 'Use execute().');
      const use = { qualifier: tableName(table.metadata), isChange: true };
      return rulePlaceholder(table.metadata, this.action, use);
    }

    override createWhereExpression(): string {
      let where = super.createWhereExpression();
      const metadata = mainEntityOf(this);
      if (metadata && this.scope.fields.hidingIn(metadata.tablePath).length > 0 && this.parts !== false) {
        if (!this.parts) notOffered(`The SQL of a write to ${metadata.name}`, 'Use execute().');
        const start = ` WHERE ${ROWS_PLACEHOLDER} AND `;
        const criteria = this.replacePropertyNamesForTheWholeQuery(where.slice(start.length)) || '1 = 1';
        if (!this.parts.keyed) where = `${start}(${maskedCriteria(this.scope, metadata, criteria)})`;
      }
      if (this.parts) this.parts.where = where;
      return where;
    }

    override createReturningExpression(kind: string): string {
      const [list, metadata] = [super.createReturningExpression(kind), mainEntityOf(this)];
      if (!metadata || !this.parts || this.scope.fields.hidesNothing) return list;
      return maskedReturning(this.scope, metadata, list, {
        qualifier: tableName(metadata),
        withFlags: !hasReturning(this),
      });
    }

    override createUpdateExpression(): string {
      const sql = super.createUpdateExpression();
      if (this.parts)
        this.parts.set = sql.slice(
          sql.indexOf(' SET ') + ' SET '.length,
          sql.indexOf(` WHERE ${ROWS_PLACEHOLDER}`),
        );
      return sql;
    }

    override async execute(): Promise<unknown> {
      const call = callOn(dataSourceIn(this));
      const { write, scope } = call;
      const metadata = isLifted(call) ? undefined : mainEntityOf(this);
      const table = metadata && scope.writeRules.of(metadata);
      const isJudged = table && (write ? write.judges(table) : table.isGuarded);
      const { whereEntities } = this.expressionMap;
      const named =
        whereEntities.length > 0
          ? whereEntities
          : typeof this.criteria === 'object'
            ? [this.criteria].flat()
            : undefined;
      const copy = copyWith(this, {
        parts: isJudged ? { keyed: write?.options.isEntityWrite ? named : undefined } : false,
      });
      return await executeThrough(call, copy, original, (template) => {
        const statement = metadata && isJudged ? copy.statement(call, metadata, template) : undefined;
        const proceed = (): ReturnType<typeof sendTemplate> => {
          if (statement === undefined)
            return sendTemplate(call, template.runner, template.sql, template.parameters);
          return write
            ? sendWithinWrite(write, statement)
            : sendCriteriaWrite(call, template.runner, statement);
        };
        return write ? write.statement(proceed) : proceed();
      });
    }

    /** Whoever may delete a row may bring it back. */
    private get action(): 'update' | 'delete' {
      return this.expressionMap.queryType === 'update' ? 'update' : 'delete';
    }

    private statement(
      call: ScopedCall,
      metadata: EntityMetadata,
      { sql, parameters, runner }: Template,
    ): ChangeStatement {
      const { where = '', set, keyed } = this.parts || {};
      const { queryType, extraReturningColumns } = this.expressionMap;
      const withNames = (part: string): string => this.replacePropertyNamesForTheWholeQuery(part);
      const named = new Parameters(parameters);
      const assigned = set === undefined ? undefined : this.assignedIn(asTemplate(set), metadata, parameters);
      return {
        table: call.scope.writeRules.of(metadata),
        action: this.action,
        kind: queryType,
        assigned,
        reads: this.hiddenFieldsReadBy(metadata, assigned),
        revealsRows:
          hasReturning(this) || extraReturningColumns.some(({ asExpression }) => asExpression !== undefined),
        keys:
          keyed && metadata === call.scope.writeRules.of(metadata).metadata
            ? keyed.map((row) => keyOn(row as ObjectLiteral, metadata.primaryColumns))
            : undefined,
        parameters: named,
        selection: () => ({
          prefix: withNames(whileNesting('template', () => this.createCteExpression())),
          where: withNames(where).slice(' WHERE '.length).replace(ROWS_PLACEHOLDER, '1 = 1'),
          parameters: named,
        }),
        send: (rows) => {
          const template = sql.replace(ROWS_PLACEHOLDER, () => rows.where);
          const mayScan = rows.isByKey === true && call.scope.dialect === 'mysql';
          return rejecting(() =>
            andThen(call.binding.statement(template, named.values), ([text, values]) =>
              send(runner, mayScan ? alongPrimaryKey(text, tableName(metadata)) : text, values),
            ),
          );
        },
      };
    }

    /** The hidden fields that the statement's SQL values or its order may read. */
    private hiddenFieldsReadBy(metadata: EntityMetadata, assigned: RowValues | undefined): ReadGuard[] {
      const guards = this.scope.fields.hidingIn(metadata.tablePath);
      if (guards.length === 0) return [];
      // An increment of a number shows nothing of it, so it needs no right to read. MySQL's error would quote a text.
      const computed = [...(assigned ?? [])].flatMap(([name, value]) => {
        const text = typeof value === 'function' ? (value as () => string)().trim() : '';
        const column = metadata.findColumnWithDatabaseName(name);
        const isNumber = column && ['integer', 'decimal', 'float'].includes(columnTypeOf(column).kind);
        return isNumber &&
          text.startsWith(this.escape(name)) &&
          /^ [+-] -?[\d.]+$/.test(text.slice(this.escape(name).length))
          ? []
          : text;
      });
      const sql = ` ${[...computed, ...Object.keys(this.expressionMap.orderBys)].join(' , ')} `;
      return guardsReadBy(this.replacePropertyNamesForTheWholeQuery(sql), guards, metadata);
    }

    /** Read from the statement's own SET clause, so that SQL in one value cannot set a second column unseen. */
    private assignedIn(set: string, { columns }: EntityMetadata, parameters: ObjectLiteral): RowValues {
      const assigned = new Map<string, unknown>();
      for (const item of listItems(set, this.scope.dialect).map((it) => it.trimStart())) {
        const name = columns.find(({ databaseName }) =>
          item.startsWith(`${this.escape(databaseName)} = `),
        )?.databaseName;
        if (name === undefined) throw unscopable('an SQL value has a second part.');
        if (assigned.has(name)) notOffered(`Setting ${name} twice`, 'Set one property.');
        assigned.set(name, valueOfSql(item.slice(`${this.escape(name)} = `.length), parameters));
      }
      return assigned;
    }
  };
}
