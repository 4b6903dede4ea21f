import { isPromise } from '../../support/maybe-promise.js';
import type { Scope } from '../../support/rule-context.js';
import type { Compilation } from './compilation.js';
import { shaped } from '../evaluate/evaluator-shape.js';
import { resume, withValue, type Element, type Evaluator } from '../evaluate/evaluator.js';
import type { Node, NodeOf } from '../parse/syntax-tree.js';
import { isUnknown, type Unknown } from '../values/unknown.js';
import { isAbsent } from '../values/values.js';

/** Explains a result that should have been true or false. */
export function notBoolean(node: Node, compilation: Compilation): (value: unknown) => Unknown {
  return (value) => {
    if (isUnknown(value)) return value;
    if (isAbsent(value)) return compilation.unknown(node, value === null ? 'it is null' : 'it is missing');
    return compilation.unknown(node, 'it is neither true nor false');
  };
}

/** Compiles `and` or `or`. `settledBy` gives the result when an operand decides it, as a false one decides `and`. */
export function compileJunction(
  kind: 'and' | 'or',
  operands: readonly Node[],
  compilation: Compilation,
  settledBy: (operand: Node) => unknown = () => kind === 'or',
): Evaluator {
  const evaluators = compilation.compileAll(operands);
  const results = operands.map(settledBy);
  const settling = kind === 'or';
  const neutral = !settling;

  const goOn = (
    value: unknown,
    position: number,
    scope: Scope,
    element?: Element,
    doubt?: Unknown,
  ): unknown => {
    if (isPromise(value)) return resume(value, goOn, position, scope, element, doubt);
    if (value === settling) return results[position];
    if (value !== neutral) doubt ??= notBoolean(operands[position] as Node, compilation)(value);
    return runFrom(position + 1, scope, element, doubt);
  };
  const runFrom = (start: number, scope: Scope, element?: Element, doubt?: Unknown): unknown => {
    for (let position = start; position < evaluators.length; position++) {
      const value = (evaluators[position] as Evaluator)(scope, element);
      if (value === settling) return results[position];
      if (value !== neutral) return goOn(value, position, scope, element, doubt);
    }
    return doubt ?? neutral;
  };
  const shape = { kind: 'junction', operands: evaluators, settling, results, goOn } as const;
  return shaped(shape, (scope, element) => runFrom(0, scope, element));
}

export function compileNot(operand: Node, compilation: Compilation): Evaluator {
  const evaluate = compilation.compile(operand);
  const explain = notBoolean(operand, compilation);
  const negate = (value: unknown): unknown => {
    if (typeof value === 'boolean') return !value;
    return isPromise(value) ? resume(value, negate) : explain(value);
  };
  return shaped({ kind: 'not', operand: evaluate, negate }, (scope, element) =>
    negate(evaluate(scope, element)),
  );
}

export function compileConditional(node: NodeOf<'conditional'>, compilation: Compilation): Evaluator {
  const test = compilation.compile(node.test);
  const whenTrue = compilation.compile(node.whenTrue);
  const whenFalse = compilation.compile(node.whenFalse);
  const explain = notBoolean(node.test, compilation);
  return withValue(test, (value, scope, element) => {
    if (typeof value !== 'boolean') return explain(value);
    return value ? whenTrue(scope, element) : whenFalse(scope, element);
  });
}

/** Compiles `a ?: b`. As in Spring, empty text takes the fallback too. */
export function compileElvis(node: NodeOf<'elvis'>, compilation: Compilation): Evaluator {
  const preferred = compilation.compile(node.value);
  const fallback = compilation.compile(node.fallback);
  return withValue(preferred, (value, scope, element) =>
    isAbsent(value) || value === '' ? fallback(scope, element) : value,
  );
}
