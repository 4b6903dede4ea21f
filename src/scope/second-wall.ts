// The second wall stands at the driver. Under a scope, a statement that names a protected table goes through only
// if scoping has vouched for it. It shares no logic with scoping, so that a fault there ends in an error here.

/** A statement is known by its very list of parameters, which no other call can have. */
const vouched = new WeakMap<object, string>();

/** Lets this statement through, once. */
export function vouchFor(sql: string, parameters: unknown[]): void {
  vouched.set(parameters, sql);
}

export function takeVoucher(sql: string, parameters: unknown): boolean {
  return Array.isArray(parameters) && vouched.get(parameters) === sql && vouched.delete(parameters);
}

function tokenPattern(text: string, comment: string): RegExp {
  const name = String.raw`"(?:[^"]|"")*"|\x60(?:[^\x60]|\x60\x60)*\x60|[\p{L}\p{N}_$]+`;
  return new RegExp(String.raw`(${comment}|/\*(?!M?!)[^]*?\*/)|(?<text>${text})|(?<name>${name})|\S`, 'giu');
}

const STANDARD_TOKENS = tokenPattern(
  String.raw`\bE'(?:[^'\\]|\\[^])*'|'[^']*'|(?<!\w)\$(?<tag>[a-z_]\w*|)\$[^]*?\$\k<tag>\$`,
  '--.*',
);
const MYSQL_TOKENS = tokenPattern(String.raw`'(?:[^'\\]|\\[^])*'`, String.raw`(?:--\s|#).*`);
const BEFORE_TABLES = /^(from|join|into|update|table)$/;
const AFTER_TABLES = /^(select|where|on|using|set|values|by|having|returning)$/;
const RUNS_TEXT = /\b(do|execute|prepare|query_to_xml|dblink)\b/;

/** `hasEscapes`: PostgreSQL's `U&"not\0065"`. */
function unquoted(name: string, hasEscapes: boolean): string {
  const bare = name.replace(/^["`]|["`]$/g, '');
  const decode = (_: string, long?: string, short = ''): string =>
    String.fromCodePoint(parseInt(long ?? short, 16) % 0x110000);
  return hasEscapes ? bare.replace(/\\(?:\+([\da-f]{6})|([\da-f]{4}))/g, decode).toLowerCase() : bare;
}

/** The names in a statement that may be those of tables, in lower case. */
export function* namesIn(statement: string, isMySql: boolean): Iterable<string> {
  const sql = statement.toLowerCase();
  const tokens = [...sql.matchAll(isMySql ? MYSQL_TOKENS : STANDARD_TOKENS)].filter(
    ([, comment]) => !comment,
  );
  const runsText = tokens.some((token) => !token.groups?.text && RUNS_TEXT.test(token[0]));
  let isAmongTables = false;
  for (const [index, { 0: token, groups: { text, name } = {} }] of tokens.entries()) {
    const [before, after] = [tokens[index - 1]?.[0], tokens[index + 1]?.[0]];
    if (name && before !== 'as' && after !== 'by') yield unquoted(name, before === '&');
    // SQLite takes quoted text for a table's name, and some statements run text as SQL.
    if (text && (isAmongTables || runsText))
      yield* namesIn(text.replace(/^(e?'|\$\w*\$)|('|\$\w*\$)$/g, ''), isMySql);
    isAmongTables = BEFORE_TABLES.test(token) || (isAmongTables && !AFTER_TABLES.test(token));
  }
}

export function stoppedAtWall(entity: string): Error {
  return new Error(
    `This query cannot be scoped, and was not sent: it names the table of ${entity}, which a policy protects. ` +
      'Use a repository, or a query builder that is made inside the scope. ' +
      'For SQL that may touch every row, use SecurityContext.runAsSystem(fn) or @RunAsSystem().',
  );
}
