// The second wall is a check at the driver. Under a scope, a statement that names a protected table is sent only if
// scoping has approved it. The wall shares no logic with scoping, so that a fault in scoping ends in an error here.

/** An approval is tied to the statement's own array of parameters, so raw SQL with the same text cannot use it. */
const approved = new WeakMap<object, string>();

/** Lets this statement through the wall, once. */
export function approve(sql: string, parameters: unknown[]): void {
  approved.set(parameters, sql);
}

/** Whether scoping has approved the statement. Asking uses the approval up. */
export function takeApproval(sql: string, parameters: unknown): boolean {
  return Array.isArray(parameters) && approved.get(parameters) === sql && approved.delete(parameters);
}

/** The two statements that TypeORM sends around every `save`. They need no closer look. */
export function isPlainTransactionControl(sql: unknown, parameters: unknown): boolean {
  return parameters === undefined && (sql === 'START TRANSACTION' || sql === 'COMMIT');
}

/** What the wall is told of a data source. Names are in lower case. */
export interface Database {
  readonly type: string;
  readonly tables: readonly string[];
  readonly schemas: () => ReadonlySet<string>;
}

const TOKENS = /--[^\n]*|\/\*[^]*?\*\/|'[^']*'|"[^"]*"|`[^`]*`|[\w$\u0080-\uffff]+|\S/g;
/**
 * Matches a token that servers read in different ways: an escape, an open quote, or a comment that is nested, runs as
 * code or may end elsewhere.
 */
const UNCLEAR = /\\|^['"`]$|^--[^ \t\r]|^--.*\r.|^\/\*(m?!|.*\/\*)/s;
/** Matches a word that makes the server run a string as SQL. */
const RUNS_TEXT = /^(execute|prepare|dblink\w*|\w+_to_xml\w*)$/;
const BEFORE_TABLES = /^(from|(straight_)?join|into|update|table)$/;
const BEFORE_INTO = /^(insert|replace|ignore)$/;
/** MySQL reads `FROM .note` as the table, so a sign or one of these words before a dot is never an alias. */
const NO_QUALIFIER =
  /^([^\w\u0080-\uffff]|from|(straight_)?join|into|update|tables?|using|insert|replace|ignore|delayed|\w+_priority|truncate|handler)$/;
const AFTER_TABLES = /^(select|where|set|values|group|order|having|returning)$/;
/** No database takes these for a name, unless they are quoted or follow a dot. */
const RESERVED = /^(case|check|group|limit|order|table|union)$/;
/**
 * Matches a statement such as `COMMIT`, which is safe even if a table has that name. It has no semicolon, so no second
 * statement can follow.
 */
const TRANSACTION_CONTROL =
  /^\s*(begin|commit|rollback|savepoint|release|(start|set|set session) transaction)\b[\w\s,]*$/;

/** Matches the start of a quote or comment that only this database has, and that `TOKENS` does not know. */
const ownSyntax = (type: string): RegExp =>
  type === 'postgres' ? /^\$(?!\d).*\$/ : /^(mysql|mariadb)$/.test(type) ? /^#/ : /^\[/;

const bare = (token = ''): string => token.replace(/^['"`]|['"`]$/g, '');

function hasWord(text: string, word: string): boolean {
  return new RegExp(`(?<![a-z_])${word.replace(/[^\w]/g, '\\$&')}(?!\\w)`).test(text);
}

/**
 * Whether the token is in an INSERT's list of columns, or left of `=`. A column cannot always be qualified there, and
 * no table can stand there, except in SQLite's `x IN note = 1`.
 */
function isBareColumn(tokens: readonly string[], index: number): boolean {
  if (tokens[index + 1] === '=') return tokens[index - 1] !== 'in';
  let first = index;
  while (tokens[first - 1] === ',') first -= 2;
  const into = first - (tokens[first - 3] === '.' ? 5 : 3);
  // A column may be named `into`, as in `SELECT v.into FROM (note)`, so the word before it must start an INSERT.
  return tokens[first - 1] === '(' && tokens[into] === 'into' && BEFORE_INTO.test(tokens[into - 1] ?? '');
}

/** The words that may name a table: all but those that are certain to be a column, an alias, a keyword or a value. */
function* namesIn(tokens: readonly string[], { type, schemas }: Database): Iterable<string> {
  // A qualifier may be an alias if the statement has it elsewhere with no dot behind it, and no schema has its name.
  const aliases = new Set(tokens.filter((_, at) => tokens[at + 1] !== '.').map(bare)).add('excluded');
  for (const schema of schemas()) aliases.delete(schema);
  const isAlias = (qualifier = ''): boolean => !NO_QUALIFIER.test(qualifier) && aliases.has(bare(qualifier));
  // This holds, for each open parenthesis, whether tables are being listed. In such a list SQLite takes a string, or
  // the word LIKE, for a table's name.
  const listing = [false];
  for (const [index, token] of tokens.entries()) {
    const [before = '', after] = [tokens[index - 1], tokens[index + 1]];
    const isListed = listing[0] === true && (BEFORE_TABLES.test(before) || /^[,(]$/.test(before));
    const isColumn = before === '.' ? isAlias(tokens[index - 2]) : isBareColumn(tokens, index);
    const isKeyword = before !== '.' && RESERVED.test(token);
    const mayNameTable = isListed || /^(in|\.)$/.test(before) || (listing[0] && /^\w/.test(before));
    const isText = token.startsWith("'") || (token === 'like' && before !== '.');
    const isValue = isText && !(mayNameTable && /sqlite|sqljs/.test(type));
    if (!isColumn && !isKeyword && !isValue && before !== 'as' && after !== '.') yield bare(token);
    if (token === '(') listing.unshift(isListed);
    else if (token === ')') listing.shift();
    else if (BEFORE_TABLES.test(token) || AFTER_TABLES.test(token)) listing[0] = BEFORE_TABLES.test(token);
  }
}

/** The parameters and all that they hold. MySQL's driver takes a single value too, and spreads sets, maps and objects. */
function valuesIn(parameters: unknown): unknown[] {
  const values = new Set([parameters]);
  // A Set's iterator goes on to the entries that are added meanwhile.
  for (const value of values) {
    if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) continue;
    const members = value instanceof Set || value instanceof Map ? value.values() : Object.values(value);
    for (const member of members) values.add(member);
  }
  return [...values];
}

/** The protected tables that a statement may name. Where its reading is in doubt, every mention counts. */
export function tablesIn(statement: unknown, parameters: unknown, database: Database): string[] {
  const { type, tables } = database;
  // TypeORM passes on whatever it is given, and the drivers also run an object, such as `{ text }` or `{ sql }`.
  if (typeof statement !== 'string') return [...tables];
  const values = valuesIn(parameters);
  // MySQL's driver pastes in the SQL of a value that has this method.
  const pasted = values.flatMap((value) => {
    const { toSqlString } = (value ?? {}) as { toSqlString?: unknown };
    return typeof toSqlString === 'function' ? String(toSqlString.call(value)) : [];
  });
  const sql = [statement, ...pasted].join(' ').toLowerCase();
  if (TRANSACTION_CONTROL.test(sql)) return [];
  // PostgreSQL's U&"not\0065" can spell any name.
  if (/\bu&"/.test(sql)) return [...tables];
  const all = sql.match(TOKENS) ?? [];
  const tokens = all.filter((token) => !/^(--|\/\*)/.test(token));
  const texts = (): string[] =>
    values
      .filter((it) => typeof it === 'string' || Buffer.isBuffer(it))
      .map((it) => it.toString().toLowerCase());

  const own = ownSyntax(type);
  // Pasted SQL is read out of its place, where a comment or a word at the statement's end could hide it.
  const isUnclear = pasted.length > 0 || all.some((token) => UNCLEAR.test(token) || own.test(token));
  const words = isUnclear ? sql.split(/\W+/) : tokens;
  if (words.some((word) => RUNS_TEXT.test(word)))
    return tables.filter((table) => [sql, ...texts()].some((text) => hasWord(text, table)));
  // MySQL's driver fills `??` with a name.
  const filled = sql.includes('??') ? texts().flatMap((text) => text.split('.')) : [];
  const mentioned = tables.filter(
    (table) => filled.includes(table) || (sql.includes(table) && hasWord(sql, table)),
  );
  const isBlock = tokens.some(
    (token, at) => token === 'do' && !/^(nothing|update)$/.test(tokens[at + 1] ?? ''),
  );
  if (mentioned.length === 0 || isUnclear || isBlock) return mentioned;
  const names = new Set([...filled, ...namesIn(tokens, database)]);
  return mentioned.filter((table) => names.has(table));
}

export function stoppedAtWall(entity: string): Error {
  return new Error(
    `This query cannot be scoped, and was not sent: it names the table of ${entity}, which a policy protects. ` +
      'Use a repository, or a query builder that is made inside the scope. ' +
      'For SQL that may touch every row, use SecurityContext.runAsSystem(fn) or @RunAsSystem().',
  );
}
