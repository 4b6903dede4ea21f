import type { ComparisonOperator, Node } from './syntax-tree.js';

const ALWAYS_ROOT: ReadonlySet<string> = new Set([
  'authentication',
  'principal',
  'this',
  'returnObject',
  'filterObject',
  'permitAll',
  'denyAll',
]);

/** True for the bare names that keep their meaning inside a selection. Any other is the element's property. */
export function isAlwaysRootName(name: string): boolean {
  return ALWAYS_ROOT.has(name);
}

export function isNullLiteral(node: Node): boolean {
  return node.kind === 'literal' && node.value === null;
}

export function isTextLiteral(node: Node | undefined): node is Node & { kind: 'literal'; value: string } {
  return node?.kind === 'literal' && typeof node.value === 'string';
}

/** True when the rule itself shows that this is text, so that `+` joins. */
export function isCertainlyText(node: Node): boolean {
  if (node.kind === 'method') return node.name === 'toString';
  if (node.kind !== 'arithmetic') return isTextLiteral(node);
  return node.operator === '+' && (isCertainlyText(node.left) || isCertainlyText(node.right));
}

export function canBeBoolean(node: Node): boolean {
  switch (node.kind) {
    case 'literal':
      return typeof node.value === 'boolean';
    case 'name':
      return !['authentication', 'principal', 'this'].includes(node.name);
    case 'variable':
      return node.name !== 'root' && node.name !== 'this';
    case 'conditional':
      return canBeBoolean(node.whenTrue) || canBeBoolean(node.whenFalse);
    case 'elvis':
      return canBeBoolean(node.value) || canBeBoolean(node.fallback);
    case 'list':
    case 'map':
    case 'provider':
    case 'type':
    case 'projection':
    case 'arithmetic':
    case 'negate':
    case 'plus':
      return false;
    case 'selection':
      return node.pick !== 'all';
    default:
      return true;
  }
}

export interface EmptinessTest {
  readonly collection: Node;
  /** What the test gives for an empty collection. */
  readonly whenEmpty: boolean;
}

const MIRRORED: Readonly<Record<ComparisonOperator, ComparisonOperator>> = {
  ...{ '==': '==', '!=': '!=' },
  ...{ '<': '>', '<=': '>=', '>': '<', '>=': '<=' },
};

const SIZE_TESTS: Readonly<Record<string, boolean>> = {
  ...{ '== 0': true, '<= 0': true, '< 1': true },
  ...{ '!= 0': false, '> 0': false, '>= 1': false },
};

function receiverOf(node: Node, method: string, ...properties: string[]): Node | undefined {
  if (node.kind === 'method') return node.name === method && node.args.length === 0 ? node.object : undefined;
  return node.kind === 'property' && properties.includes(node.name) ? node.object : undefined;
}

function sizeTest(size: Node, operator: ComparisonOperator, bound: Node): EmptinessTest | undefined {
  const collection = receiverOf(size, 'size', 'size', 'length');
  if (!collection || bound.kind !== 'literal' || typeof bound.value !== 'number') return undefined;
  const whenEmpty = SIZE_TESTS[`${operator} ${bound.value}`];
  return whenEmpty === undefined ? undefined : { collection, whenEmpty };
}

/** Recognises `.empty`, `.size() > 0` and their other spellings: the questions that one match settles. */
export function emptinessTest(node: Node): EmptinessTest | undefined {
  if (node.kind === 'compare') {
    const { left, operator, right } = node;
    return sizeTest(left, operator, right) ?? sizeTest(right, MIRRORED[operator], left);
  }
  const collection = receiverOf(node, 'isEmpty', 'empty');
  return collection && { collection, whenEmpty: true };
}
