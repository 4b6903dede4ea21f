import { textOf } from '../values/arithmetic.js';
import { entriesOf } from '../values/collection-methods.js';
import type { Compilation } from './compilation.js';
import { notBoolean } from './logic.js';
import { whenAbsent } from './steps.js';
import { constant } from '../evaluate/evaluator-shape.js';
import { walk, withAll, withValue, type Evaluator } from '../evaluate/evaluator.js';
import { isForbiddenName } from '../forbidden-names.js';
import { MAX_NESTED_VISITS } from '../limits.js';
import type { Node, NodeOf } from '../parse/syntax-tree.js';
import { isUnknown, type Unknown } from '../values/unknown.js';
import { elementsOf, isAbsent, isCollection, isList, isMap } from '../values/values.js';

type Entry = ReturnType<typeof entriesOf>[number];

/** Takes the result for each element in turn; see `walk`. */
interface Visitor {
  readonly accept: (value: unknown, position: number) => unknown;
  readonly finish: () => unknown;
}

export function compileList({ items }: NodeOf<'list'>, compilation: Compilation): Evaluator {
  const literals = items.flatMap((item) => (item.kind === 'literal' ? [item.value] : []));
  if (literals.length === items.length) return constant(Object.freeze(literals));
  return withAll(compilation.compileAll(items), (values) => values);
}

/** An inline map is a plain object, which is what a provider written in TypeScript expects. */
export function compileMap(node: NodeOf<'map'>, compilation: Compilation): Evaluator {
  return withAll(compilation.compileAll(node.entries.flat()), (values) => {
    const map: Record<string, unknown> = {};
    for (let position = 0; position < values.length; position += 2) {
      const key = textOf(values[position]);
      if (key === undefined || isForbiddenName(key)) return compilation.unknown(node, 'a key cannot be used');
      map[key] = values[position + 1];
    }
    return map;
  });
}

function compileVisit(
  node: NodeOf<'selection' | 'projection'>,
  body: Node,
  compilation: Compilation,
  visitorFor: (items: readonly unknown[], source: unknown) => Visitor,
  absent: unknown = whenAbsent(node, compilation),
): Evaluator {
  const collection = compilation.compile(node.object);
  const evaluate = compilation.withElement(() => compilation.compile(body));
  const isInlineMap = node.object.kind === 'map';

  return withValue(collection, (value, context, outer) => {
    if (isAbsent(value)) return absent;
    // A plain object counts as a map only if the rule wrote it. A `{}` sent in place of a list must not pass as empty.
    const source = isInlineMap ? new Map(Object.entries(value)) : value;
    const items = isMap(source) ? entriesOf(source) : isCollection(source) ? elementsOf(source) : undefined;
    if (!items)
      return compilation.unknown(node, `${compilation.source(node.object)} is not a list, Set or Map`);
    const budget = outer?.budget ?? { visits: MAX_NESTED_VISITS };
    if (outer && (budget.visits -= items.length) < 0) {
      return compilation.unknown(node, `nested selections visit more than ${MAX_NESTED_VISITS} elements`);
    }
    const { accept, finish } = visitorFor(items, source);
    return walk(
      items.length,
      (position) => evaluate(context, { value: items[position], budget }),
      accept,
      finish,
    );
  });
}

function sameKind(source: unknown, items: unknown[]): unknown {
  if (isMap(source)) return new Map((items as Entry[]).map(({ key, value }) => [key, value]));
  return isList(source) ? items : new Set(items);
}

export function compileSelection(node: NodeOf<'selection'>, compilation: Compilation): Evaluator {
  const explain = notBoolean(node.test, compilation);
  return compileVisit(node, node.test, compilation, (items, source) => {
    const matches: unknown[] = [];
    return {
      accept: (value, position) => {
        if (value === true) matches.push(items[position]);
        return typeof value === 'boolean' ? undefined : explain(value);
      },
      finish: () => {
        if (node.pick === 'all') return sameKind(source, matches);
        if (matches.length === 0) return null;
        const match = matches.at(node.pick === 'first' ? 0 : -1);
        return isMap(source) ? sameKind(source, [match]) : match;
      },
    };
  });
}

/** Whether a selection is empty. One certain match settles that, whatever the other elements are. */
export function compileEmptiness(
  question: Node,
  node: NodeOf<'selection'>,
  whenEmpty: boolean,
  compilation: Compilation,
): Evaluator {
  const explain = notBoolean(node.test, compilation);
  const visitor = (): Visitor => {
    let doubt: Unknown | undefined;
    return {
      accept: (value) => {
        if (typeof value !== 'boolean') doubt ??= explain(value);
        return value === true ? !whenEmpty : undefined;
      },
      finish: () => doubt ?? whenEmpty,
    };
  };
  const safe = node.safe && 'safe' in question && question.safe;
  return compileVisit(node, node.test, compilation, visitor, whenAbsent({ ...node, safe }, compilation));
}

export function compileProjection(node: NodeOf<'projection'>, compilation: Compilation): Evaluator {
  return compileVisit(node, node.value, compilation, () => {
    const values: unknown[] = [];
    return { accept: (value) => (isUnknown(value) ? value : void values.push(value)), finish: () => values };
  });
}
