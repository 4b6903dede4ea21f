import type { Compilation } from './compilation.js';
import {
  compileEmptiness,
  compileList,
  compileMap,
  compileProjection,
  compileSelection,
} from './collections.js';
import { compileFunction, isFunctionName } from './functions.js';
import { compileConditional, compileElvis, compileJunction, compileNot } from './logic.js';
import { compileName, compileRootName, compileVariable, impliedElement, isRoot } from './names.js';
import {
  compileArithmetic,
  compileBetween,
  compileComparison,
  compileMatches,
  compileSign,
} from './operators.js';
import { checkConstant, checkMethod, compileProvider, enumConstantName, typeOf } from './references.js';
import { compileIndex, compileMethod, compileProperty } from './steps.js';
import { constant } from '../evaluate/evaluator-shape.js';
import type { Evaluator } from '../evaluate/evaluator.js';
import { propertyOfGetter } from '../values/methods.js';
import type { Node, NodeOf } from '../parse/syntax-tree.js';
import { emptinessTest, isAlwaysRootName } from '../parse/tree-shapes.js';

function isAuthentication(node: Node, compilation: Compilation): boolean {
  const isOfRoot = node.kind === 'name' || (node.kind === 'property' && isRoot(node.object, compilation));
  return isOfRoot && node.name === 'authentication';
}

function compilePropertyNode(node: NodeOf<'property'>, compilation: Compilation): Evaluator {
  const { object, name } = node;
  if (isRoot(object, compilation) || (name === 'authenticated' && isAuthentication(object, compilation))) {
    return compileRootName(name, node, compilation);
  }
  checkConstant(node, compilation);
  return compileProperty(node, compilation);
}

function compileRootCall(node: NodeOf<'function' | 'method'>, compilation: Compilation): Evaluator {
  const property = propertyOfGetter(node.name, node.args.length);
  return property !== undefined && isAlwaysRootName(property) && !isFunctionName(node.name, compilation)
    ? compileRootName(property, node, compilation)
    : compileFunction(node, compilation);
}

function compileMethodNode(node: NodeOf<'method'>, compilation: Compilation): Evaluator {
  const { object, name } = node;
  if (isRoot(object, compilation) || (name === 'isAuthenticated' && isAuthentication(object, compilation))) {
    return compileRootCall(node, compilation);
  }
  const constantName = enumConstantName(node, compilation);
  if (constantName !== undefined) return constant(constantName);
  checkMethod(node, compilation);
  return compileMethod(node, compilation);
}

/** Inside a selection, a call that is no known function is the element's method. */
function compileFunctionNode(node: NodeOf<'function'>, compilation: Compilation): Evaluator {
  if (!compilation.hasElement || isFunctionName(node.name, compilation))
    return compileRootCall(node, compilation);
  return compileMethod({ ...node, kind: 'method', object: impliedElement(node), safe: false }, compilation);
}

export function compileNode(node: Node, compilation: Compilation): Evaluator {
  const emptiness = emptinessTest(node);
  if (emptiness?.collection.kind === 'selection' && emptiness.collection.pick === 'all') {
    return compileEmptiness(node, emptiness.collection, emptiness.whenEmpty, compilation);
  }
  switch (node.kind) {
    case 'literal':
      return constant(node.value);
    case 'list':
      return compileList(node, compilation);
    case 'map':
      return compileMap(node, compilation);
    case 'name':
      return compileName(node, compilation);
    case 'variable':
      return compileVariable(node, compilation);
    case 'provider':
      return compileProvider(node, compilation);
    case 'type':
      return constant(typeOf(node, compilation));
    case 'function':
      return compileFunctionNode(node, compilation);
    case 'property':
      return compilePropertyNode(node, compilation);
    case 'method':
      return compileMethodNode(node, compilation);
    case 'index':
      return compileIndex(node, compilation);
    case 'selection':
      return compileSelection(node, compilation);
    case 'projection':
      return compileProjection(node, compilation);
    case 'not':
      return compileNot(node.operand, compilation);
    case 'negate':
    case 'plus':
      return compileSign(node, node.operand, compilation);
    case 'and':
    case 'or':
      return compileJunction(node.kind, node.operands, compilation);
    case 'compare':
      return compileComparison(node, compilation);
    case 'arithmetic':
      return compileArithmetic(node, compilation);
    case 'between':
      return compileBetween(node, compilation);
    case 'matches':
      return compileMatches(node, compilation);
    case 'conditional':
      return compileConditional(node, compilation);
    case 'elvis':
      return compileElvis(node, compilation);
  }
}
