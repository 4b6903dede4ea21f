import { compileRule, compileValue } from '../../src/expression/compile/compile.js';
import { parse } from '../../src/expression/parse/parser.js';
import { isUnknown } from '../../src/expression/values/unknown.js';
import { createEvaluationContext } from '../../src/support/rule-context.js';

export function callerOf({ id, name, roles = [], authorities = [], principal }) {
  const granted = [...roles.map((role) => `ROLE_${role}`), ...authorities];
  return {
    authentication: { id, name, tenantId: undefined, authorities: granted, principal },
    authorities: new Set(granted),
  };
}

export const alice = callerOf({
  id: 7,
  name: 'alice',
  roles: ['USER', 'EDITOR'],
  authorities: ['docs:read', 'SCOPE_tasks'],
  principal: { id: 7, username: 'alice' },
});

export const nobody = { authentication: undefined, authorities: new Set() };

/** The verdict on a call whose arguments are given by name. */
export function decide(text, args = {}, { caller = alice, target, ...environment } = {}) {
  const rule = compileRule(text, environment, { parameters: Object.keys(args) });
  return rule.decide(createEvaluationContext({ caller }, target, Object.values(args)));
}

export const UNKNOWN = Symbol('unknown');

/** The value of a synchronous expression, or UNKNOWN. */
export function valueOf(text, args = {}, { caller = alice, target, ...environment } = {}) {
  const compiled = compileValue(parse(text), text, environment, { parameters: Object.keys(args) });
  const value = compiled.evaluate(createEvaluationContext({ caller }, target, Object.values(args)));
  return isUnknown(value) ? UNKNOWN : value;
}

export function providersOf(instances) {
  return {
    find: (name) =>
      Object.hasOwn(instances, name)
        ? { shape: instances[name], scoped: false, resolve: () => instances[name] }
        : undefined,
    names: () => Object.keys(instances),
  };
}
