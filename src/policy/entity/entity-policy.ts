import type { EntityMetadata } from 'typeorm';
import type { Access } from '../../authentication/context/security-store.js';
import type { Verdict } from '../../expression/environment.js';
import { configError, Problems } from '../../support/config-error.js';
import { andThen, type MaybePromise } from '../../support/maybe-promise.js';
import { suggestion } from '../../support/nearest-name.js';
import type { ClassPolicy } from './class-policy.js';
import { type SqlTarget, writeCondition } from '../conditions/condition.js';
import { STANDARD_ACTIONS } from '../declaration/declaration.js';
import type { HierarchyPolicy, PolicyFinder } from './hierarchy-policy.js';
import { NewRowJudge } from './new-row-judge.js';
import type { PolicyPath } from '../conditions/policy-path.js';
import type { LookupOptions, RowLookup } from '../lookup/row-lookup.contract.js';
import { StatementLookup } from './row-lookup.js';
import { mistakesInShared } from './shared-rows.js';

export type { PolicyPath, SqlTarget };

/** A policy with one caller filled in. */
export interface BoundCondition {
  /** Set when the answer is the same for every row. */
  readonly constant: boolean | undefined;
  /** True exactly for the permitted rows. It does not test the row's own soft-delete column. */
  toSql(target: SqlTarget): string;
}

/** Who may do what with one entity's rows. */
export class EntityPolicy {
  readonly metadata: EntityMetadata;
  readonly ownerPaths: readonly PolicyPath[];
  readonly tenantPath: PolicyPath | undefined;
  readonly actions: readonly string[];
  /** The names of `afterUpdate`, `shared` and the field rules, of every class in the table. */
  readonly extraRules: ReadonlySet<string>;
  private readonly newRowJudges = new Map<ClassPolicy, NewRowJudge>();
  private readonly lookups = new Map<string, RowLookup>();
  private recurses: boolean | undefined;

  constructor(
    readonly hierarchy: HierarchyPolicy,
    private readonly findPolicy: PolicyFinder,
    private readonly hidingLookup?: (policy: EntityPolicy, options: LookupOptions) => RowLookup | undefined,
  ) {
    this.metadata = hierarchy.metadata;
    this.ownerPaths = hierarchy.own.ownerPaths;
    this.tenantPath = hierarchy.own.tenantPath;
    this.actions = [...(hierarchy.own.declaration?.rules.keys() ?? STANDARD_ACTIONS)];
    this.extraRules = new Set(
      this.classPolicies.flatMap(({ declaration }) => [...(declaration?.extraRules.keys() ?? [])]),
    );
  }

  hasAction(action: string): boolean {
    return this.actions.includes(action);
  }

  /** Why `action` cannot be asked of this entity, if it cannot. */
  actionProblem(action: unknown): string | undefined {
    if (typeof action === 'string' && this.hasAction(action)) return undefined;
    const name = String(action);
    const hint = name.toLowerCase() === 'write' ? ' Did you mean update?' : suggestion(name, this.actions);
    return `there is no rule for the action '${name}'.${hint}\nUse ${this.actions.join(', ')}, or add it to @Owned's rules.`;
  }

  ruleText(action: string): string {
    return this.hierarchy.own.ruleText(this.knownRule(action));
  }

  /** Why SQL cannot express the action's rule, if it cannot. */
  sqlProblem(action: string): string | undefined {
    return this.hierarchy.sqlProblem(this.knownRule(action));
  }

  /** Whether the SQL of some rule, or of a policy that one delegates to, holds a recursive query. */
  get isRecursive(): boolean {
    return (this.recurses ??= this.classPolicies.some((policy) =>
      [...(policy.declaration?.written ?? []), ...this.extraRules].some(
        (name) => new Problems().attempt(() => policy.rule(name).isRecursive) === true,
      ),
    ));
  }

  /** The policy of each class in the entity's table. */
  get classPolicies(): ClassPolicy[] {
    return this.hierarchy.branches.map(({ policy }) => policy);
  }

  /** Fills in the caller, and evaluates every part of the rule that does not read the row. */
  bind(action: string, access: Access): MaybePromise<BoundCondition> {
    return andThen(this.hierarchy.condition(this.knownRule(action), access), (condition) => ({
      constant: typeof condition === 'boolean' ? condition : undefined,
      toSql: (target) => writeCondition(condition, target),
    }));
  }

  /** The `create` rule, for a row that is not stored yet. The rows that it refers to are judged as stored. */
  async judgeNew(access: Access, candidate: object): Promise<Verdict> {
    if (access.system) return true;
    for (const policy of this.hierarchy.policiesFor(candidate)) {
      let judge = this.newRowJudges.get(policy);
      if (judge === undefined) this.newRowJudges.set(policy, (judge = new NewRowJudge(policy)));
      const verdict = await judge.judge(access, candidate);
      if (verdict !== true) return verdict;
    }
    return true;
  }

  /** Prepares a by-id check. Those with the same options share one statement. */
  lookup(options: LookupOptions): RowLookup {
    const { action, by, parents, load, relations, withDeleted } = options;
    const name = JSON.stringify([action, by, parents, load, relations, withDeleted]);
    let lookup = this.lookups.get(name);
    if (lookup === undefined) {
      this.known(action);
      lookup =
        (load ? this.hidingLookup?.(this, options) : undefined) ??
        new StatementLookup(this.hierarchy, options, this.findPolicy);
      this.lookups.set(name, lookup);
    }
    return lookup;
  }

  /** Compiles every rule of the entity's own. */
  validate(problems: Problems): void {
    const { own } = this.hierarchy;
    for (const action of this.actions) problems.attempt(() => own.rule(action));
    for (const mistake of mistakesInShared(own)) problems.add(this.metadata.name, mistake);
    for (const name of own.declaration?.extraRules.keys() ?? []) {
      const problem = problems.attempt(() => own.rule(name).sqlProblem);
      if (problem !== undefined)
        problems.add(
          this.metadata.name,
          `the ${name.slice(1)} rule is judged in SQL, but ${problem}\nRewrite the rule.`,
        );
    }
  }

  private knownRule(name: string): string {
    return this.extraRules.has(name) || name.startsWith('@fields.') ? name : this.known(name);
  }

  private known(action: string): string {
    const problem = this.actionProblem(action);
    if (problem !== undefined) throw configError(this.metadata.name, problem);
    return action;
  }
}
