import { callTrusted } from '../../authentication/context/run-with.js';
import { compileRule } from '../../expression/compile/compile.js';
import type { CompiledRule, Environment, Reads, RuleSite, Verdict } from '../../expression/environment.js';
import { ExpressionError } from '../../expression/expression-error.js';
import { isScope } from '../../expression/compile/scope-need.js';
import { isRole, roleAuthority } from '../../support/caller.js';
import { configError } from '../../support/config-error.js';
import { andThen } from '../../support/maybe-promise.js';
import { type RuleContext, ruleContextOf } from '../../support/rule-context.js';
import type { DeclarationOf } from '../reflection/declarations.js';
import type { AppliedRule } from './effective-rules.js';
import { destructuredKeysOf } from '../reflection/function-source.js';
import type { MethodPlace } from '../steps/method-plan.js';
import { isAsyncFunction, signatureOf } from '../reflection/method-signature.js';

const CALLER_ONLY: Reads = {
  args: new Set(),
  target: false,
  returnObject: false,
  filterObject: false,
  anything: false,
};

export function readsCallerOnly({ args, target, anything }: Reads): boolean {
  return args.size === 0 && !target && !anything;
}

/** How a start-up problem names the rule. */
export function ruleLabel({ declaration, origin }: AppliedRule): string {
  if (origin === 'pointcut') return "A pointcut's preAuthorize";
  return origin === 'class' ? `The class's @${declaration.kind}` : `@${declaration.kind}`;
}

function compileFunction(rule: (context: RuleContext) => unknown): CompiledRule {
  const callerOnly = destructuredKeysOf(rule)?.every(
    (key) => key === 'authentication' || key === 'principal',
  );
  const verdictOf = (result: unknown): Verdict => result === true || 'the rule did not return true';
  return {
    text: rule.name,
    reads: { ...CALLER_ONLY, anything: callerOnly !== true },
    async: isAsyncFunction(rule),
    decide: (scope) =>
      andThen(
        callTrusted(() => rule(ruleContextOf(scope))),
        verdictOf,
      ),
  };
}

function compileAuthorities(
  where: string,
  { kind, names }: DeclarationOf<'Secured' | 'RolesAllowed'>,
): CompiledRule {
  if (names.length === 0 || names.some((name) => !isRole(name) || String(name).trim() === '')) {
    const what = kind === 'Secured' ? 'authority' : 'role';
    throw configError(
      where,
      `@${kind} needs at least one ${what}, each as text that is not empty, or a whole number.`,
    );
  }
  const needed = names.map((name) =>
    kind === 'Secured' && typeof name === 'string' ? name.trim() : roleAuthority(String(name).trim()),
  );
  const reason = `the caller has none of ${needed.join(', ')}`;
  return {
    text: needed.join(', '),
    reads: CALLER_ONLY,
    async: false,
    decide: ({ caller }) => needed.some((authority) => caller.authorities.has(authority)) || reason,
    lacksScope: () => needed.some(isScope),
  };
}

/** Compiles an expression, a function or a list of roles to a `CompiledRule`, so that all three are asked alike. */
export function compileAppliedRule(
  applied: AppliedRule,
  place: MethodPlace,
  environment: Environment,
): CompiledRule {
  const { declaration, namesFrom } = applied;
  if ('names' in declaration) return compileAuthorities(place.name, declaration);
  const rule = 'rule' in declaration ? declaration.rule : undefined;
  if (typeof rule === 'function') return compileFunction(rule);
  if (typeof rule !== 'string') {
    throw configError(
      place.name,
      `${ruleLabel(applied)} needs an expression or a function, but got ${typeof rule}.`,
    );
  }
  const site: RuleSite = {
    ...(rule.includes('#') ? signatureOf(namesFrom, place.key) : {}),
    hasReturnObject: declaration.kind === 'PostAuthorize',
    hasFilterObject: declaration.kind === 'PreFilter' || declaration.kind === 'PostFilter',
  };
  try {
    return compileRule(rule, environment, site);
  } catch (error) {
    if (error instanceof ExpressionError)
      throw configError(place.name, `${ruleLabel(applied)} ${error.message}`);
    throw error;
  }
}
