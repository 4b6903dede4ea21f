import { createHash } from 'node:crypto';
import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { type Access, asTrusted } from '../../authentication/context/security-store.js';
import { dialectOf, tableName } from '../../policy/schema/dialect.js';
import type { BoundCondition } from '../../policy/entity/entity-policy.js';
import { configError } from '../../support/config-error.js';
import { andThen, isPromise, type MaybePromise } from '../../support/maybe-promise.js';
import type { DataSourceScope } from '../data-source-scope.js';
import { withPlaceholders } from '../typeorm/internals.js';
import { expressionValue } from './expression-values.js';
import { lockingSubqueries } from './locks.js';
import { filledPlaceholder, type Gap, gapsIn, type Placeholder, withGapsFilled } from './placeholders.js';
import { unscopable } from './sql-text.js';

export function sqlProblemMessage(action: string, problem: string): string {
  return (
    `a scoped query needs the ${action} rule in SQL, but ${problem}\n` +
    'Rewrite the rule, or use @VerifyOwnership outside the scope, which can judge it in memory.'
  );
}

/** Fills the placeholders of one call's SQL templates for its caller. Each rule and expression is evaluated once. */
export class Binding {
  readonly parameters: ObjectLiteral = {};
  private readonly conditions = new Map<EntityMetadata, Map<string, MaybePromise<BoundCondition>>>();
  private readonly values = new Map<string, MaybePromise<unknown>>();
  private readonly written = new Map<string, string>();
  private parameterCount = 0;

  constructor(
    private readonly scope: DataSourceScope,
    private readonly where: string,
    /** Gives the caller, and throws if the call has none. */
    readonly access: () => Access,
  ) {}

  /** An entity's rule for an action, with all that depends on the caller already evaluated. */
  condition(metadata: EntityMetadata, action: string): MaybePromise<BoundCondition> {
    let byAction = this.conditions.get(metadata);
    if (byAction === undefined) this.conditions.set(metadata, (byAction = new Map<string, never>()));
    return once(byAction, action, () => {
      const access = this.access();
      const policy = this.scope.policyOf(metadata) ?? this.scope.policies.require(metadata);
      const problem = access.system ? undefined : policy.sqlProblem(action);
      if (problem !== undefined) throw configError(metadata.name, sqlProblemMessage(action, problem));
      return asTrusted(() => policy.bind(action, access));
    });
  }

  /** The rule, if the call has evaluated it already. */
  evaluated(metadata: EntityMetadata, action: string): BoundCondition | undefined {
    const condition = this.conditions.get(metadata)?.get(action);
    return isPromise(condition) ? undefined : condition;
  }

  /** Waits for the providers that the template's rules call, so that `resolve` can be synchronous. */
  prepare(template: string, gaps: readonly Gap[] = gapsIn(template)): MaybePromise<unknown> {
    let ready: MaybePromise<unknown> = undefined;
    for (const { placeholder } of gaps)
      ready = isPromise(ready) ? ready.then(() => this.answer(placeholder)) : this.answer(placeholder);
    return ready;
  }

  /** The template with SQL in place of each placeholder. The values that it needs are added to `parameters`. */
  resolve(template: string, gaps: readonly Gap[] = gapsIn(template)): string {
    return withGapsFilled(template, gaps, ({ body, placeholder }) => {
      let sql = this.written.get(body);
      if (sql === undefined)
        this.written.set(body, (sql = this.write(placeholder, () => `scope__${this.parameterCount++}`)));
      return sql;
    });
  }

  /**
   * Like `resolve`, for SQL that is to be pasted into another query. Each parameter is named after its placeholder, so
   * a builder and its clone give the same names.
   */
  asText(template: string): string {
    return withGapsFilled(template, gapsIn(template), ({ body, placeholder }) => {
      const prefix = `scope_${createHash('sha256').update(body).digest('hex').slice(0, 12)}_`;
      let count = 0;
      const sql = this.write(placeholder, () => `${prefix}${count++}`);
      return filledPlaceholder(body, sql);
    });
  }

  /** The SQL and the parameters to send, in the driver's own form. */
  statement(template: string, parameters: ObjectLiteral): MaybePromise<[string, unknown[]]> {
    const gaps = gapsIn(template);
    return andThen(this.prepare(template, gaps), () =>
      withPlaceholders(
        this.scope.dataSource,
        this.resolve(template, gaps),
        Object.assign(parameters, this.parameters),
      ),
    );
  }

  private write(placeholder: Placeholder, nextName: () => string): string {
    const answer = this.answer(placeholder);
    if (isPromise(answer)) {
      throw unscopable(
        'a rule is asynchronous, so its SQL cannot be had without running it. For a subquery, use subQuery(), ' +
          'whereExists() or addCommonTableExpression() on a scoped builder.',
      );
    }
    const parameter = (value: unknown): string => {
      const name = nextName();
      this.parameters[name] = value;
      return `:${name}`;
    };
    if (placeholder.kind === 'value') return [answer].flat().map(parameter).join(', ') || 'NULL';
    const { qualifier, withDeleted, isChange, table, among, isPage, lock = 'none' } = placeholder;
    // Only the checks of a write name a lock, and they ask about the few rows that the write touches.
    const isForFewRows = placeholder.lock !== undefined || among !== undefined;
    const metadata = this.entityOf(placeholder);
    const changedTable = isChange ? table : undefined;
    const sql = (answer as BoundCondition).toSql({
      qualifier,
      parameter,
      withDeleted,
      changedTable,
      isForFewRows,
      isForPage: isPage && !isForFewRows,
      judgedRows:
        among === undefined ? undefined : () => `SELECT * FROM ${tableName(metadata)} WHERE ${among}`,
    });
    return lockingSubqueries(sql, dialectOf(metadata), lock);
  }

  private answer(placeholder: Placeholder): MaybePromise<unknown> {
    if (placeholder.kind === 'rule') return this.condition(this.entityOf(placeholder), placeholder.action);
    const { expression } = placeholder;
    return once(this.values, expression, () =>
      expressionValue(expression, this.scope.policies.settings, this.access(), this.where),
    );
  }

  private entityOf({ entity, table }: Placeholder & { kind: 'rule' }): EntityMetadata {
    const metadata = this.scope.dataSource.entityMetadatas[entity];
    if (metadata?.tablePath !== table) throw unscopable('it holds a subquery of another data source.');
    return metadata;
  }
}

function once<T>(
  answers: Map<string, MaybePromise<T>>,
  key: string,
  compute: () => MaybePromise<T>,
): MaybePromise<T> {
  if (answers.has(key)) return answers.get(key) as MaybePromise<T>;
  let answer = compute();
  if (isPromise(answer)) {
    answer = Promise.resolve(answer).then((value) => (answers.set(key, value), value));
    // Whoever awaits the answer gets the failure. Code that could not wait has thrown already, and would leave it
    // unhandled.
    answer.catch(() => {});
  }
  answers.set(key, answer);
  return answer;
}
