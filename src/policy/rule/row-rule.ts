import type { EntityMetadata } from 'typeorm';
import type { Access } from '../../authentication/context/security-store.js';
import { compileRule } from '../../expression/compile/compile.js';
import type { Environment, Verdict } from '../../expression/environment.js';
import { ExpressionError } from '../../expression/expression-error.js';
import { parse } from '../../expression/parse/parser.js';
import type { Node } from '../../expression/parse/syntax-tree.js';
import { configError } from '../../support/config-error.js';
import { isPromise, type MaybePromise } from '../../support/maybe-promise.js';
import { createEvaluationContext } from '../../support/rule-context.js';
import type { ColumnMetadata } from '../schema/column-type.js';
import type { Condition } from '../conditions/condition.js';
import { DelegatedPolicy } from './delegated-policy.js';
import type { PolicyFinder } from '../entity/hierarchy-policy.js';
import { RowNeededError } from './row-needed.error.js';
import type { RowShape } from '../lookup/row-shape.js';
import type { Table } from '../conditions/tables.js';
import { type ColumnRead, RuleAnalysis, withRowWords } from './analysis.js';
import { type AccessWithBefore, BEFORE_FUNCTION, refuseBefore, withOldValues } from './before.js';
import { RuleBinding } from './rule-binding.js';
import { type CallerComparison, callerComparisonsIn } from './caller-comparisons.js';
import { callsNeeded, type Delegation, delegationsIn } from './delegation.js';
import { compileForMemory } from './in-memory.js';
import { compileForSql } from './sql/compiler.js';
import type { Test } from './sql/terms.js';

export interface RuleSource {
  readonly metadata: EntityMetadata;
  readonly action: string;
  readonly text: string;
  /** False where `isOwner()` was written though the entity has no owner. */
  readonly mayTestOwner: boolean;
  /** True for `afterUpdate`. */
  readonly hasBefore?: boolean;
  /** True for `shared`, where a relation to a soft-deleted row must not count as null. */
  readonly isDeletedUnknown: boolean;
  readonly findPolicy: PolicyFinder;
}

function analyse(
  { metadata, action, text, mayTestOwner, hasBefore, isDeletedUnknown, findPolicy }: RuleSource,
  outer: Environment,
  oldColumns: Set<ColumnMetadata>,
): [RuleAnalysis, Map<Node, Delegation>] {
  // This only makes the name known. Each back end answers isOwner() in its own way.
  const environment = {
    ...outer,
    functions: { ...outer.functions, ...(hasBefore && BEFORE_FUNCTION), isOwner: () => undefined },
  };
  try {
    const parsed = withRowWords(parse(text), metadata);
    const tree = hasBefore ? withOldValues(parsed, text, metadata, oldColumns) : refuseBefore(parsed, text);
    compileRule(text, environment, {}, tree);
    const analysis = new RuleAnalysis(tree, text, metadata, environment, isDeletedUnknown);
    const [ownerTest] = analysis.ownerTests;
    if (ownerTest === undefined || mayTestOwner) return [analysis, delegationsIn(analysis, findPolicy)];
    throw new ExpressionError(
      'calls isOwner(), but the entity has no owner.',
      text,
      ownerTest,
      'Add owner to @Owned.',
    );
  } catch (error) {
    throw error instanceof ExpressionError
      ? configError(metadata.name, `the ${action} rule ${error.message}`)
      : error;
  }
}

/** One action's rule, compiled both to SQL and to closures that judge a loaded row. */
export class RowRule {
  /** What `judge` needs to find loaded. */
  readonly shape: RowShape;
  /** The columns that it reads through `before`. */
  readonly oldColumns = new Set<ColumnMetadata>();
  readonly usesOwner: boolean;
  /** The rule is `isOwner()` and nothing more. */
  readonly isOnlyOwnerTest: boolean;
  readonly callerComparisons: readonly CallerComparison[];
  readonly columnReads: readonly ColumnRead[];
  readonly delegations: ReadonlyMap<Node, Delegation>;
  private readonly tree: Node;
  private problem: { readonly text: string | undefined } | undefined;
  private recurses: boolean | undefined;
  private readonly inSql: Test | string;
  private readonly inMemory: ReturnType<typeof compileForMemory>;

  constructor(
    private readonly source: RuleSource,
    environment: Environment,
  ) {
    const [analysis, delegations] = analyse(source, environment, this.oldColumns);
    this.tree = analysis.tree;
    this.delegations = delegations;
    this.columnReads = [...analysis.columns.values()].flat();
    this.shape = analysis.shape;
    this.usesOwner = analysis.ownerTests.size > 0;
    this.isOnlyOwnerTest = analysis.ownerTests.has(analysis.tree);
    this.callerComparisons = callerComparisonsIn(analysis);
    this.inMemory = compileForMemory(analysis);
    this.inSql = compileForSql(analysis, delegations);
  }

  /** Why SQL cannot express the rule, or a policy that it delegates to. Those may delegate back, so the constructor cannot ask. */
  get sqlProblem(): string | undefined {
    this.problem ??= { text: this.ownSqlProblem ?? this.delegatedProblem() };
    return this.problem.text;
  }

  /** It delegates to a policy that recurses. */
  get isRecursive(): boolean {
    return (this.recurses ??= [...this.delegations.values()].some(
      (call) => DelegatedPolicy.of(call).leadsToRecursion,
    ));
  }

  get ownSqlProblem(): string | undefined {
    if (typeof this.inSql === 'string') return this.inSql;
    const negated = [...this.delegations.values()].find(
      (call) => DelegatedPolicy.of(call).leadsToRecursion && this.callsNeeded((it) => it === call) > 1,
    );
    return (
      negated &&
      `${negated.text} is recursive, and so cannot stand under ! or be used as a value. Say who may, and not who may not.`
    );
  }

  /** How many of these delegations may have to grant at once. `Infinity` where one may have to deny. */
  callsNeeded(isCounted: (call: Delegation) => boolean): number {
    return callsNeeded(this.tree, (node) => {
      const call = this.delegations.get(node);
      return call !== undefined && isCounted(call);
    });
  }

  judge(access: Access, row: object, isOwner: boolean, withDeleted = false): MaybePromise<Verdict> {
    return this.inMemory({ ...createEvaluationContext(access, row), isOwner, withDeleted });
  }

  /** The rule for one caller. `build` may make something larger of it, such as a recursive query. */
  toCondition(
    access: AccessWithBefore,
    row: Table,
    isOwner: () => Condition,
    build = (binding: RuleBinding): Condition => this.conditionIn(binding),
  ): MaybePromise<Condition> {
    const binding = new RuleBinding(
      createEvaluationContext(access, undefined, access.before && [access.before]),
      row,
      isOwner,
    );
    try {
      const condition = binding.run(() => build(binding));
      return isPromise(condition) ? condition.catch((error: unknown) => this.fail(error)) : condition;
    } catch (error) {
      return this.fail(error);
    }
  }

  /** Call it only within `RuleBinding.run`, which waits for asynchronous values. */
  conditionIn(binding: RuleBinding): Condition {
    const { inSql, sqlProblem, source } = this;
    if (typeof inSql === 'string' || sqlProblem !== undefined)
      throw configError(source.metadata.name, `SQL cannot express the ${source.action} rule: ${sqlProblem}`);
    return inSql.holds({ binding, element: undefined }, true);
  }

  private delegatedProblem(): string | undefined {
    const reached = [...this.delegations.values()].flatMap((call) => DelegatedPolicy.of(call).withReached);
    return reached.flatMap(({ ownProblem }) => ownProblem ?? [])[0];
  }

  private fail(error: unknown): never {
    if (!(error instanceof RowNeededError)) throw error;
    const { metadata, action } = this.source;
    throw new RowNeededError(
      `${metadata.name}: SQL cannot express the ${action} rule for this caller: ${error.message}.`,
    );
  }
}
