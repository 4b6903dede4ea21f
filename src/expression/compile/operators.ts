import { addOrConcatenate, calculate, concatenate } from '../values/arithmetic.js';
import { COMPARE, isBetween } from '../values/comparison.js';
import type { Compilation } from './compilation.js';
import { shaped } from '../evaluate/evaluator-shape.js';
import { evaluatePair, pairOf, withPair, withValue, type Evaluator } from '../evaluate/evaluator.js';
import { compilePattern, matchesWhole } from '../values/pattern.js';
import type { Node, NodeOf } from '../parse/syntax-tree.js';
import { isCertainlyText, isNullLiteral } from '../parse/tree-shapes.js';
import { isUnknown, Unknown, WRONG_TYPE } from '../values/unknown.js';
import { isAbsent, isNumeric } from '../values/values.js';

const INCOMPARABLE = new Unknown('these values cannot be compared');

export function compileComparison(node: NodeOf<'compare'>, compilation: Compilation): Evaluator {
  const { left, operator, right } = node;
  if ((operator === '==' || operator === '!=') && (isNullLiteral(left) || isNullLiteral(right))) {
    const wanted = operator === '==';
    const tested = compilation.compile(isNullLiteral(left) ? right : left);
    return withValue(tested, (value) => isAbsent(value) === wanted);
  }
  const compare = COMPARE[operator];
  const judge = (first: unknown, second: unknown): unknown =>
    compare(first, second) ?? compilation.explain(INCOMPARABLE, node, [left, right], [first, second]);
  const pair = pairOf(compilation.compile(left), compilation.compile(right), judge);
  if (operator !== '==' && operator !== '!=') return evaluatePair(pair);
  return shaped({ kind: 'equality', pair, wantsEqual: operator === '==' }, evaluatePair(pair));
}

export function compileBetween(node: NodeOf<'between'>, compilation: Compilation): Evaluator {
  const { value, range } = node;
  if (range.kind === 'literal' || (range.kind === 'list' && range.items.length !== 2)) {
    throw compilation.error('uses between without a list of two bounds.', range, 'Write {low, high}.');
  }
  return withPair(
    compilation.compile(value),
    compilation.compile(range),
    (tested, bounds) =>
      isBetween(tested, bounds) ?? compilation.explain(INCOMPARABLE, node, [value, range], [tested, bounds]),
  );
}

export function compileMatches(node: NodeOf<'matches'>, compilation: Compilation): Evaluator {
  const pattern = compilePattern(node.pattern);
  if (typeof pattern === 'string') {
    const needsBacktracking = /\(\?<?[=!]|\\[1-9]/.test(node.pattern);
    const hint = needsBacktracking ? "There is no look-around or back-reference: use 'and' and 'not'." : '';
    throw compilation.error(`has a pattern that is not valid: ${pattern}.`, node, hint);
  }
  return compileUnary(node, node.value, compilation, (text) => matchesWhole(pattern, text));
}

function operationOf({ operator, left, right }: NodeOf<'arithmetic'>): (a: unknown, b: unknown) => unknown {
  if (operator !== '+') return (first, second) => calculate(operator, first, second);
  return isCertainlyText(left) || isCertainlyText(right) ? concatenate : addOrConcatenate;
}

export function compileArithmetic(node: NodeOf<'arithmetic'>, compilation: Compilation): Evaluator {
  const { left, right } = node;
  const operate = operationOf(node);
  return withPair(compilation.compile(left), compilation.compile(right), (first, second) => {
    const result = operate(first, second);
    return isUnknown(result) ? compilation.explain(result, node, [left, right], [first, second]) : result;
  });
}

export function compileSign(node: Node, operand: Node, compilation: Compilation): Evaluator {
  return compileUnary(node, operand, compilation, (value) => {
    if (!isNumeric(value)) return WRONG_TYPE;
    return node.kind === 'negate' ? -value : value;
  });
}

function compileUnary(
  node: Node,
  operand: Node,
  compilation: Compilation,
  operate: (value: unknown) => unknown,
): Evaluator {
  return withValue(compilation.compile(operand), (value) => {
    const result = operate(value);
    return isUnknown(result) ? compilation.explain(result, node, [operand], [value]) : result;
  });
}
