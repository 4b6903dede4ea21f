import type { Access } from '../../authentication/context/security-store.js';
import { boundedCache } from '../../support/bounded-cache.js';
import { type CompiledValue, compileValue, isUnknown } from '../../expression/compile/compile.js';
import type { Environment } from '../../expression/environment.js';
import { parse } from '../../expression/parse/parser.js';
import { isCollection } from '../../expression/values/values.js';
import { isPlainValue } from '../../policy/schema/id-parser.js';
import type { PolicySettings } from '../../policy/declaration/policy-settings.js';
import { andThen, type MaybePromise } from '../../support/maybe-promise.js';
import { createEvaluationContext } from '../../support/rule-context.js';

const MOST_KEPT = 500;
const compilers = new WeakMap<Environment, (text: string) => CompiledValue>();

function compiled(text: string, environment: Environment): CompiledValue {
  let compile = compilers.get(environment);
  if (compile === undefined) {
    compile = boundedCache(MOST_KEPT, (source) => compileValue(parse(source), source, environment, {}));
    compilers.set(environment, compile);
  }
  return compile(text);
}

/**
 * Evaluates an expression for the caller, and gives its value as a list. The items are not checked, and may be unknown.
 */
export function valuesOf(
  text: string,
  { environment }: PolicySettings,
  access: Access,
): MaybePromise<unknown[]> {
  return andThen(compiled(text, environment).evaluate(createEvaluationContext(access)), (value) =>
    isCollection(value) ? [...value] : [value],
  );
}

/** The value to bind for `?#{text}`: a plain value or a list of them. An unknown or missing value denies. */
export function expressionValue(
  text: string,
  { environment, appSecurity }: PolicySettings,
  access: Access,
  where: string,
): MaybePromise<unknown> {
  return andThen(compiled(text, environment).evaluate(createEvaluationContext(access)), (value) => {
    const items: unknown[] = [value].flat();
    if (items.some((item) => item === undefined || isUnknown(item)))
      throw appSecurity.deny(access.caller, where, text, `?#{${text}} is unknown`);
    // An object is refused, since a driver would write its properties into the statement.
    if (items.every((item) => item === null || isPlainValue(item))) return value;
    throw new TypeError(`${where}: ?#{${text}} must give a plain value, or a list of plain values.`);
  });
}
