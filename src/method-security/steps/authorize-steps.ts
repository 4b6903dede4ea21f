import type { AppSecurity } from '../../authentication/context/app-security.js';
import type { Access } from '../../authentication/context/security-store.js';
import type { CompiledRule, Verdict } from '../../expression/environment.js';
import { andThen, type MaybePromise } from '../../support/maybe-promise.js';
import { createEvaluationContext } from '../../support/rule-context.js';
import { type Declaration, describeDeclaration } from '../reflection/declarations.js';
import {
  type AfterStep,
  type BeforeStep,
  type Call,
  type CheckStep,
  type Precheck,
  Refusal,
} from './method-plan.js';
import { readsCallerOnly } from '../rules/rule-compiler.js';

/** What every step that asks a rule is made from. */
export interface StepSource {
  readonly declaration: Declaration;
  readonly rule: CompiledRule;
  readonly appSecurity: AppSecurity;
  /** The secured method, as `Class.method`. */
  readonly target: string;
}

/**
 * The step for `@PreAuthorize`, `@Secured` or `@RolesAllowed`. It is a class because V8 runs methods faster than
 * closures.
 */
export class PreAuthorizeStep implements CheckStep {
  readonly declaration: Declaration;
  readonly async: boolean;
  readonly guardSettles: boolean;
  readonly runEarly: BeforeStep['runEarly'];
  private readonly rule: CompiledRule;
  private readonly appSecurity: AppSecurity;
  private readonly target: string;
  private readonly text: string;

  constructor({ declaration, rule, appSecurity, target }: StepSource) {
    this.declaration = declaration;
    this.async = rule.async;
    this.guardSettles = readsCallerOnly(rule.reads);
    this.runEarly = this.guardSettles ? (call) => this.run(call) : undefined;
    this.rule = rule;
    this.appSecurity = appSecurity;
    this.target = target;
    this.text = describeDeclaration(declaration);
  }

  run({ access, instance, args, precheck }: Call): MaybePromise<Refusal | undefined> {
    if (precheck?.settled.has(this.declaration) === true) return undefined;
    const outcome = this.check(access, instance, args);
    return this.guardSettles && precheck !== undefined ? this.settle(outcome, precheck) : outcome;
  }

  check(access: Access, instance: unknown, args: readonly unknown[]): MaybePromise<Refusal | undefined> {
    const { rule } = this;
    const verdict = rule.decideCall
      ? rule.decideCall(access, instance, args)
      : rule.decide(createEvaluationContext(access, instance, args));
    return typeof verdict === 'object'
      ? verdict.then(this.conclude.bind(this, access))
      : this.conclude(access, verdict);
  }

  private conclude({ caller }: Access, verdict: Verdict): Refusal | undefined {
    if (verdict !== true)
      return new Refusal(this.text, verdict, undefined, this.rule.lacksScope?.(caller.authorities));
    this.appSecurity.grant(caller, this.target, this.text);
    return undefined;
  }

  private settle(
    outcome: MaybePromise<Refusal | undefined>,
    { settled }: Precheck,
  ): MaybePromise<Refusal | undefined> {
    return andThen(outcome, (refusal) => {
      if (refusal === undefined) settled.add(this.declaration);
      return refusal;
    });
  }
}

export function postAuthorizeStep({ declaration, rule, appSecurity, target }: StepSource): AfterStep {
  const text = describeDeclaration(declaration);
  return {
    declaration,
    async: rule.async,
    run: ({ access, instance, args }, value) =>
      andThen(rule.decide(createEvaluationContext(access, instance, args, value)), (verdict) => {
        if (verdict !== true)
          return new Refusal(text, verdict, value, rule.lacksScope?.(access.caller.authorities));
        appSecurity.grant(access.caller, target, text);
        return value;
      }),
  };
}
