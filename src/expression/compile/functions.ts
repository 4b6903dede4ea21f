import { types } from 'node:util';
import { isRole, roleAuthority } from '../../support/caller.js';
import { suggestion } from '../../support/nearest-name.js';
import { ruleContextOf } from '../../support/rule-context.js';
import type { Compilation } from './compilation.js';
import { compileHasPermission } from './permission.js';
import { constant, shaped } from '../evaluate/evaluator-shape.js';
import { withAll, type Evaluator } from '../evaluate/evaluator.js';
import { asData } from '../values/properties.js';
import type { Node, Span } from '../parse/syntax-tree.js';
import { WRONG_TYPE } from '../values/unknown.js';
import { isCollection } from '../values/values.js';

export type Call = Span & { readonly name: string; readonly args: readonly Node[] };

interface AuthorityCheck {
  readonly needs: 'one' | 'any' | 'all';
  readonly toAuthority: (name: string) => string;
}

const asWritten = (name: string): string => name;

export const AUTHORITY_CHECKS: ReadonlyMap<string, AuthorityCheck> = new Map<string, AuthorityCheck>([
  ['hasRole', { needs: 'one', toAuthority: roleAuthority }],
  ['hasAnyRole', { needs: 'any', toAuthority: roleAuthority }],
  ['hasAllRoles', { needs: 'all', toAuthority: roleAuthority }],
  ['hasAuthority', { needs: 'one', toAuthority: asWritten }],
  ['hasAnyAuthority', { needs: 'any', toAuthority: asWritten }],
  ['hasAllAuthorities', { needs: 'all', toAuthority: asWritten }],
  ['hasScope', { needs: 'one', toAuthority: (name) => `SCOPE_${name}` }],
]);

export const CALLER_TESTS: ReadonlyMap<string, Evaluator> = new Map<string, Evaluator>([
  ['isAuthenticated', (context) => context.caller.authentication !== undefined],
  ['isAnonymous', (context) => context.caller.authentication === undefined],
  ['permitAll', constant(true)],
  ['denyAll', constant(false)],
]);

const SPRING_ONLY = new Map([
  ['isFullyAuthenticated', 'There is no remember-me login. Use isAuthenticated().'],
  ['isRememberMe', 'There is no remember-me login.'],
  ['hasIpAddress', 'Add it to expressions.functions; its context has the request.'],
]);

export function refuseSpringOnly(name: string, span: Span, compilation: Compilation): void {
  const hint = SPRING_ONLY.get(name);
  if (hint) throw compilation.error(`uses ${name}(), which only Spring has.`, span, hint);
}

function functionNames({ environment }: Compilation): string[] {
  const custom = Object.keys(environment.functions ?? {});
  return [...AUTHORITY_CHECKS.keys(), ...CALLER_TESTS.keys(), 'hasPermission', ...custom];
}

export function isFunctionName(name: string, compilation: Compilation): boolean {
  return functionNames(compilation).includes(name);
}

/** True for a value that can name what the check looks for: text, or for a role also a number, as from an enum. */
function isName({ toAuthority }: AuthorityCheck, value: unknown): boolean {
  return toAuthority === roleAuthority ? isRole(value) : typeof value === 'string';
}

function checkAuthorityArguments(call: Call, check: AuthorityCheck, compilation: Compilation): void {
  const { needs } = check;
  const { name, args } = call;
  if (args.length === 0) throw compilation.error(`calls ${name}() with nothing to look for.`, call);
  if (needs === 'one' && args.length > 1) {
    const several = name === 'hasRole' ? 'hasAnyRole or hasAllRoles' : 'hasAnyAuthority or hasAllAuthorities';
    const problem = `calls ${name}() with ${args.length} arguments, but it takes one.`;
    throw compilation.error(problem, call, `Use ${several}.`);
  }
  const wrong = args.find(
    (arg) => arg.kind === 'literal' && (!isName(check, arg.value) || String(arg.value).trim() === ''),
  );
  if (wrong) throw compilation.error(`calls ${name}() with something that is not a name.`, wrong);
}

function compileAuthorityCheck(call: Call, check: AuthorityCheck, compilation: Compilation): Evaluator {
  checkAuthorityArguments(call, check, compilation);
  const { args } = call;
  const { needs, toAuthority } = check;
  const settling = needs !== 'all';
  const holds = (held: ReadonlySet<string>, wanted: readonly string[]): boolean => {
    for (const authority of wanted) if (held.has(authority) === settling) return settling;
    return !settling;
  };

  if (args.every((arg) => arg.kind === 'literal')) {
    const wanted = args.map(({ value }) => toAuthority(String(value)));
    const [only] = wanted;
    if (only !== undefined && wanted.length === 1) {
      return shaped({ kind: 'authority', name: only }, (context) => context.caller.authorities.has(only));
    }
    return (context) => holds(context.caller.authorities, wanted);
  }
  return withAll(compilation.compileAll(args), (values, context) => {
    const names = needs === 'one' ? values : values.flatMap((v) => (isCollection(v) ? [...v] : [v]));
    if (needs === 'all' && names.length === 0) return compilation.unknown(call, 'the list is empty');
    if (!names.every((name) => isName(check, name))) {
      return compilation.explain(WRONG_TYPE, call, args, values);
    }
    return holds(context.caller.authorities, names.map(String).map(toAuthority));
  });
}

/** Compiles a call such as `hasRole(…)`. A function of the application's replaces a built-in one of the same name. */
export function compileFunction(call: Call, compilation: Compilation): Evaluator {
  const { name, args } = call;
  const { functions = {} } = compilation.environment;
  const custom = Object.hasOwn(functions, name) ? functions[name] : undefined;
  if (typeof custom === 'function') {
    compilation.reads.anything = true;
    compilation.async ||= types.isAsyncFunction(custom);
    const { callTrusted } = compilation;
    return withAll(compilation.compileAll(args), (values, context) => {
      const result = callTrusted(() => custom(ruleContextOf(context), ...(values as never[])));
      return compilation.locate(asData(result), call);
    });
  }
  const check = AUTHORITY_CHECKS.get(name);
  if (check) return compileAuthorityCheck(call, check, compilation);
  if (name === 'hasPermission') return compileHasPermission(call, args, compilation);
  const test = CALLER_TESTS.get(name);
  if (test && args.length > 0)
    throw compilation.error(`calls ${name}() with arguments, but it takes none.`, call);
  if (test) return test;

  refuseSpringOnly(name, call, compilation);
  const start = compilation.text.lastIndexOf(name, compilation.text.indexOf('(', call.start));
  const span = start < call.start ? call : { start, end: start + name.length };
  const hint = suggestion(name, functionNames(compilation)) || 'Add it to expressions.functions.';
  throw compilation.error(`calls ${name}(), but there is no such function.`, span, hint);
}
