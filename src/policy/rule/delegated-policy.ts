import { and, byRowCount, type Condition, some } from '../conditions/condition.js';
import type { HierarchyPolicy } from '../entity/hierarchy-policy.js';
import { recursiveCondition } from '../conditions/recursive-condition.js';
import type { RuleBinding } from './rule-binding.js';
import type { Delegation } from './delegation.js';
import type { RowRule } from './row-rule.js';
import { isInstance, type Table, withProperties } from '../conditions/tables.js';

/** A recursive query that is being built. */
export interface Recursion {
  /** The policy over whose table the query runs. */
  readonly head: DelegatedPolicy;
  /** Stands for that policy's answer on a row. */
  readonly recur: (table: Table) => Condition;
}

const known = new WeakMap<HierarchyPolicy, Map<string, DelegatedPolicy>>();

/**
 * One action of one entity, as other rules delegate to it. Delegations link these into a graph. Outside its cycles,
 * a policy is written out in place. A cycle becomes one recursive query, over the table of the policy that heads it.
 */
export class DelegatedPolicy {
  private reached: ReadonlySet<DelegatedPolicy> | undefined;
  private inCycle: readonly DelegatedPolicy[] | undefined;
  private breaksCycles: boolean | undefined;
  private recursesByParents: boolean | undefined;

  static of({ target, action }: Pick<Delegation, 'target' | 'action'>): DelegatedPolicy {
    let policy = known.get(target)?.get(action);
    if (policy === undefined) {
      policy = new DelegatedPolicy(target, action);
      known.set(target, (known.get(target) ?? new Map<string, DelegatedPolicy>()).set(action, policy));
    }
    return policy;
  }

  private constructor(
    readonly hierarchy: HierarchyPolicy,
    readonly action: string,
  ) {}

  /** This one, and all that it delegates to, directly or not. */
  get withReached(): DelegatedPolicy[] {
    return [...new Set([this, ...this.reach()])];
  }

  get leadsToRecursion(): boolean {
    return this.withReached.some((policy) => policy.reach().has(policy));
  }

  /** Why SQL cannot express this policy itself, if it cannot. It says nothing of those that it delegates to. */
  get ownProblem(): string | undefined {
    const name = `the ${this.action} rule of ${this.hierarchy.metadata.name}`;
    const problem = this.rules.map((rule) => rule.ownSqlProblem).find((it) => it !== undefined);
    if (problem !== undefined) return `in ${name}, ${problem}`;
    if (!this.reach().has(this)) return undefined;
    const isRecursive = (call: Delegation): boolean => this.sharesCycleWith(DelegatedPolicy.of(call));
    const needsSeveral = this.hierarchy.branches.some(
      ({ policy }) =>
        policy.rulesFor(this.action).reduce((sum, rule) => sum + rule.callsNeeded(isRecursive), 0) > 1,
    );
    if (needsSeveral) return `${name} recurses on both sides of an 'and', and SQL follows one way at a time.`;
    if (this.cycle.some((policy) => policy.isHead)) return undefined;
    return `${name} and those that it delegates to recurse in several circles. SQL needs one rule that all of them pass through.`;
  }

  /** Holds where the whole policy, with its tenant, grants the action on this row. */
  conditionAt(table: Table, binding: RuleBinding): Condition {
    const { recursion } = binding;
    if (recursion?.head === this) return recursion.recur(table);
    if (!this.isHead || recursion?.head.sharesCycleWith(this))
      return this.spelledOut(table, binding, recursion);
    if (!table.isRoot) return this.recursive(table, binding);
    // A list is quickest to find from the recursive query alone. A check of a few rows reads the row's own columns
    // where it stands, since a write may have changed them, and may need no recursion at all.
    const forList = this.recursive(table, binding);
    if (typeof forList === 'boolean') return forList;
    const oneStep = (): Condition =>
      this.spelledOut(withProperties(table, { isRoot: false }), binding, undefined);
    // Alone in its cycle, a rule asks in both forms for the same values, so the second can wait until it is needed.
    if (this.cycle.length === 1) return byRowCount(oneStep, forList);
    const forFewRows = oneStep();
    return typeof forFewRows === 'boolean' ? forFewRows : byRowCount(() => forFewRows, forList);
  }

  private recursive(table: Table, binding: RuleBinding): Condition {
    // For a row that was asked for `withDeleted`, a soft-deleted row still grants only if it is a to-one parent.
    this.recursesByParents ??= this.cycle
      .flatMap(({ calls }) => calls)
      .filter((call) => this.sharesCycleWith(DelegatedPolicy.of(call)))
      .every(({ relations }) => relations.every(({ isWithJoinColumn }) => isWithJoinColumn));
    const followsParents = table.isRowOrParent === true && this.recursesByParents;
    return recursiveCondition(this.hierarchy.metadata, table, followsParents, (row, recur) =>
      this.spelledOut(row, binding, { head: this, recur }),
    );
  }

  /** The policy's own text, as opposed to a recursive query over it. */
  private spelledOut(table: Table, binding: RuleBinding, recursion: Recursion | undefined): Condition {
    const { hierarchy, action } = this;
    const granted = some(hierarchy.branches, (branch) =>
      and(hierarchy.coversAt(branch, table), branch.policy.conditionAt(action, table, binding, recursion)),
    );
    return and(isInstance(table, hierarchy.metadata), granted);
  }

  private get rules(): RowRule[] {
    return this.hierarchy.branches.flatMap(({ policy }) => policy.rulesFor(this.action));
  }

  get calls(): Delegation[] {
    return this.rules.flatMap(({ delegations }) => [...delegations.values()]);
  }

  /** The policies that this one reaches, and that reach it. */
  private get cycle(): readonly DelegatedPolicy[] {
    return (this.inCycle ??= [...this.reach()].filter((policy) => policy.reach().has(this)));
  }

  private sharesCycleWith(other: DelegatedPolicy): boolean {
    return this.reach().has(other) && other.reach().has(this);
  }

  /** Whether it recurses, and every cycle among the policies that it recurses with passes through it. */
  get isHead(): boolean {
    return (this.breaksCycles ??=
      this.reach().has(this) &&
      this.hierarchy.metadata.primaryColumns.length > 0 &&
      this.cycle.every((policy) => policy === this || !policy.reachAvoiding(this).has(policy)));
  }

  /** The policies that this one delegates to, directly or not. It is among them only if it recurses. */
  private reach(): ReadonlySet<DelegatedPolicy> {
    return (this.reached ??= this.reachAvoiding(undefined));
  }

  private reachAvoiding(avoided: DelegatedPolicy | undefined): Set<DelegatedPolicy> {
    const next = ({ calls }: DelegatedPolicy): DelegatedPolicy[] =>
      calls.map((call) => DelegatedPolicy.of(call)).filter((policy) => policy !== avoided);
    const found = new Set(next(this));
    for (const policy of found) for (const further of next(policy)) found.add(further);
    return found;
  }
}
