import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import { prepareNextStatement } from '../../policy/lookup/prepared-statements.js';
import { mayLoadRelations, noteScopedLists } from '../../policy/rule/scoped-lists.js';
import { andThen, type MaybePromise, rejecting } from '../../support/maybe-promise.js';
import { callOn, currentCall, inCall, type ScopedCall } from '../scoped-call.js';
import { approve } from '../second-wall.js';
import { PLACEHOLDER_START, rulePlaceholder } from '../sql/placeholders.js';
import { protectedSourcesIn } from '../sql/named-tables.js';
import { type Scoped, whileNesting } from '../sql/scoped-builder.js';
import { send } from '../sql/send.js';
import { contained } from '../sql/sql-text.js';
import { copyWith, withMembers } from '../typeorm/hooks.js';
import {
  type BuilderClass,
  dataSourceIn,
  mainEntityOf,
  type QueryResult,
  realRunner,
  type SelectBuilder,
  type Selection,
} from '../typeorm/internals.js';
import { hasOneConnection, inTurn } from '../writes/connection-turns.js';
import { withOuterJoins } from './outer-joins.js';
import { actionsRequiredOf } from './permitted.js';
import { lockedRowFor } from './locked-row.js';
import { linkRule, withLinkRules } from './link-rules.js';
import { columnSelections } from './whole-rows.js';
import { soughtKey } from './sought-key.js';
import { checkFindWhere, refusesAbsentValues } from '../sql/where-values.js';

/** A prepared statement keeps the moment at which `'now'` was parsed, and a comment may differ in each call. */
const LITERAL_OR_COMMENT = /['$]|--|\/\*/;

/** On SQLite's one connection a read waits its turn, or it would see a write that is still being judged. */
function sendRead(
  { scope }: ScopedCall,
  runner: QueryRunner,
  sql: string,
  values?: unknown[],
): Promise<QueryResult> {
  const sendIt = (): Promise<QueryResult> => send(runner, sql, values);
  return hasOneConnection(scope.dataSource) ? inTurn(realRunner(runner), sendIt) : sendIt();
}

export interface ScopedSelect extends SelectBuilder, Scoped {
  /** The rule for an alias's rows, if it has one. `inner` is what the table is called where the rule goes. */
  readRule(metadata: EntityMetadata, alias: string, inner?: string): string | undefined;
}

/** Extends the select builder. Its members are in the order in which a scoped list passes them. */
export function scopedSelect(Base: BuilderClass<SelectBuilder & Scoped>): BuilderClass<ScopedSelect> {
  const original = Object.getPrototypeOf(Base.prototype) as SelectBuilder;
  return class ScopedSelectQueryBuilder extends Base {
    // 1. The application's options are checked.

    override setFindOptions(options: { where?: unknown }): this {
      const metadata = mainEntityOf(this);
      if (metadata && options.where !== undefined && refusesAbsentValues(dataSourceIn(this), metadata))
        checkFindWhere(metadata, options.where);
      withOuterJoins(this, () => super.setFindOptions(options));
      return this;
    }

    // 2. The SQL is written as a template, with each entity's read rule in WHERE or in its join's ON.

    readRule(metadata: EntityMetadata, alias: string, inner?: string): string | undefined {
      const { scope, expressionMap } = this;
      const policy = metadata.isJunction ? undefined : scope.policyOf(metadata);
      if (policy === undefined) return linkRule(this, metadata, alias);
      if (currentCall(scope)?.seesAllRows) return undefined;
      const among = policy.isRecursive ? soughtKey(expressionMap, metadata, alias) : undefined;
      const { withDeleted, limit, take, joinAttributes } = expressionMap;
      const isPage = (limit ?? take ?? 0) > 1 && joinAttributes.length === 0;
      const use = { qualifier: inner ?? this.escape(alias), withDeleted, among, isPage };
      let rule = rulePlaceholder(metadata, 'read', use);
      for (const action of actionsRequiredOf(expressionMap, alias))
        rule += ` AND ${rulePlaceholder(metadata, action, use)}`;
      return rule;
    }

    override scopeCondition(): string {
      let condition = '';
      for (const alias of this.expressionMap.aliases) {
        const isTable = alias.type === 'from' && alias.hasMetadata && !alias.subQuery;
        const rule = isTable && this.readRule(alias.metadata, alias.name);
        if (rule) condition = condition ? `${condition} AND ${rule}` : rule;
      }
      return condition;
    }

    override buildEscapedEntityColumnSelects(alias: string, metadata: EntityMetadata): Selection[] {
      return columnSelections(this.expressionMap, alias, metadata, () =>
        super.buildEscapedEntityColumnSelects(alias, metadata),
      );
    }

    override createJoinExpression(): string {
      const joins = this.expressionMap.joinAttributes;
      if (joins.length === 0) return super.createJoinExpression();
      const conditions = joins.map(({ condition }) => condition);
      try {
        for (const join of joins) {
          const { metadata, alias, condition } = join;
          const rule = metadata && !alias.subQuery ? this.readRule(metadata, alias.name) : undefined;
          if (rule)
            join.condition = condition ? `${rule} AND ( ${contained(condition, this.scope.dialect)} )` : rule;
        }
        return withLinkRules(this, super.createJoinExpression());
      } finally {
        joins.forEach((join, index) => (join.condition = conditions[index]));
      }
    }

    // 3. Each way to run the builder becomes one scoped call, so that its statements share the rules' answers.

    override getExists(): Promise<unknown> {
      return this.inCall(() => super.getExists());
    }

    override getManyAndCount(): Promise<unknown> {
      return this.inCall(() => super.getManyAndCount());
    }

    override executeEntitiesAndRawResults(runner: QueryRunner): Promise<{ entities: ObjectLiteral[] }> {
      return this.inCall((call) => {
        const { skip, take, joinAttributes } = this.expressionMap;
        const hasIdQuery = Boolean(skip || take) && joinAttributes.length > 0;
        const loading = hasIdQuery ? this.loadPage(call, runner) : super.executeEntitiesAndRawResults(runner);
        const metadata = mainEntityOf(this);
        if (metadata === undefined || (!mayLoadRelations(metadata) && !call.seesAllRows)) return loading;
        return loading.then((result) => {
          if (call.seesAllRows)
            return andThen(call.write?.afterLoad?.(metadata, result.entities), () => result);
          noteScopedLists(metadata, result.entities);
          return result;
        });
      });
    }

    /**
     * For a page with joins, TypeORM first selects the ids through a plain builder of its own, with this one's SQL
     * inside. It does not wait between making and running that builder, so the rules are evaluated beforehand.
     */
    private async loadPage(call: ScopedCall, runner: QueryRunner): Promise<{ entities: ObjectLiteral[] }> {
      const template = this.sqlTemplate();
      await call.binding.prepare(template);
      const forIds = withMembers(runner, {
        query(sql: string, values: unknown[], isStructured: true) {
          // The query cache sends its own statements through the same runner.
          if (!sql.includes('distinctAlias')) return runner.query(sql, values, isStructured);
          Reflect.deleteProperty(forIds, 'query');
          return sendRead(call, runner, sql, values);
        },
      });
      const map = this.expressionMap;
      const { cache } = map;
      if (!this.mayBeCached(template)) map.cache = false;
      let page;
      try {
        page = whileNesting(call.binding, () => super.executeEntitiesAndRawResults(forIds));
      } finally {
        map.cache = cache;
      }
      return page;
    }

    private inCall<T>(work: (call: ScopedCall) => MaybePromise<T>): Promise<T> {
      const call = callOn(dataSourceIn(this));
      return inCall(call, () => rejecting(() => work(call)));
    }

    // 4. The template is filled in for the caller, and sent through the second wall.

    override loadRawResults(runner: QueryRunner): Promise<ObjectLiteral[]> {
      return this.inCall((call) => {
        const locked = call.write && lockedRowFor(this, call.write);
        if (locked) return locked;
        const template = this.sqlTemplate();
        return andThen(call.binding.statement(template, this.ownParameters()), (statement) => {
          if (this.mayBeCached(template))
            return original.loadRawResults.call(this.sending(statement), runner);
          if (this.isWorthPreparing(call, template)) prepareNextStatement(realRunner(runner), call.scope);
          return sendRead(call, runner, ...statement).then(({ records }) => records);
        });
      });
    }

    /**
     * A prepared statement has one plan for all values. That suits a read of one row by its primary key, but not a list,
     * where one caller may have a thousand times the rows of another. The runner must be this builder's alone.
     */
    private isWorthPreparing({ scope }: ScopedCall, template: string): boolean {
      const { expressionMap: map, queryRunner } = this;
      if (scope.dataSource.options.type !== 'postgres' || queryRunner || map.joinAttributes.length > 0)
        return false;
      const metadata =
        template.includes(PLACEHOLDER_START) && !LITERAL_OR_COMMENT.test(template) && mainEntityOf(this);
      return Boolean(metadata && soughtKey(map, metadata, this.alias));
    }

    override execute(): Promise<unknown> {
      return this.inCall(async ({ binding }) =>
        original.execute.call(
          this.sending(await binding.statement(this.sqlTemplate(), this.ownParameters())),
        ),
      );
    }

    override stream(): Promise<unknown> {
      this.expressionMap.queryEntity = false;
      return this.inCall(async ({ binding }) =>
        original.stream.call(this.sending(await binding.statement(this.sqlTemplate(), this.ownParameters()))),
      );
    }

    /** A protected table is never cached: the result would outlive a transfer, and one cache id serves every caller. */
    private mayBeCached(template: string): boolean {
      const { scope } = this;
      if (scope.dataSource.queryResultCache === undefined || template.includes(PLACEHOLDER_START))
        return false;
      return protectedSourcesIn(template, scope).length === 0;
    }

    /** A view of this builder through which TypeORM's own code sends a statement that is already filled in. */
    private sending(statement: [string, unknown[]]): this {
      approve(...statement);
      return copyWith(this, { getQueryAndParameters: () => statement });
    }
  };
}
