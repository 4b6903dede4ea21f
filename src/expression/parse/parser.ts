import { boundedCache } from '../../support/bounded-cache.js';
import { ExpressionError } from '../expression-error.js';
import { isForbiddenName } from '../forbidden-names.js';
import { Lexer } from './lexer.js';
import { MAX_DEPTH, MAX_RULE_LENGTH } from '../limits.js';
import {
  COMPARISONS,
  CONSTANTS,
  OPERATOR_HINTS,
  PREFIXES,
  PRODUCTS,
  SELECTIONS,
  SUMS,
} from './operator-words.js';
import { mayUseWords, withWordsMarked } from './spring-words.js';
import { childrenOf, type ArithmeticOperator, type Node, type Span } from './syntax-tree.js';

/** Parses by recursive descent, with Spring's precedence: each method reads one level, loosest first. */
class Parser {
  private readonly tokens: Lexer;
  private depth = 0;

  constructor(private readonly text: string) {
    this.tokens = new Lexer(text);
  }

  rule(): Node {
    if (this.tokens.current.kind === 'end') {
      throw this.error('has an empty rule.', { start: 0, end: 0 }, 'To let everyone in, write permitAll.');
    }
    const node = this.expression();
    // eslint-disable-next-line @typescript-eslint/no-unnecessary-type-assertion -- undoes the narrowing above
    const { kind, key } = this.tokens.current as Lexer['current'];
    if (kind !== 'end') {
      const hint = COMPARISONS.has(key) ? "Join two comparisons with 'and'." : OPERATOR_HINTS.get(key);
      throw this.tokens.unexpected("the rule's end", hint);
    }
    this.checkHeight(node, 0);
    return node;
  }

  private expression(): Node {
    const { start } = this.tokens.current;
    const value = this.junction('or', '||', () => this.junction('and', '&&', () => this.relation()));
    if (this.tokens.accept('?:')) {
      return { kind: 'elvis', value, fallback: this.inner(), ...this.since(start) };
    }
    if (!this.tokens.accept('?')) return value;
    const whenTrue = this.innerUntil(':');
    return { kind: 'conditional', test: value, whenTrue, whenFalse: this.inner(), ...this.since(start) };
  }

  private junction(kind: 'and' | 'or', symbol: string, operand: () => Node): Node {
    const { start } = this.tokens.current;
    const first = operand();
    const operands = [first];
    while (this.tokens.accept(kind) || this.tokens.accept(symbol)) operands.push(operand());
    return operands.length === 1 ? first : { kind, operands, ...this.since(start) };
  }

  private relation(): Node {
    const { start } = this.tokens.current;
    const left = this.sum();
    if (this.tokens.accept('between')) {
      return { kind: 'between', value: left, range: this.sum(), ...this.since(start) };
    }
    if (this.tokens.accept('matches')) {
      const pattern = this.sum();
      if (pattern.kind !== 'literal' || typeof pattern.value !== 'string') {
        throw this.error('has a pattern that is not a string literal.', pattern, 'Write it out in quotes.');
      }
      return { kind: 'matches', value: left, pattern: pattern.value, ...this.since(start) };
    }
    const operator = this.oneOf(COMPARISONS);
    return operator ? { kind: 'compare', operator, left, right: this.sum(), ...this.since(start) } : left;
  }

  private sum(): Node {
    return this.chain(SUMS, () => this.chain(PRODUCTS, () => this.power()));
  }

  private chain(operators: ReadonlyMap<string, ArithmeticOperator>, operand: () => Node): Node {
    const { start } = this.tokens.current;
    let left = operand();
    for (let operator = this.oneOf(operators); operator; operator = this.oneOf(operators)) {
      left = { kind: 'arithmetic', operator, left, right: operand(), ...this.since(start) };
    }
    return left;
  }

  private power(): Node {
    const { start } = this.tokens.current;
    const left = this.unary();
    if (!this.tokens.accept('^')) return left;
    return { kind: 'arithmetic', operator: '^', left, right: this.unary(), ...this.since(start) };
  }

  private unary(): Node {
    const { start } = this.tokens.current;
    const kind = this.oneOf(PREFIXES);
    if (kind) return { kind, operand: this.nested(() => this.unary()), ...this.since(start) };
    let node = this.primary();
    for (let next = this.step(node, start); next; next = this.step(node, start)) node = next;
    return node;
  }

  private step(object: Node, start: number): Node | undefined {
    const safe = this.tokens.accept('?.');
    if (this.tokens.accept('[')) {
      const index = this.innerUntil(']');
      if (index.kind === 'literal') this.checkName(index.value, index);
      return { kind: 'index', object, safe, index, ...this.since(start) };
    }
    if (!safe && !this.tokens.accept('.')) return undefined;
    const pick = this.oneOf(SELECTIONS);
    if (pick)
      return { kind: 'selection', object, safe, pick, test: this.innerUntil(']'), ...this.since(start) };
    if (this.tokens.accept('![')) {
      return { kind: 'projection', object, safe, value: this.innerUntil(']'), ...this.since(start) };
    }
    const name = this.name();
    return this.tokens.accept('(')
      ? { kind: 'method', object, safe, name, args: this.items(')'), ...this.since(start) }
      : { kind: 'property', object, safe, name, ...this.since(start) };
  }

  private primary(): Node {
    const { kind, key, value, start, end } = this.tokens.current;
    if (kind === 'literal' || CONSTANTS.has(key)) {
      this.tokens.take();
      return { kind: 'literal', value: CONSTANTS.get(key) ?? value, start, end };
    }
    if (this.tokens.accept('(')) return this.innerUntil(')');
    if (this.tokens.accept('{')) return this.listOrMap(start);
    if (this.tokens.accept('#')) return this.nameOrCall('variable', start);
    if (this.tokens.accept('@')) {
      const isQuoted = typeof this.tokens.current.value === 'string';
      const name = isQuoted ? String(this.tokens.take().value) : this.name();
      return { kind: 'provider', name, ...this.since(start) };
    }
    if (kind !== 'word' || key === 'and' || key === 'or') {
      throw this.tokens.unexpected('a value', key === '[' ? "A list is written in braces: {'a', 'b'}." : '');
    }
    return this.word(start);
  }

  private word(start: number): Node {
    const { current } = this.tokens;
    const next = this.tokens.peek();
    if (current.key === 'new' && next.kind === 'word' && next.key !== 'and' && next.key !== 'or') {
      if (!COMPARISONS.has(next.key)) {
        throw this.error('uses new, but a rule cannot create objects.', current, 'Call a provider.');
      }
    }
    if (current.text !== 'T' || next.key !== '(') return this.nameOrCall('name', start);
    this.tokens.take();
    this.tokens.take();
    const segments = [this.name()];
    while (this.tokens.accept('.')) segments.push(this.name());
    this.tokens.expect(')');
    return { kind: 'type', name: segments.join('.'), ...this.since(start) };
  }

  /**
   * Reads a name, or a call if parentheses follow. `#name(…)` is a call too, as Spring writes a registered function.
   */
  private nameOrCall(kind: 'name' | 'variable', start: number): Node {
    const name = this.name();
    return this.tokens.accept('(')
      ? { kind: 'function', name, args: this.items(')'), ...this.since(start) }
      : { kind, name, ...this.since(start) };
  }

  private listOrMap(start: number): Node {
    if (this.tokens.accept('}')) return { kind: 'list', items: [], ...this.since(start) };
    const entries: [Node, Node][] = [];
    if (!this.tokens.accept(':')) {
      const first = this.inner();
      if (this.tokens.current.key !== ':') {
        return { kind: 'list', items: this.items('}', [first]), ...this.since(start) };
      }
      entries.push(this.entry(first));
      while (this.tokens.accept(',')) entries.push(this.entry(this.inner()));
    }
    this.tokens.expect('}');
    return { kind: 'map', entries, ...this.since(start) };
  }

  private entry(written: Node): [Node, Node] {
    const { start, end } = written;
    const key: Node =
      written.kind === 'name' ? { kind: 'literal', value: written.name, start, end } : written;
    if (key.kind === 'literal') this.checkName(key.value, key);
    this.tokens.expect(':');
    return [key, this.inner()];
  }

  private items(close: string, items: Node[] = []): Node[] {
    if (items.length === 0) {
      if (this.tokens.accept(close)) return items;
      items.push(this.inner());
    }
    while (this.tokens.accept(',')) items.push(this.inner());
    this.tokens.expect(close);
    return items;
  }

  private name(): string {
    const { current } = this.tokens;
    if (current.kind !== 'word') throw this.tokens.unexpected('a name');
    this.checkName(current.text, current);
    return this.tokens.take().text;
  }

  private checkName(name: unknown, span: Span): void {
    if (isForbiddenName(name)) throw this.error(`uses ${String(name)}, which no rule may reach.`, span);
  }

  private oneOf<Value>(meanings: ReadonlyMap<string, Value>): Value | undefined {
    const meaning = meanings.get(this.tokens.current.key);
    if (meaning !== undefined) this.tokens.take();
    return meaning;
  }

  private inner(): Node {
    return this.nested(() => this.expression());
  }

  private innerUntil(close: string): Node {
    const node = this.inner();
    this.tokens.expect(close);
    return node;
  }

  private nested(read: () => Node): Node {
    if (++this.depth > MAX_DEPTH) throw this.tooDeep(this.tokens.current);
    const node = read();
    this.depth--;
    return node;
  }

  /**
   * Bounds the tree's height. The parser reads `a.b.c` and `1 + 2 + 3` in a loop, but code that walks the tree
   * recurses.
   */
  private checkHeight(node: Node, level: number): void {
    if (level > MAX_DEPTH) throw this.tooDeep(node);
    for (const child of childrenOf(node)) this.checkHeight(child, level + 1);
  }

  private tooDeep(span: Span): ExpressionError {
    return this.error(`nests more than ${MAX_DEPTH} levels deep.`, span, 'Move the logic to a provider.');
  }

  private since(start: number): Span {
    return { start, end: this.tokens.position };
  }

  private error(problem: string, span: Span, hint?: string): ExpressionError {
    return new ExpressionError(problem, this.text, span, hint);
  }
}

const parseOnce = boundedCache(1000, (text) => {
  const tree = new Parser(text).rule();
  return mayUseWords(text) ? withWordsMarked(tree) : tree;
});

/** Gives a rule's syntax tree, which is cached and so must not be changed. Throws `ExpressionError`. */
export function parse(text: string): Node {
  if (text.length > MAX_RULE_LENGTH) {
    const problem = `has ${text.length} characters, but a rule may have at most ${MAX_RULE_LENGTH}.`;
    const span = { start: MAX_RULE_LENGTH, end: text.length };
    throw new ExpressionError(problem, text, span, 'Move the logic to a provider.');
  }
  return parseOnce(text);
}
