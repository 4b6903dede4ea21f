import { isPromise } from '../../support/maybe-promise.js';
import type { Compilation } from './compilation.js';
import { shaped } from '../evaluate/evaluator-shape.js';
import { resume, withAll, withValue, type Evaluator } from '../evaluate/evaluator.js';
import { invoke, methodFinder } from '../values/methods.js';
import { propertyFrom, readIndex, readProperty } from '../values/properties.js';
import { PATTERN_METHODS } from '../values/string-methods.js';
import type { Node, NodeOf, Span } from '../parse/syntax-tree.js';
import { isTextLiteral } from '../parse/tree-shapes.js';
import { isUnknown, Unknown } from '../values/unknown.js';
import { isAbsent } from '../values/values.js';

const COMPUTED_PATTERN = new Unknown('a pattern must be a string literal');

type Step = Span & { readonly object: Node; readonly safe: boolean };

/** What a step such as `a.b` gives when `a` is null or missing: `null` after `?.`, and otherwise unknown. */
export function whenAbsent(step: Step, compilation: Compilation): Unknown | null {
  return step.safe
    ? null
    : compilation.unknown(step, `${compilation.source(step.object)} is null or missing`);
}

export function compileProperty(
  node: NodeOf<'property'>,
  compilation: Compilation,
  receiver: Evaluator = compilation.compile(node.object),
  absent: Unknown | null = whenAbsent(node, compilation),
): Evaluator {
  const { name } = node;
  const read = (object: unknown): unknown => {
    if (isAbsent(object)) return absent;
    if (isUnknown(object)) return object;
    if (isPromise(object)) return resume(object, read);
    return compilation.locate(readProperty(object, name), node);
  };
  if (node.object.kind === 'provider') {
    // A provider's property may be a getter that asks the database, so it is read as trusted code.
    const { callTrusted } = compilation;
    return withValue(receiver, (provider) => callTrusted(() => read(provider)));
  }
  const finish = (object: unknown, stored: unknown): unknown =>
    compilation.locate(propertyFrom(object, name, stored), node);
  return shaped({ kind: 'property', receiver, name, finish }, (context, element) =>
    read(receiver(context, element)),
  );
}

/** Evaluates the operands only if the receiver is there, and then hands over both. */
function compileStepWith(
  step: Step,
  receiver: Evaluator,
  operands: readonly Node[],
  compilation: Compilation,
  run: (object: unknown, values: unknown[]) => unknown,
): Evaluator {
  const absent = whenAbsent(step, compilation);
  const evaluateOperands = withAll(compilation.compileAll(operands), (values) => values);
  const finish = (values: unknown, object: unknown): unknown => {
    if (isUnknown(values)) return values;
    return compilation.explain(run(object, values as unknown[]), step, operands, values as unknown[]);
  };
  return withValue(receiver, (object, context, element) => {
    if (isAbsent(object)) return absent;
    const values = evaluateOperands(context, element);
    return isPromise(values) ? resume(values, finish, object) : finish(values, object);
  });
}

export function compileIndex(node: NodeOf<'index'>, compilation: Compilation): Evaluator {
  const receiver = compilation.compile(node.object);
  return compileStepWith(node, receiver, [node.index], compilation, (object, [key]) =>
    readIndex(object, key),
  );
}

export function compileMethod(
  node: NodeOf<'method'>,
  compilation: Compilation,
  receiver: Evaluator = compilation.compile(node.object),
): Evaluator {
  const { name, args } = node;
  const find = methodFinder(name, args.length, compilation.callTrusted);
  const hasComputedPattern = PATTERN_METHODS.has(name) && !isTextLiteral(args[0]);
  return compileStepWith(node, receiver, args, compilation, (object, values) =>
    hasComputedPattern && typeof object === 'string' ? COMPUTED_PATTERN : invoke(find(object), values),
  );
}
