import type { EntityMetadata } from 'typeorm';
import type { Access } from '../../authentication/context/security-store.js';
import { type Caller, roleAuthority } from '../../support/caller.js';
import { Problems } from '../../support/config-error.js';
import { andThen, type MaybePromise } from '../../support/maybe-promise.js';
import { and, type Condition, given, or, some } from '../conditions/condition.js';
import { AFTER_UPDATE, type Declaration, SHARED } from '../declaration/declaration.js';
import type { Recursion } from '../rule/delegated-policy.js';
import { dialectOf } from '../schema/dialect.js';
import type { PolicyFinder } from './hierarchy-policy.js';
import { idFor, pathCondition, type PolicyPath, resolvePath } from '../conditions/policy-path.js';
import type { PolicySettings } from '../declaration/policy-settings.js';
import type { RuleBinding } from '../rule/rule-binding.js';
import { RowRule } from '../rule/row-rule.js';
import { rootTable, type Table } from '../conditions/tables.js';

export const OUTSIDE_TENANT = "the row is outside the caller's tenant";

/** The policy of one class. An entity has several only in a single-table hierarchy. */
export class ClassPolicy {
  readonly ownerPaths: readonly PolicyPath[];
  readonly tenantPath: PolicyPath | undefined;
  private readonly table = rootTable();
  private readonly rules = new Map<string, RowRule>();
  private readonly bypassAuthorities: readonly string[];
  private readonly crossTenantAuthorities: readonly string[];

  /** With no declaration it permits everything. Such a class is a single-table parent whose children have policies. */
  constructor(
    readonly metadata: EntityMetadata,
    readonly declaration: Declaration | undefined,
    private readonly settings: PolicySettings,
    private readonly findPolicy: PolicyFinder,
  ) {
    dialectOf(metadata);
    const problems = new Problems();
    const resolve = (text: string, option: string): PolicyPath | undefined =>
      problems.attempt(() => resolvePath(metadata, text, `@Owned's ${option}`));
    this.ownerPaths = declaration?.owners.flatMap((text) => resolve(text, 'owner') ?? []) ?? [];
    this.tenantPath = declaration?.tenant === undefined ? undefined : resolve(declaration.tenant, 'tenant');
    problems.throwIfAny();
    this.bypassAuthorities = settings.bypassRoles.map(roleAuthority);
    this.crossTenantAuthorities = settings.crossTenantRoles.map(roleAuthority);
  }

  ruleText(action: string): string {
    if (this.isExtra(action))
      return this.declaration?.extraRules.get(action) ?? (action === SHARED ? 'denyAll' : 'permitAll');
    return this.declaration ? (this.declaration.rules.get(action) ?? 'denyAll') : 'permitAll';
  }

  /** Whether the name is that of `afterUpdate`, `shared` or a field's rule, which only another class in the table may have. */
  private isExtra(name: string): boolean {
    return name === AFTER_UPDATE || name === SHARED || name.startsWith('@fields.');
  }

  /** A rule is compiled when it is first needed, since providers cannot be looked up while they are being made. */
  rule(action: string): RowRule {
    let rule = this.rules.get(action);
    if (rule === undefined) {
      const { metadata, settings } = this;
      const text = this.ruleText(action);
      const isExtra = this.isExtra(action);
      // With no owner, only the default `isOwner()` is allowed. It leaves the action to the bypass roles.
      const mayTestOwner =
        this.ownerPaths.length > 0 || !(isExtra || this.declaration?.written.includes(action));
      rule = new RowRule(
        {
          metadata,
          action: isExtra ? action.slice(1) : action,
          text,
          mayTestOwner,
          hasBefore: action === AFTER_UPDATE,
          isDeletedUnknown: action === SHARED,
          findPolicy: this.findPolicy,
        },
        settings.environment,
      );
      this.rules.set(action, rule);
    }
    return rule;
  }

  /** The action's rule, and for `read` also `shared`. */
  rulesFor(action: string): RowRule[] {
    return this.shares(action) ? [this.rule(action), this.rule(SHARED)] : [this.rule(action)];
  }

  private shares(action: string): boolean {
    return action === 'read' && this.declaration?.extraRules.has(SHARED) === true;
  }

  /** Whether the caller counts as an owner, if that is the same for every row. */
  ownsAll({ authentication, authorities }: Caller): boolean | undefined {
    if (authentication === undefined) return false;
    return this.bypassAuthorities.some((authority) => authorities.has(authority)) ? true : undefined;
  }

  /** The path that has to lead to the caller's tenant, unless no boundary applies to them. */
  boundaryFor({ authorities }: Caller): PolicyPath | undefined {
    return this.crossTenantAuthorities.some((authority) => authorities.has(authority))
      ? undefined
      : this.tenantPath;
  }

  ownerCondition(caller: Caller, table = this.table): Condition {
    const id = caller.authentication?.id;
    return (
      this.ownsAll(caller) ?? some(this.ownerPaths, (path) => pathCondition(path, table, idFor(path, id)))
    );
  }

  tenantCondition(caller: Caller, table = this.table): Condition {
    const path = this.boundaryFor(caller);
    return path === undefined || pathCondition(path, table, idFor(path, caller.authentication?.tenantId));
  }

  /** Holds for the rows that pass the tenant boundary: the tenant's own, and for `read` the shared ones. */
  boundaryCondition(action: string, access: Access): MaybePromise<Condition> {
    // A field's rule or `afterUpdate` is asked beside an action's rule, and that one has the tenant boundary.
    const tenant = this.isExtra(action) || this.tenantCondition(access.caller);
    if (tenant === true || !this.shares(action)) return tenant;
    return andThen(this.condition(SHARED, access), (shared) => or(tenant, shared));
  }

  /** Holds for the rows that the caller may do the action to: the tenant boundary, and the rule. */
  condition(action: string, access: Access): MaybePromise<Condition> {
    return andThen(this.boundaryCondition(action, access), (boundary) => {
      if (boundary === false) return false;
      const rule = this.rule(action);
      const isOwner = (): Condition => this.ownerCondition(access.caller);
      if (rule.isOnlyOwnerTest) return boundary === true ? isOwner() : and(boundary, isOwner());
      return andThen(rule.toCondition(access, this.table, isOwner), (condition) => and(boundary, condition));
    });
  }

  /** `condition`, for a row that the rule of `outer` delegates to. */
  conditionAt(action: string, table: Table, outer: RuleBinding, recursion: Recursion | undefined): Condition {
    const { caller } = outer.scope;
    const binding = outer.at(table, () => this.ownerCondition(caller, table), recursion);
    const tenant = this.tenantCondition(caller, table);
    const shared = tenant !== true && this.shares(action) && this.rule(SHARED).conditionIn(binding);
    return given(or(tenant, shared), () => this.rule(action).conditionIn(binding));
  }

  /** Says why SQL found no grant, as far as that can be told without another query. */
  denialReason(action: string, caller: Caller): string {
    const ruleFailed = `the ${action} rule is not true for this row`;
    const boundary = this.boundaryFor(caller);
    if (boundary === undefined) return ruleFailed;
    if (this.shares(action)) return `${OUTSIDE_TENANT} and not shared, or ${ruleFailed}`;
    const tenantId = caller.authentication?.tenantId;
    if (tenantId === undefined) return 'the caller has no tenant';
    return idFor(boundary, tenantId)
      ? `${OUTSIDE_TENANT}, or ${ruleFailed}`
      : `the caller's tenant id cannot be a value of '${boundary.text}'`;
  }
}
