import type { EntityMetadata } from 'typeorm';
import type { Access } from '../../authentication/context/security-store.js';
import { allOf, andThen, type MaybePromise } from '../../support/maybe-promise.js';
import { ClassPolicy } from './class-policy.js';
import { and, type Condition, or, unless } from '../conditions/condition.js';
import { declarationOf, isSameDeclaration } from '../declaration/declaration.js';
import type { PolicySettings } from '../declaration/policy-settings.js';
import { DelegatedPolicy } from '../rule/delegated-policy.js';
import { descendantsOf, isInstance, isOneOf, rootTable, type Table } from '../conditions/tables.js';

export type PolicyFinder = (metadata: EntityMetadata) => HierarchyPolicy | undefined;

/** One class's policy within a single-table hierarchy. */
export interface Branch {
  readonly policy: ClassPolicy;
  /** Holds for the rows of that class. */
  readonly covers: Condition;
}

/** An entity's own policy, and those of its single-table children that differ from it. */
export class HierarchyPolicy {
  readonly own: ClassPolicy;
  readonly branches: readonly Branch[];
  private readonly descendants: readonly EntityMetadata[];
  private readonly isInstance: Condition;
  /** The actions whose rules SQL is known to express. */
  private readonly inSql = new Set<string>();

  constructor(
    readonly metadata: EntityMetadata,
    settings: PolicySettings,
    findPolicy: PolicyFinder,
    /** `Authorizer.explain` passes another function here, to judge one part of a rule as if it were the whole. */
    declare = declarationOf,
  ) {
    this.own = new ClassPolicy(metadata, declare(metadata), settings, findPolicy);
    this.descendants = descendantsOf(metadata);
    const table = rootTable();
    this.isInstance = isInstance(table, metadata);
    const children = this.descendants.flatMap((child) => {
      const declaration = declare(child);
      if (isSameDeclaration(declaration, this.own.declaration)) return [];
      return {
        policy: new ClassPolicy(child, declaration, settings, findPolicy),
        covers: isOneOf(table, [child]),
      };
    });
    const others = unless(
      isOneOf(
        table,
        children.map(({ policy }) => policy.metadata),
      ),
    );
    this.branches = [{ policy: this.own, covers: others }, ...children];
  }

  /** A branch's `covers`, for a row that another rule delegates to. */
  coversAt({ policy }: Branch, table: Table): Condition {
    if (policy !== this.own) return isOneOf(table, [policy.metadata]);
    return unless(
      isOneOf(
        table,
        this.branches.slice(1).map((branch) => branch.policy.metadata),
      ),
    );
  }

  /** One condition for the whole table, from one for each class. */
  combine(build: (policy: ClassPolicy) => MaybePromise<Condition>): MaybePromise<Condition> {
    if (this.branches.length === 1) return build(this.own);
    // Each step waits for the one before, so that a failure cannot leave a rejection unheard.
    const conditions = this.branches.reduce<MaybePromise<Condition[]>>(
      (earlier, { policy }) => andThen(earlier, (built) => allOf([...built, build(policy)])),
      [],
    );
    return andThen(conditions, (built) =>
      built.every((condition) => condition === true)
        ? true
        : or(...this.branches.map(({ covers }, index) => and(covers, built[index] ?? false))),
    );
  }

  condition(action: string, access: Access): MaybePromise<Condition> {
    if (access.system) return true;
    // A recursive policy becomes one query over all classes of the table.
    const whole = DelegatedPolicy.of({ target: this, action });
    if (whole.isHead) {
      const table = rootTable();
      const isOwner = (): Condition => this.own.ownerCondition(access.caller, table);
      return this.own.rule(action).toCondition(access, table, isOwner, (it) => whole.conditionAt(table, it));
    }
    const condition = this.combine((policy) => policy.condition(action, access));
    // A join to a child entity may bring its siblings' rows, which are not this policy's to grant.
    return this.isInstance === true ? condition : andThen(condition, (rule) => and(this.isInstance, rule));
  }

  sqlProblem(action: string): string | undefined {
    if (this.inSql.has(action)) return undefined;
    const problem = this.branches
      .flatMap(({ policy }) => policy.rulesFor(action).map((rule) => rule.sqlProblem))
      .find((it) => it !== undefined);
    if (problem === undefined) this.inSql.add(action);
    return problem;
  }

  /** The policies that an object answers to: its class's, and that of the class its discriminator names. */
  policiesFor(row: object): ClassPolicy[] {
    if (this.branches.length === 1) return [this.own];
    const value: unknown = this.metadata.discriminatorColumn?.getEntityValue(row);
    const named = this.descendants.find(
      ({ discriminatorValue }) => String(discriminatorValue) === String(value),
    );
    let instantiated: EntityMetadata | undefined;
    for (let type: unknown = row.constructor; type && !instantiated; type = Object.getPrototypeOf(type)) {
      instantiated = this.descendants.find(({ target }) => target === type);
    }
    const classes = [instantiated ?? this.metadata, ...(named ? [named] : [])];
    const policyOf = (entity: EntityMetadata): ClassPolicy =>
      this.branches.find(({ policy }) => policy.metadata === entity)?.policy ?? this.own;
    return [...new Set(classes.map(policyOf))];
  }
}
