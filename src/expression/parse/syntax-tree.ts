/** Offsets into the rule's text; `end` is exclusive. */
export interface Span {
  readonly start: number;
  readonly end: number;
}

export type LiteralValue = string | number | bigint | boolean | null;
export type ComparisonOperator = '==' | '!=' | '<' | '<=' | '>' | '>=';
export type ArithmeticOperator = '+' | '-' | '*' | '/' | '%' | '^';

/** `safe` marks a step written with `?.`. */
interface Step {
  readonly object: Node;
  readonly safe: boolean;
}

export type Node = Span &
  (
    | { readonly kind: 'literal'; readonly value: LiteralValue }
    | { readonly kind: 'list'; readonly items: readonly Node[] }
    | { readonly kind: 'map'; readonly entries: readonly (readonly [key: Node, value: Node])[] }
    // A bare name: `principal`, `this`, `permitAll`, or an element's property inside a selection.
    // With `mayBeWord`, it is one of Spring's words where the element has no such property.
    | { readonly kind: 'name'; readonly name: string; readonly mayBeWord?: true }
    // `#name`, `#root` and `#this`, without the `#`.
    | { readonly kind: 'variable'; readonly name: string }
    | { readonly kind: 'provider'; readonly name: string }
    | { readonly kind: 'type'; readonly name: string }
    // A call with no receiver, such as `hasRole('ADMIN')`.
    | { readonly kind: 'function'; readonly name: string; readonly args: readonly Node[] }
    | (Step & { readonly kind: 'property'; readonly name: string })
    | (Step & { readonly kind: 'method'; readonly name: string; readonly args: readonly Node[] })
    | (Step & { readonly kind: 'index'; readonly index: Node })
    | (Step & { readonly kind: 'selection'; readonly pick: 'all' | 'first' | 'last'; readonly test: Node })
    | (Step & { readonly kind: 'projection'; readonly value: Node })
    | { readonly kind: 'not' | 'negate' | 'plus'; readonly operand: Node }
    | { readonly kind: 'and' | 'or'; readonly operands: readonly Node[] }
    | {
        readonly kind: 'compare';
        readonly operator: ComparisonOperator;
        readonly left: Node;
        readonly right: Node;
      }
    | {
        readonly kind: 'arithmetic';
        readonly operator: ArithmeticOperator;
        readonly left: Node;
        readonly right: Node;
      }
    | { readonly kind: 'between'; readonly value: Node; readonly range: Node }
    | { readonly kind: 'matches'; readonly value: Node; readonly pattern: string }
    | { readonly kind: 'conditional'; readonly test: Node; readonly whenTrue: Node; readonly whenFalse: Node }
    | { readonly kind: 'elvis'; readonly value: Node; readonly fallback: Node }
  );

export type NodeOf<Kind extends Node['kind']> = Node & { readonly kind: Kind };

export function childrenOf(node: Node): readonly Node[] {
  switch (node.kind) {
    case 'literal':
    case 'name':
    case 'variable':
    case 'provider':
    case 'type':
      return [];
    case 'list':
      return node.items;
    case 'map':
      return node.entries.flat();
    case 'function':
      return node.args;
    case 'property':
      return [node.object];
    case 'method':
      return [node.object, ...node.args];
    case 'index':
      return [node.object, node.index];
    case 'selection':
      return [node.object, node.test];
    case 'projection':
      return [node.object, node.value];
    case 'not':
    case 'negate':
    case 'plus':
      return [node.operand];
    case 'and':
    case 'or':
      return node.operands;
    case 'compare':
    case 'arithmetic':
      return [node.left, node.right];
    case 'between':
      return [node.value, node.range];
    case 'matches':
      return [node.value];
    case 'conditional':
      return [node.test, node.whenTrue, node.whenFalse];
    case 'elvis':
      return [node.value, node.fallback];
  }
}

/** A copy of the node with each child replaced. */
export function mapChildren(node: Node, replace: (child: Node) => Node): Node {
  const map = (part: unknown): unknown => {
    if (Array.isArray(part)) return part.map(map);
    return typeof part === 'object' && part !== null ? replace(part as Node) : part;
  };
  return Object.fromEntries(Object.entries(node).map(([key, part]) => [key, map(part)])) as unknown as Node;
}
