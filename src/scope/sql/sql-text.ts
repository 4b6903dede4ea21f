import type { Dialect } from '../../policy/schema/dialect.js';
import { boundedCache } from '../../support/bounded-cache.js';
import { PLACEHOLDER_START } from './placeholders.js';

export interface Token {
  /** `unfinished` is a quote or comment that never ends, or one whose end depends on the server. */
  readonly kind: 'quoted' | 'comment' | 'expression' | 'unfinished' | 'symbol';
  readonly text: string;
  readonly start: number;
  /** How many parentheses are open around it. A parenthesis does not count itself. */
  readonly depth: number;
}

const QUOTED = String.raw`'[^']*'|"[^"]*"`;
const BLOCK = String.raw`/\*(?!M?!)(?:(?!/\*|\*/)[^])*\*/`;

function pattern(quoted: string, lineComment: string, unfinished: string): RegExp {
  const symbol = String.raw`\?#\{|[()[\],;?]|(?<!:)\b(?:UNION|INTERSECT|EXCEPT)\b`;
  return new RegExp(`(${quoted})|(${BLOCK}|${lineComment})|(/\\*|${unfinished})|${symbol}`, 'gi');
}

const PATTERNS: Record<Dialect, RegExp> = {
  postgres: pattern(
    String.raw`(?<![\w$])E'(?:[^'\\]|\\[^]|'')*'|${QUOTED}|(?<![\w$])(?<tag>\$(?:[^\s\d$(),'"][^\s$(),'"]*)?\$)[^]*?\k<tag>`,
    String.raw`--[^\r\n]*`,
    String.raw`['"]|(?<![\w$])\$\w*\$`,
  ),
  mysql: pattern(
    String.raw`'(?:[^'\\]|\\[^])*'|"(?:[^"\\]|\\[^])*"|\x60[^\x60]*\x60`,
    String.raw`(?:--(?![^\x00-\x20\x7f])|#)[^\n]*`,
    '[\'"`]',
  ),
  sqlite: pattern(String.raw`${QUOTED}|\x60[^\x60]*\x60|\[[^\]]*\]`, String.raw`--[^\n]*`, '[\'"`[]'),
};

/** The offset after the brace that closes a `?#{`, whose text starts at `from`. */
function expressionEnd(sql: string, from: number): number | undefined {
  const parts = /'[^']*'|"[^"]*"|[{}]/g;
  parts.lastIndex = from;
  let open = 1;
  for (let part = parts.exec(sql); part; part = parts.exec(sql)) {
    if (part[0] === '{') open++;
    if (part[0] === '}' && --open === 0) return parts.lastIndex;
  }
  return undefined;
}

/**
 * Visits the quotes, comments, `?#{…}` expressions and signs that give SQL its structure. It returns the number of
 * parentheses left open.
 */
export function scan(sql: string, dialect: Dialect, visit: (token: Token) => void): number {
  const tokens = PATTERNS[dialect];
  // PostgreSQL's dollar quotes take a group of their own.
  const shift = dialect === 'postgres' ? 1 : 0;
  let depth = 0;
  for (let position = 0; ;) {
    tokens.lastIndex = position;
    const match = tokens.exec(sql);
    if (match === null) return depth;
    let text = match[0];
    let kind: Token['kind'] = 'symbol';
    if (match[1] !== undefined) kind = 'quoted';
    else if (match[2 + shift] !== undefined) kind = 'comment';
    else if (match[3 + shift] !== undefined) kind = 'unfinished';
    else if (text === '?#{') {
      const end = expressionEnd(sql, tokens.lastIndex);
      kind = end === undefined ? 'unfinished' : 'expression';
      text = sql.slice(match.index, end);
    }
    position = match.index + text.length;
    if (text === ')') depth--;
    visit({ kind, text, start: match.index, depth });
    if (text === '(') depth++;
  }
}

export function unscopable(problem: string): Error {
  return new Error(`This query cannot be scoped: ${problem}`);
}

const UNBALANCED = 'the parentheses in its SQL are not balanced.';

function checkToken({ kind, text, depth }: Token, dialect: Dialect): void {
  if (depth < 0) throw unscopable(UNBALANCED);
  if (kind === 'unfinished')
    throw unscopable('its SQL has a quote, comment or ?#{ that is not properly closed.');
  if (text === ';') throw unscopable('its SQL has a semicolon.');
  // A bare `?` would take the value of the next parameter, which may be one of the scope's.
  if (text === '?' && dialect !== 'postgres')
    throw unscopable('its SQL has a bare ?. Use a :named parameter.');
}

const MOST_KEPT = 500;
const LONGEST_KEPT = 8000;

function closed(sql: string, dialect: Dialect): string {
  let ending = '';
  const open = scan(sql, dialect, (token) => {
    checkToken(token, dialect);
    if (token.kind === 'comment' && token.start + token.text.length === sql.length) ending = '\n';
  });
  if (open !== 0) throw unscopable(UNBALANCED);
  return sql + ending;
}

const closedIn = (dialect: Dialect): ((sql: string) => string) =>
  boundedCache(MOST_KEPT, (sql) => closed(sql, dialect), LONGEST_KEPT);
const CLOSED = { postgres: closedIn('postgres'), mysql: closedIn('mysql'), sqlite: closedIn('sqlite') };

/** Checks that the application's SQL cannot break out of parentheses around it, and ends a comment that it ends with. */
export function contained(sql: string, dialect: Dialect): string {
  // An application sends the same few texts again and again, and their values are parameters, so each is scanned once.
  return CLOSED[dialect](sql);
}

export function replaceExpressions(
  sql: string,
  dialect: Dialect,
  replace: (expression: string) => string,
): string {
  let result = '';
  let copied = 0;
  scan(sql, dialect, (token) => {
    const { kind, text, start } = token;
    if (kind === 'unfinished') checkToken(token, dialect);
    if (kind !== 'expression') return;
    result += sql.slice(copied, start) + replace(text.slice(3, -1));
    copied = start + text.length;
  });
  return result + sql.slice(copied);
}

/** Gives `sql` if it is one statement, with no placeholder commented out or quoted, and otherwise throws. */
export function asOneStatement(sql: string, dialect: Dialect): string {
  const top = sql.startsWith('(') ? 1 : 0;
  const open = scan(sql, dialect, (token) => {
    checkToken(token, dialect);
    const { kind, text, depth } = token;
    if (kind !== 'symbol') {
      if (text.includes(PLACEHOLDER_START))
        throw unscopable('a comment or quote in its SQL covers the scope.');
    } else if (text.length > 1 && depth === top) {
      throw unscopable(`its SQL has ${text.toUpperCase()}.`);
    }
  });
  if (open !== 0) throw unscopable(UNBALANCED);
  return sql;
}

/** The parts of a list, cut at the commas that are in no parentheses, and in no array's square brackets. */
export function listItems(sql: string, dialect: Dialect): string[] {
  const items: string[] = [];
  let start = 0;
  let brackets = 0;
  scan(sql, dialect, (token) => {
    if (token.text === '[' || token.text === ']') brackets += token.text === '[' ? 1 : -1;
    if (token.text !== ',' || token.depth > 0 || brackets > 0) return;
    items.push(sql.slice(start, token.start));
    start = token.start + 1;
  });
  return [...items, sql.slice(start)];
}
