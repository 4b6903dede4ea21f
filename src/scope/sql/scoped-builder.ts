import { InstanceChecker, type ObjectLiteral } from 'typeorm';
import { isPromise } from '../../support/maybe-promise.js';
import type { DataSourceScope } from '../data-source-scope.js';
import { checkCriteria, refusesAbsentValues } from './where-values.js';
import { isSwitchedOn, newCall, scopeOf } from '../scoped-call.js';
import { type Builder, type BuilderClass, dataSourceIn, mainEntityOf } from '../typeorm/internals.js';
import type { Binding } from './fill-placeholders.js';
import { asTemplate, PLACEHOLDER_START, valuePlaceholder } from './placeholders.js';
import { checkRawSources } from './raw-sources.js';
import { withChecksum } from './checksums.js';
import { asOneStatement, contained, replaceExpressions, unscopable } from './sql-text.js';

/** The members that scoping adds to a builder. */
export interface Scoped {
  readonly scope: DataSourceScope;
  /** The builder's SQL, with placeholders for what depends on the caller. */
  sqlTemplate(): string;
  /** The parameters that the application and TypeORM have set. */
  ownParameters(): ObjectLiteral;
  /** The condition that the scope adds to the application's own, with AND. It is empty where there is none. */
  scopeCondition(): string;
  /** A scoped copy of a builder that is to be part of this one's statement. */
  embedded(part: Builder): Builder;
}

/**
 * TypeORM puts one builder's SQL into another's by calling `getQuery()`, in one synchronous step. This says what that
 * call must give meanwhile: a template if the outer builder is scoped, or SQL filled by this binding if the outer
 * builder is a plain one of TypeORM's own making.
 */
let nesting: 'template' | Binding | undefined;

export function whileNesting<T>(how: 'template' | Binding, work: () => T): T {
  const outer = nesting;
  nesting = how;
  try {
    return work();
  } finally {
    nesting = outer;
  }
}

/** Extends a builder class with what select, insert, update, delete and relation builders all need under a scope. */
export function scopedBuilder(
  Base: BuilderClass,
  makeScoped: (builder: Builder) => Builder,
): BuilderClass<Builder & Scoped> {
  return class ScopedBuilder extends Base implements Scoped {
    get scope(): DataSourceScope {
      return scopeOf(dataSourceIn(this));
    }

    scopeCondition(): string {
      return '';
    }

    sqlTemplate(): string {
      checkRawSources(this.expressionMap, this.scope);
      return whileNesting('template', () => super.getQuery());
    }

    ownParameters(): ObjectLiteral {
      return super.getParameters();
    }

    override getQuery(): string {
      if (nesting === 'template' || this.expressionMap.subQuery) return this.asSubquery();
      return nesting ? nesting.resolve(this.sqlTemplate()) : this.asText()[0];
    }

    override getParameters(): ObjectLiteral {
      const { subQuery, mainAlias } = this.expressionMap;
      if (nesting === 'template' || subQuery || !mainAlias) return super.getParameters();
      return nesting ? Object.assign(super.getParameters(), nesting.parameters) : this.asText()[1];
    }

    override getQueryAndParameters(): [string, unknown[]] {
      return whileNesting(newCall(dataSourceIn(this)).binding, () => super.getQueryAndParameters());
    }

    override createWhereExpression(): string {
      const scope = this.scopeCondition();
      if (scope === '') return super.createWhereExpression();
      const map = this.expressionMap;
      const { wheres } = map;
      // TypeORM adds conditions after the application's, which a comment at the end would swallow.
      const own = this.createWhereClausesExpression(wheres);
      const closed = contained(own, this.scope.dialect);
      if (closed !== own) map.wheres = [{ type: 'simple', condition: `(${closed})` }];
      try {
        const where = super.createWhereExpression();
        return where === '' ? ` WHERE ${scope}` : ` WHERE ${scope} AND (${where.slice(' WHERE'.length)} )`;
      } finally {
        map.wheres = wheres;
      }
    }

    override replacePropertyNamesForTheWholeQuery(sql: string): string {
      const { scope } = this;
      return scope.finishedTexts.of(sql, this.expressionMap, () => {
        let template = asTemplate(sql);
        if (template.includes('?#{'))
          template = replaceExpressions(template, scope.dialect, valuePlaceholder);
        template = super.replacePropertyNamesForTheWholeQuery(template);
        // The check comes after names are quoted, so that a property such as `union` is not taken for a keyword.
        return template.includes(PLACEHOLDER_START) ? asOneStatement(template, scope.dialect) : template;
      });
    }

    override getWhereCondition(where: unknown): unknown {
      const metadata = mainEntityOf(this);
      if (
        typeof where !== 'string' &&
        !InstanceChecker.isBrackets(where) &&
        refusesAbsentValues(dataSourceIn(this), metadata)
      )
        checkCriteria(metadata, where);
      return super.getWhereCondition(where);
    }

    override getExistsCondition(subQuery: Builder): [string, ObjectLiteral] {
      return whileNesting('template', () => super.getExistsCondition(this.embedded(subQuery)));
    }

    override addCommonTableExpression(body: Builder | string, alias: string, options?: unknown): this {
      const isText = typeof body === 'string';
      return super.addCommonTableExpression(isText ? body : this.embedded(body), alias, options);
    }

    embedded(part: Builder): Builder {
      if (dataSourceIn(part).driver !== dataSourceIn(this).driver)
        throw unscopable('it holds a subquery of another data source.');
      const written = InstanceChecker.isSelectQueryBuilder(part) ? undefined : mainEntityOf(part);
      if (written && this.scope.writeRules.of(written).isGuarded)
        throw unscopable(`a write to ${written.name} cannot be part of another query.`);
      return makeScoped(part.clone());
    }

    override select(...args: unknown[]): Builder {
      return makeScoped(super.select(...args));
    }

    override insert(): Builder {
      return makeScoped(super.insert());
    }

    override update(...args: unknown[]): Builder {
      return makeScoped(super.update(...args));
    }

    override delete(): Builder {
      return makeScoped(super.delete());
    }

    override softDelete(): Builder {
      return makeScoped(super.softDelete());
    }

    override restore(): Builder {
      return makeScoped(super.restore());
    }

    override relation(...args: unknown[]): Builder {
      return makeScoped(super.relation(...args));
    }

    /**
     * The template, for use as a subquery. It gets a checksum if it names a protected table, or the outer builder would
     * refuse it as raw SQL.
     */
    private asSubquery(): string {
      const template = this.sqlTemplate();
      if (!InstanceChecker.isSelectQueryBuilder(this)) return template;
      const text = template.toLowerCase();
      return [...this.scope.protectedTables.keys()].some((table) => text.includes(table))
        ? withChecksum(template)
        : template;
    }

    /** The SQL and its parameters for the current caller, to be pasted into another query. */
    private asText(): [string, ObjectLiteral] {
      const { binding } = newCall(dataSourceIn(this));
      const template = this.asSubquery();
      // Under `@Scoped()`, the builder that takes this text is scoped too, and can wait for an asynchronous rule
      // itself.
      if (isSwitchedOn(this.scope) && isPromise(binding.prepare(template)))
        return [template, super.getParameters()];
      return [binding.asText(template), Object.assign(super.getParameters(), binding.parameters)];
    }
  };
}
