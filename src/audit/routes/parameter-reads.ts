// This file finds the path parameters that a rule reads. It asks the syntax tree, since compiling needs the providers.
import { ExpressionError } from '../../expression/expression-error.js';
import { parse } from '../../expression/parse/parser.js';
import { childrenOf, type Node } from '../../expression/parse/syntax-tree.js';
import { isTextLiteral } from '../../expression/parse/tree-shapes.js';
import type { Handler } from '../../guard/handlers/handler.js';
import type { ResolvedCheck } from '../../guard/verify-ownership/resolved-check.js';
import type { AppliedRule } from '../../method-security/rules/effective-rules.js';
import { destructuredKeysOf } from '../../method-security/reflection/function-source.js';
import {
  argumentIndex,
  parameterTypesOf,
  signatureOf,
} from '../../method-security/reflection/method-signature.js';
import { bindingsOf } from '../../method-security/reflection/nest-metadata.js';
import { ruleLabel } from '../../method-security/rules/rule-compiler.js';
import { configError } from '../../support/config-error.js';

/** Stands for all path parameters: the rule may read any of them, or it judges the result that they chose. */
export const EVERY_PARAMETER = Symbol('every parameter');
export type ParameterRead = string | typeof EVERY_PARAMETER;

/** The path parameters that a rule reads when it reads these properties of an argument. */
function readsOfArgument(handler: Handler, index: number, steps: readonly string[]): ParameterRead[] {
  const { prototype, key, transport } = handler;
  const binding = bindingsOf(prototype, key, transport).find((candidate) => candidate.index === index);
  const [first, second] = steps;
  switch (binding?.part) {
    case 'params':
      // Fastify calls a wildcard `*`.
      return [binding.name === '*' ? 'path' : (binding.name ?? first ?? EVERY_PARAMETER)];
    case 'request':
      return first === undefined || first === 'params' ? [second ?? EVERY_PARAMETER] : [];
    case undefined:
      // What a custom decorator passes is unknown, so only the argument's name can tell.
      return [signatureOf(prototype, key).parameters[index] ?? []].flat();
    default:
      return [];
  }
}

export function readsOfCheck(handler: Handler, { key, parents }: ResolvedCheck): ParameterRead[] {
  return [...key, ...parents].flatMap(({ location, readers }) => {
    if (location === undefined)
      return readers.flatMap(({ index, path }) => readsOfArgument(handler, index, path));
    return location.part === 'params' ? location.path.slice(0, 1) : [];
  });
}

/** Splits `a.b['c']` into `a` and `['b', 'c']`. */
function splitSteps(node: Node, steps: readonly string[] = []): [Node, readonly string[]] {
  if (node.kind === 'property') return splitSteps(node.object, [node.name, ...steps]);
  if (node.kind === 'index' && isTextLiteral(node.index))
    return splitSteps(node.object, [node.index.value, ...steps]);
  return [node, steps];
}

function parseRule(handler: Handler, applied: AppliedRule, rule: unknown): Node {
  const label = ruleLabel(applied);
  if (typeof rule !== 'string')
    throw configError(handler.name, `${label} needs an expression or a function, but got ${typeof rule}.`);
  try {
    return parse(rule);
  } catch (error) {
    throw error instanceof ExpressionError ? configError(handler.name, `${label} ${error.message}`) : error;
  }
}

export function readsOfRule(
  handler: Handler,
  applied: AppliedRule,
  customFunctions: object = {},
): ParameterRead[] {
  const { declaration, namesFrom } = applied;
  if (!('rule' in declaration)) return [];
  const signature = signatureOf(namesFrom, handler.key);

  const readsOfFiltered = (target: string | undefined): ParameterRead[] =>
    parameterTypesOf(namesFrom, handler.key).flatMap((type, index) => {
      const isTarget =
        target === undefined
          ? (type as { name?: string } | undefined)?.name === 'Array'
          : index === argumentIndex(signature, target.replace(/^#/, ''));
      return isTarget ? readsOfArgument(handler, index, []) : [];
    });
  const readsOfContext = (name: string | undefined): ParameterRead[] => {
    if (name === 'filterObject' && declaration.kind === 'PreFilter')
      return readsOfFiltered(declaration.filterTarget);
    const reachesParameters = [undefined, 'args', 'request', 'returnObject', 'filterObject'].includes(name);
    return reachesParameters ? [EVERY_PARAMETER] : [];
  };
  if (typeof declaration.rule === 'function')
    return destructuredKeysOf(declaration.rule)?.flatMap(readsOfContext) ?? [EVERY_PARAMETER];

  const visit = (whole: Node, hasElement: boolean): ParameterRead[] => {
    const isRoot = (it: Node): boolean =>
      it.kind === 'variable' && (it.name === 'root' || (it.name === 'this' && !hasElement));
    const [node, steps] = splitSteps(whole);
    if (isRoot(node)) return readsOfContext(steps[0]);
    if (node.kind === 'name') return node.name.endsWith('Object') ? readsOfContext(node.name) : [];
    if (node.kind === 'variable') {
      const index = argumentIndex(signature, node.name);
      return index === undefined ? [] : readsOfArgument(handler, index, steps);
    }
    if (node.kind === 'function' || (node.kind === 'method' && isRoot(node.object))) {
      if (Object.hasOwn(customFunctions, node.name)) return [EVERY_PARAMETER];
      return node.args.flatMap((argument) => visit(argument, hasElement));
    }
    const opensElement = node.kind === 'selection' || node.kind === 'projection';
    return childrenOf(node).flatMap((child, position) =>
      visit(child, hasElement || (opensElement && position > 0)),
    );
  };
  return visit(parseRule(handler, applied, declaration.rule), false);
}
