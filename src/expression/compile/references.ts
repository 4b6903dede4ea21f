import { types } from 'node:util';
import { suggestion } from '../../support/nearest-name.js';
import type { Compilation } from './compilation.js';
import type { ProviderReference } from '../environment.js';
import type { Evaluator } from '../evaluate/evaluator.js';
import { methodFinder, propertyOfGetter } from '../values/methods.js';
import { memberNames, ownMethod } from '../values/own-methods.js';
import { isObject } from '../values/properties.js';
import type { Node, NodeOf, Span } from '../parse/syntax-tree.js';
import { sizeOf } from '../values/values.js';

function providerOf(node: NodeOf<'provider'>, compilation: Compilation): ProviderReference {
  const { providers } = compilation.environment;
  const found = providers?.find(node.name);
  if (typeof found === 'string') throw compilation.error(`cannot use @${node.name}: ${found}`, node);
  if (found) return found;
  const hint = providers
    ? suggestion(node.name, providers.names(), '@') ||
      'Use its string token, or its class name with a lower-case first letter.'
    : 'Providers need a running application.';
  throw compilation.error(`uses @${node.name}, but there is no such provider.`, node, hint);
}

export function compileProvider(node: NodeOf<'provider'>, compilation: Compilation): Evaluator {
  const provider = providerOf(node, compilation);
  compilation.async ||= provider.scoped;
  return (context) => provider.resolve(context);
}

/**
 * Finds the type that `T(…)` names. A rule pasted from Java names the package too, so the last segment is tried too.
 */
export function typeOf(node: NodeOf<'type'>, compilation: Compilation): object {
  const { types: registered = {} } = compilation.environment;
  const lastSegment = node.name.split(/[.$]/).at(-1) ?? '';
  const name = [node.name, lastSegment].find((candidate) => Object.hasOwn(registered, candidate));
  const type = name === undefined ? undefined : registered[name];
  if (isObject(type)) return type;
  const hint = suggestion(lastSegment, Object.keys(registered)) || 'Add it to expressions.types.';
  throw compilation.error(`uses T(${node.name}), but no such type is registered.`, node, hint);
}

/** The place of `name` in `object.name` or `object.name(…)`, for an error's carets. */
function nameSpan(node: NodeOf<'property' | 'method'>, { text }: Compilation): Span {
  const start = text.indexOf(node.name, node.object.end);
  return start === -1 ? node : { start, end: start + node.name.length };
}

/** The object that has a node's members, where start-up can know it: for a provider or a registered type. */
function shapeOf(node: Node, compilation: Compilation): unknown {
  if (node.kind === 'type') return typeOf(node, compilation);
  return node.kind === 'provider' ? providerOf(node, compilation).shape : undefined;
}

export function checkConstant(node: NodeOf<'property'>, compilation: Compilation): void {
  if (node.object.kind !== 'type') return;
  const names = memberNames(typeOf(node.object, compilation));
  if (names.includes(node.name)) return;
  const problem = `reads ${compilation.source(node)}, but the type has no such constant.`;
  throw compilation.error(problem, nameSpan(node, compilation), suggestion(node.name, names));
}

export function checkMethod(node: NodeOf<'method'>, compilation: Compilation): void {
  const { object, name, args } = node;
  const shape = shapeOf(object, compilation);
  if (!isObject(shape)) return;
  const method = ownMethod(shape, name);
  compilation.async ||= types.isAsyncFunction(method);
  if (method) return;
  const property = propertyOfGetter(name, args.length);
  if (property !== undefined && property in shape) return;
  if (sizeOf(shape) !== undefined && methodFinder(name, args.length)(shape)) return;
  const problem = `calls ${compilation.source(object)}.${name}(), but the ${object.kind} has no such method.`;
  const others = memberNames(shape).filter((other) => other !== name);
  throw compilation.error(problem, nameSpan(node, compilation), suggestion(name, others));
}

/** Gives `'ADMIN'` for `T(Role).ADMIN.name()`. It comes from the rule, since a TypeScript enum's value has no name. */
export function enumConstantName(node: NodeOf<'method'>, compilation: Compilation): string | undefined {
  const { object, name, args } = node;
  if (name !== 'name' || args.length > 0 || object.kind !== 'property' || object.object.kind !== 'type') {
    return undefined;
  }
  checkConstant(object, compilation);
  return isObject(Reflect.get(typeOf(object.object, compilation), object.name)) ? undefined : object.name;
}
