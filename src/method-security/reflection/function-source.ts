import { type AnyNode, type Function as FunctionNode, parseExpressionAt, type Pattern } from 'acorn';

export interface ParameterList {
  /** The parameters' names, with `undefined` for a destructured one. */
  readonly names: readonly (string | undefined)[];
  readonly defaults: readonly number[];
  readonly restIndex: number | undefined;
}

const OPTIONS = {
  ecmaVersion: 'latest',
  allowSuperOutsideMethod: true,
  allowImportExportEverywhere: true,
  checkPrivateFields: false,
} as const;

export function sourceOf(fn: object): string {
  return Function.prototype.toString.call(fn);
}

/** Parses a function's source, first as a method definition and then as an expression. Native code is neither. */
function parseFunction(fn: object): FunctionNode | undefined {
  const source = sourceOf(fn);
  for (const text of [`({${source}\n})`, `(${source}\n)`]) {
    try {
      const node = parseExpressionAt(text, 0, OPTIONS);
      const [member] = node.type === 'ObjectExpression' ? node.properties : [];
      const found = member?.type === 'Property' ? member.value : node;
      if (found.type === 'FunctionExpression' || found.type === 'ArrowFunctionExpression') return found;
    } catch {
      continue;
    }
  }
  return undefined;
}

function nameOf(parameter: Pattern): string | undefined {
  if (parameter.type === 'AssignmentPattern') return nameOf(parameter.left);
  if (parameter.type === 'RestElement') return nameOf(parameter.argument);
  return parameter.type === 'Identifier' ? parameter.name : undefined;
}

// Nearly every method has plain parameter names, which this finds without a parser. Parsing would slow start-up.
const PLAIN_PARAMETERS = /^[\w$*\s]*\(([\w$,\s]*)\)\s*\{/;

export function parametersOf(fn: object): ParameterList {
  const plain = PLAIN_PARAMETERS.exec(sourceOf(fn))?.[1];
  if (plain !== undefined) return { names: plain.match(/[\w$]+/g) ?? [], defaults: [], restIndex: undefined };
  const parameters = parseFunction(fn)?.params ?? [];
  const hasRest = parameters.at(-1)?.type === 'RestElement';
  const defaults = parameters.flatMap(({ type }, index) => (type === 'AssignmentPattern' ? [index] : []));
  return { names: parameters.map(nameOf), defaults, restIndex: hasRest ? parameters.length - 1 : undefined };
}

/** The only properties of its argument that an arrow function can see, or `undefined` if it may see any. */
export function destructuredKeysOf(fn: object): string[] | undefined {
  const node = parseFunction(fn);
  if (node?.type !== 'ArrowFunctionExpression') return undefined;
  const [first] = node.params;
  if (first === undefined) return [];
  if (first.type !== 'ObjectPattern') return undefined;
  const keys = first.properties.map((property) =>
    property.type === 'Property' && !property.computed && property.key.type === 'Identifier'
      ? property.key.name
      : undefined,
  );
  return keys.every((key) => key !== undefined) ? keys : undefined;
}

function isCall(node: AnyNode): boolean {
  if (node.type === 'ConditionalExpression') return isCall(node.consequent) || isCall(node.alternate);
  if (node.type === 'LogicalExpression') return isCall(node.left) || isCall(node.right);
  if (node.type === 'SequenceExpression') return node.expressions.slice(-1).some(isCall);
  return ['CallExpression', 'NewExpression', 'ChainExpression'].includes(node.type);
}

/** The nodes of a function's body, without those of the functions inside it. */
function nodesIn(value: unknown): AnyNode[] {
  if (typeof value !== 'object' || value === null) return [];
  const node = value as AnyNode;
  const isNestedFunction = typeof node.type === 'string' && node.type.includes('Function');
  return isNestedFunction ? [] : [node, ...Object.values(value).flatMap(nodesIn)];
}

/** True when the function returns what some call gives, and so may return a Promise without saying so. */
export function mayReturnPromise(fn: object): boolean {
  const body = parseFunction(fn)?.body;
  if (body?.type !== 'BlockStatement') return body === undefined || isCall(body);
  const nodes = nodesIn(body);
  const holdsCall = (name: string): boolean =>
    nodes.some(
      (node) =>
        node.type === 'VariableDeclarator' && nameOf(node.id) === name && node.init && isCall(node.init),
    );
  return nodes.some((node) => {
    const returned = node.type === 'ReturnStatement' ? node.argument : undefined;
    return returned != null && (returned.type === 'Identifier' ? holdsCall(returned.name) : isCall(returned));
  });
}
