import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import { noteScopedLists } from '../../policy/rule/scoped-lists.js';
import { callOn, currentCall, inCall, type ScopedCall, scopeOf } from '../scoped-call.js';
import { vouchFor } from '../second-wall.js';
import { PLACEHOLDER_START, rulePlaceholder } from '../sql/placeholders.js';
import { protectedSourcesIn } from '../sql/named-tables.js';
import { type Scoped, whileNesting } from '../sql/scoped-builder.js';
import { send } from '../sql/send.js';
import { contained } from '../sql/sql-text.js';
import { overlay } from '../typeorm/hooks.js';
import {
  type Builder,
  type BuilderClass,
  dataSourceIn,
  mainEntityOf,
  type QueryResult,
  realRunner,
  type SelectBuilder,
} from '../typeorm/internals.js';
import { hasOneConnection, inTurn } from '../writes/connection-turns.js';
import { actionsRequiredOf } from './permitted.js';
import { linkRule, withLinkRules } from './link-rules.js';
import { checkFindWhere, refusesAbsentValues } from '../sql/where-values.js';

/** TypeORM 1.x loads a required relation with INNER JOIN, which would drop a row whose relation is hidden. */
export function keepingRows(builder: Builder, addJoins: () => unknown): void {
  const scope = scopeOf(dataSourceIn(builder));
  const map = builder.expressionMap;
  const earlier = map.joinAttributes.length;
  addJoins();
  const joins = map.joinAttributes.slice(earlier);
  if (!joins.some(({ metadata }) => metadata && scope.protects(metadata))) return;
  // PostgreSQL cannot lock the rows of an outer join.
  const locksJoins = map.lockMode && map.lockMode !== 'optimistic' && scope.dialect === 'postgres';
  if (locksJoins && (map.lockTables?.length ?? 2) > 1) return;
  for (const join of joins) join.direction = 'LEFT';
}

/** On SQLite's one connection, a read would otherwise see a write that is still being judged. */
function read(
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

export function scopedSelect(Base: BuilderClass<SelectBuilder & Scoped>): BuilderClass<ScopedSelect> {
  const original = Object.getPrototypeOf(Base.prototype) as SelectBuilder;
  return class ScopedSelectQueryBuilder extends Base {
    override scopeConditions(): string[] {
      return this.expressionMap.aliases
        .filter(({ type, hasMetadata, subQuery }) => type === 'from' && hasMetadata && !subQuery)
        .flatMap(({ metadata, name }) => this.readRule(metadata, name) ?? []);
    }

    override createJoinExpression(): string {
      const joins = this.expressionMap.joinAttributes;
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

    override setFindOptions(options: { where?: unknown }): this {
      const metadata = mainEntityOf(this);
      if (metadata && options.where !== undefined && refusesAbsentValues(dataSourceIn(this), metadata))
        checkFindWhere(metadata, options.where);
      keepingRows(this, () => super.setFindOptions(options));
      return this;
    }

    override loadRawResults(runner: QueryRunner): Promise<ObjectLiteral[]> {
      return this.inCall(async (call) => {
        const draft = this.draft();
        const statement = await call.binding.statement(draft, this.ownParameters());
        if (this.mayBeCached(draft)) return original.loadRawResults.call(this.sending(statement), runner);
        return (await read(call, runner, ...statement)).records;
      });
    }

    override execute(): Promise<unknown> {
      return this.inCall(async ({ binding }) =>
        original.execute.call(this.sending(await binding.statement(this.draft(), this.ownParameters()))),
      );
    }

    override stream(): Promise<unknown> {
      this.expressionMap.queryEntity = false;
      return this.inCall(async ({ binding }) =>
        original.stream.call(this.sending(await binding.statement(this.draft(), this.ownParameters()))),
      );
    }

    override getExists(): Promise<unknown> {
      return this.inCall(() => super.getExists());
    }

    override getManyAndCount(): Promise<unknown> {
      return this.inCall(() => super.getManyAndCount());
    }

    override executeEntitiesAndRawResults(runner: QueryRunner): Promise<{ entities: ObjectLiteral[] }> {
      return this.inCall(async (call) => {
        const { skip, take, joinAttributes } = this.expressionMap;
        const hasIdQuery = Boolean(skip || take) && joinAttributes.length > 0;
        const result = await (hasIdQuery
          ? this.loadPage(call, runner)
          : super.executeEntitiesAndRawResults(runner));
        const metadata = mainEntityOf(this);
        if (metadata && call.seesAllRows) await call.write?.afterLoad?.(metadata, result.entities);
        else if (metadata) noteScopedLists(metadata, result.entities);
        return result;
      });
    }

    /** TypeORM finds the ids of a page with joins through a plain builder, which it makes and runs without waiting. */
    private async loadPage(call: ScopedCall, runner: QueryRunner): Promise<{ entities: ObjectLiteral[] }> {
      const draft = this.draft();
      await call.binding.prepare(draft);
      const forIds = overlay(runner, {
        query(sql: string, values: unknown[], isStructured: true) {
          // The query cache sends its own statements through the same runner.
          if (!sql.includes('distinctAlias')) return runner.query(sql, values, isStructured);
          Reflect.deleteProperty(forIds, 'query');
          return read(call, runner, sql, values);
        },
      });
      const map = this.expressionMap;
      const { cache } = map;
      if (!this.mayBeCached(draft)) map.cache = false;
      let page;
      try {
        page = whileNesting(call.binding, () => super.executeEntitiesAndRawResults(forIds));
      } finally {
        map.cache = cache;
      }
      return page;
    }

    /** A cached result would outlive a transfer, and one cache id would serve every caller. */
    private mayBeCached(draft: string): boolean {
      const { scope } = this;
      if (scope.dataSource.queryResultCache === undefined || draft.includes(PLACEHOLDER_START)) return false;
      return protectedSourcesIn(draft, scope).length === 0;
    }

    readRule(metadata: EntityMetadata, alias: string, inner?: string): string | undefined {
      const { scope, expressionMap } = this;
      if (metadata.isJunction || scope.policyOf(metadata) === undefined)
        return linkRule(this, metadata, alias);
      if (currentCall(scope)?.seesAllRows) return undefined;
      const use = { qualifier: inner ?? this.escape(alias), withDeleted: expressionMap.withDeleted };
      return ['read', ...actionsRequiredOf(expressionMap, alias)]
        .map((action) => rulePlaceholder(metadata, action, use))
        .join(' AND ');
    }

    private inCall<T>(work: (call: ScopedCall) => Promise<T>): Promise<T> {
      const call = callOn(dataSourceIn(this));
      return inCall(call, () => work(call));
    }

    /** This builder, for TypeORM's own code to send a statement that is ready. */
    private sending(statement: [string, unknown[]]): this {
      vouchFor(...statement);
      return overlay(this, { getQueryAndParameters: () => statement });
    }
  };
}
