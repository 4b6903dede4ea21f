import type { ArithmeticOperator, ComparisonOperator, LiteralValue } from './syntax-tree.js';

function table<Value>(entries: Record<string, Value>): ReadonlyMap<string, Value> {
  return new Map(Object.entries(entries));
}

export const COMPARISONS = table<ComparisonOperator>({
  ...{ '==': '==', '!=': '!=', '<': '<', '<=': '<=', '>': '>', '>=': '>=' },
  ...{ eq: '==', ne: '!=', lt: '<', le: '<=', gt: '>', ge: '>=' },
});
export const SUMS = table<ArithmeticOperator>({ '+': '+', '-': '-' });
export const PRODUCTS = table<ArithmeticOperator>({ '*': '*', '/': '/', '%': '%', div: '/', mod: '%' });
export const PREFIXES = table<'not' | 'negate' | 'plus'>({
  '!': 'not',
  not: 'not',
  '-': 'negate',
  '+': 'plus',
});
export const SELECTIONS = table<'all' | 'first' | 'last'>({ '?[': 'all', '^[': 'first', '$[': 'last' });
export const CONSTANTS = table<LiteralValue>({ true: true, false: false, null: null });

/** What to write in place of an operator that other languages have. */
export const OPERATOR_HINTS = table<string>({
  instanceof: 'There is no instanceof. Compare a property, or call a provider.',
  in: "Use a list: {'a', 'b'}.contains(x).",
  is: 'Use == or !=.',
  like: 'Use matches, startsWith() or contains().',
  '^': 'Add parentheses.',
});
