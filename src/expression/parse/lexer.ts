import { ExpressionError } from '../expression-error.js';
import type { LiteralValue, Span } from './syntax-tree.js';

export interface Token extends Span {
  readonly kind: 'word' | 'symbol' | 'literal' | 'end';
  readonly text: string;
  /** A symbol, or a word in lower case, since operator words may be written in any case. */
  readonly key: string;
  readonly value: LiteralValue;
}

const SPACE = /\s*/y;
const WORD = /[\p{L}_$][\p{L}\p{M}\p{N}_$]*/uy;
const NUMBER = /(?:(0x[\da-f]+|\d+(?![\dfd]|\.\d|e[+-]?\d))l?|(\d+(?:\.\d+)?(?:e[+-]?\d+)?)[fd]?)/iy;
const SYMBOL = /[?!^$]\[|\?[.:]|[=!<>]=|&&|\|\||[-+*/%^!<>?:.,()[\]{}#@]/y;
const REFUSED = /[=!]==|<>|=>|\+\+|--|[#$]\{|=(?!=)|&(?!&)|\|(?!\|)|[`‘’“”]/y;

const HINTS: Readonly<Record<string, string>> = {
  '===': 'Use ==.',
  '!==': 'Use !=.',
  '<>': 'Use !=.',
  '=': 'A rule cannot assign. To compare, use ==.',
  '++': 'A rule cannot assign.',
  '--': 'A rule cannot assign.',
  '=>': 'To test elements, use a selection: list.?[test].',
  '&': "Use 'and' or &&.",
  '|': "Use 'or' or ||.",
  '#{': 'Write the rule without #{ } around it.',
  '${': 'There are no placeholders. Use expressions.variables, or a provider.',
};

function matchAt(pattern: RegExp, text: string, position: number): RegExpExecArray | null {
  pattern.lastIndex = position;
  return pattern.exec(text);
}

function token(kind: Token['kind'], text: string, start: number, value: LiteralValue = null): Token {
  const key = kind === 'literal' ? '' : text.toLowerCase();
  return { kind, text, key, value, start, end: start + text.length };
}

/** A quote inside a string is doubled. A backslash is an ordinary character. */
function readString(text: string, start: number, quote: string): Token {
  let close = text.indexOf(quote, start + 1);
  while (close !== -1 && text[close + 1] === quote) close = text.indexOf(quote, close + 2);
  if (close === -1) {
    const hint = `Close it with ${quote}. A quote inside a string is doubled.`;
    throw new ExpressionError('has a string that never ends.', text, { start, end: text.length }, hint);
  }
  const value = text.slice(start + 1, close).replaceAll(quote + quote, quote);
  return token('literal', text.slice(start, close + 1), start, value);
}

function readNumber(text: string, start: number, [written, integer, real]: RegExpExecArray): Token {
  const value = Number(integer ?? real);
  if (!Number.isFinite(value)) {
    throw new ExpressionError('has a number that is too large.', text, {
      start,
      end: start + written.length,
    });
  }
  const isLargeInteger = integer !== undefined && !Number.isSafeInteger(value);
  return token('literal', written, start, isLargeInteger ? BigInt(integer) : value);
}

function readToken(text: string, start: number): Token {
  const first = text.charAt(start);
  if (first === "'" || first === '"') return readString(text, start, first);
  const number = matchAt(NUMBER, text, start);
  if (number) return readNumber(text, start, number);

  const refused = matchAt(REFUSED, text, start)?.[0];
  if (refused === undefined) {
    const symbol = matchAt(SYMBOL, text, start)?.[0];
    if (symbol !== undefined) return token('symbol', symbol, start);
    const word = matchAt(WORD, text, start)?.[0];
    if (word !== undefined) return token('word', word, start);
  }
  const found = refused ?? String.fromCodePoint(text.codePointAt(start) ?? 0);
  const hint = refused === undefined ? '' : (HINTS[refused] ?? "Put text in straight quotes: 'text'.");
  const span = { start, end: start + found.length };
  throw new ExpressionError(`has an unexpected ${JSON.stringify(found)}.`, text, span, hint);
}

/** The tokens of a rule, one at a time. */
export class Lexer {
  current: Token;
  /** Where the last token that was taken ends. */
  position = 0;

  constructor(private readonly text: string) {
    this.current = this.readFrom(0);
  }

  peek(): Token {
    return this.readFrom(this.current.end);
  }

  take(): Token {
    const taken = this.current;
    this.current = this.peek();
    this.position = taken.end;
    return taken;
  }

  /** Takes the current token if it is this symbol or word. */
  accept(key: string): boolean {
    if (this.current.key !== key) return false;
    this.take();
    return true;
  }

  expect(key: string): void {
    if (!this.accept(key)) throw this.unexpected(`"${key}"`);
  }

  unexpected(wanted: string, hint?: string): ExpressionError {
    const { current } = this;
    const found = current.kind === 'literal' ? 'a value' : `"${current.text}"`;
    const problem = current.kind === 'end' ? 'ends' : `has ${found}`;
    return new ExpressionError(`${problem} where ${wanted} should be.`, this.text, current, hint);
  }

  private readFrom(position: number): Token {
    const start = position + (matchAt(SPACE, this.text, position)?.[0].length ?? 0);
    return start < this.text.length ? readToken(this.text, start) : token('end', '', start);
  }
}
