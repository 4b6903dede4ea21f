import { suggestion } from '../../support/nearest-name.js';
import { ruleContextOf } from '../../support/rule-context.js';
import type { Compilation } from './compilation.js';
import { CALLER_TESTS, compileFunction, refuseSpringOnly } from './functions.js';
import { compileProperty } from './steps.js';
import type { RuleSite } from '../environment.js';
import { constant, shaped } from '../evaluate/evaluator-shape.js';
import type { Evaluator } from '../evaluate/evaluator.js';
import { lacksProperty } from '../values/properties.js';
import { BARE_TESTS, PERMISSION_CONSTANTS } from '../parse/spring-words.js';
import type { Node, NodeOf, Span } from '../parse/syntax-tree.js';
import { isAlwaysRootName } from '../parse/tree-shapes.js';

const ROOT_NAMES = [
  ...['authentication', 'principal', 'this', 'returnObject', 'filterObject'],
  ...['permitAll', 'denyAll', 'authenticated', 'anonymous'],
];

const ONLY_IN = {
  returnObject: 'Only @PostAuthorize has it.',
  filterObject: 'Only @PreFilter and @PostFilter have it.',
};

const readElement: Evaluator = (_scope, element) => element?.value;

/** Makes the `#this` that a bare name or call inside a selection implies. */
export function impliedElement({ start, end }: Span): Node {
  return { kind: 'variable', name: 'this', start, end };
}

/** True for `#root`, and for `#this` outside any selection. */
export function isRoot(node: Node, compilation: Compilation): boolean {
  return (
    node.kind === 'variable' && (node.name === 'root' || (node.name === 'this' && !compilation.hasElement))
  );
}

function argumentNames({ parameters = [], aliases }: RuleSite): string[] {
  return [...parameters.filter((name) => name !== undefined), ...(aliases?.keys() ?? [])];
}

function hintForBareName(name: string, { site, environment }: Compilation): string {
  if (argumentNames(site).includes(name) || Object.hasOwn(environment.variables ?? {}, name)) {
    return `Did you mean #${name}?`;
  }
  if (CALLER_TESTS.has(name) || Object.hasOwn(environment.functions ?? {}, name))
    return `Did you mean ${name}()?`;
  if (name === 'undefined') return 'Compare with null, which stands for both.';
  return (
    suggestion(name, ROOT_NAMES) || `Text goes in quotes; an argument is #${name}; a property, this.${name}.`
  );
}

function unknownName(name: string, span: Span, compilation: Compilation): Error {
  return compilation.error(
    `reads ${name}, which is not a known name.`,
    span,
    hintForBareName(name, compilation),
  );
}

/** A property of the root object, written bare or after `#root`. */
export function compileRootName(name: string, span: Span, compilation: Compilation): Evaluator {
  switch (name) {
    case 'authentication':
      return (context) => context.caller.authentication;
    case 'principal':
      return shaped({ kind: name }, (context) => context.caller.authentication?.principal);
    case 'this':
      compilation.reads.target = true;
      return (context) => context.target;
    case 'returnObject':
    case 'filterObject':
      if (!(name === 'returnObject' ? compilation.site.hasReturnObject : compilation.site.hasFilterObject)) {
        throw compilation.error(`reads ${name}, but there is none here.`, span, ONLY_IN[name]);
      }
      compilation.reads[name] = true;
      return name === 'returnObject'
        ? (context) => context.returnObject
        : shaped({ kind: name }, (context) => context.filterObject);
  }
  const permission = PERMISSION_CONSTANTS.get(name);
  if (permission !== undefined) return constant(permission);
  if (BARE_TESTS.has(name))
    return compileFunction({ start: span.start, end: span.end, name, args: [] }, compilation);
  const getter = `is${name.charAt(0).toUpperCase()}${name.slice(1)}`;
  const test = CALLER_TESTS.get(isAlwaysRootName(name) ? name : getter);
  if (test) return test;
  refuseSpringOnly(getter, span, compilation);
  refuseSpringOnly(name, span, compilation);
  throw unknownName(name, span, compilation);
}

export function compileName(node: NodeOf<'name'>, compilation: Compilation): Evaluator {
  const { name, mayBeWord } = node;
  if (!compilation.hasElement && !mayBeWord && PERMISSION_CONSTANTS.has(name))
    throw unknownName(name, node, compilation);
  if (!compilation.hasElement || isAlwaysRootName(name)) return compileRootName(name, node, compilation);
  const property = { ...node, kind: 'property', object: impliedElement(node), safe: false } as const;
  const read = compileProperty(
    property,
    compilation,
    readElement,
    compilation.unknown(node, 'the element is null'),
  );
  if (!mayBeWord) return read;
  const word = compileRootName(name, node, compilation);
  return (context, element) => (lacksProperty(element?.value, name) ? word : read)(context, element);
}

function compileArgument(name: string, { site, reads }: Compilation): Evaluator | undefined {
  const { parameters = [], aliases, restIndex } = site;
  const declared = parameters.indexOf(name);
  const numbered = Number(/^[pa](0|[1-9]\d{0,2})$/.exec(name)?.[1]);
  const isPosition = numbered < (restIndex === undefined ? parameters.length : Infinity);
  const position = declared >= 0 ? declared : (aliases?.get(name) ?? (isPosition ? numbered : undefined));
  if (position === undefined) return undefined;
  reads.args.add(position);
  if (declared === restIndex) return (context) => context.args.slice(position);
  return shaped({ kind: 'argument', position }, (context) => context.args[position]);
}

export function compileVariable(node: NodeOf<'variable'>, compilation: Compilation): Evaluator {
  const { name } = node;
  if (isRoot(node, compilation)) {
    compilation.reads.anything = true;
    return ruleContextOf;
  }
  if (name === 'this') return readElement;
  const argument = compileArgument(name, compilation);
  if (argument) return argument;

  const { site, environment } = compilation;
  const { variables = {} } = environment;
  if (Object.hasOwn(variables, name)) return constant(variables[name]);
  const hint = ROOT_NAMES.includes(name)
    ? `Did you mean ${name}, with no #?`
    : suggestion(name, [...argumentNames(site), ...Object.keys(variables)], '#') || site.unknownArgumentHint;
  const lack = site.parameters ? 'the method has no such parameter' : 'there is no such variable';
  throw compilation.error(`reads #${name}, but ${lack}.`, node, hint);
}
