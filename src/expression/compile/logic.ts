import { isPromise } from '../../support/maybe-promise.js';
import type { EvaluationContext } from '../../support/rule-context.js';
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
    context: EvaluationContext,
    element?: Element,
    doubt?: Unknown,
  ): unknown => {
    if (isPromise(value)) return resume(value, goOn, position, context, element, doubt);
    if (value === settling) return results[position];
    if (value !== neutral) doubt ??= notBoolean(operands[position] as Node, compilation)(value);
    return runFrom(position + 1, context, element, doubt);
  };
  const runFrom = (
    start: number,
    context: EvaluationContext,
    element?: Element,
    doubt?: Unknown,
  ): unknown => {
    for (let position = start; position < evaluators.length; position++) {
      const value = (evaluators[position] as Evaluator)(context, element);
      if (value === settling) return results[position];
      if (value !== neutral) return goOn(value, position, context, element, doubt);
    }
    return doubt ?? neutral;
  };
  const shape = { kind: 'junction', operands: evaluators, settling, results, goOn } as const;
  return shaped(shape, (context, element) => runFrom(0, context, element));
}

export function compileNot(operand: Node, compilation: Compilation): Evaluator {
  const evaluate = compilation.compile(operand);
  const explain = notBoolean(operand, compilation);
  const negate = (value: unknown): unknown => {
    if (typeof value === 'boolean') return !value;
    return isPromise(value) ? resume(value, negate) : explain(value);
  };
  return shaped({ kind: 'not', operand: evaluate, negate }, (context, element) =>
    negate(evaluate(context, element)),
  );
}

export function compileConditional(node: NodeOf<'conditional'>, compilation: Compilation): Evaluator {
  const test = compilation.compile(node.test);
  const whenTrue = compilation.compile(node.whenTrue);
  const whenFalse = compilation.compile(node.whenFalse);
  const explain = notBoolean(node.test, compilation);
  return withValue(test, (value, context, element) => {
    if (typeof value !== 'boolean') return explain(value);
    return value ? whenTrue(context, element) : whenFalse(context, element);
  });
}

/** Compiles `a ?: b`. As in Spring, empty text takes the fallback too. */
export function compileElvis(node: NodeOf<'elvis'>, compilation: Compilation): Evaluator {
  const preferred = compilation.compile(node.value);
  const fallback = compilation.compile(node.fallback);
  return withValue(preferred, (value, context, element) =>
    isAbsent(value) || value === '' ? fallback(context, element) : value,
  );
}
