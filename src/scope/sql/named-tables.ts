// SQL has too many places for a table's name to look for one in each. So every word that is a protected table's name
// counts as that table, unless it is certain to be something else.
import type { Dialect } from '../../policy/schema/dialect.js';
import type { DataSourceScope } from '../data-source-scope.js';
import { schemasOf } from '../table-names.js';
import { scan } from './sql-text.js';

const WORDS = /[\w$\u0080-\uffff]+|\S/g;
const STARTS_SOURCE = /^(from|(straight_)?join|,|\()$/;
const STARTS_VALUES = /^(select|where|values|group|order|having)$/;
/** No database takes these for a name, unless they are quoted or follow a dot. */
const RESERVED = /^(case|check|group|limit|order|table|union)$/;
/** The aliases under which scoping itself reads a table. */
const OWN_ALIASES = /^scope_(row|holder)$/;

const unquoted = (word = ''): string => (/^["'`[]./s.test(word) ? word.slice(1, -1) : word);

/**
 * Splits SQL into words, quoted parts and signs, in lower case. It gives nothing if the server may split it otherwise.
 */
function wordsOf(sql: string, dialect: Dialect): string[] | undefined {
  const parts: (string[] | undefined)[] = [];
  let copied = 0;
  scan(sql, dialect, ({ kind, text, start }) => {
    if (kind === 'symbol') return;
    parts.push(sql.slice(copied, start).match(WORDS) ?? []);
    if (kind !== 'comment') parts.push(kind === 'unfinished' ? undefined : [text]);
    copied = start + text.length;
  });
  parts.push(sql.slice(copied).match(WORDS) ?? []);
  return parts.includes(undefined) ? undefined : parts.flat().map((word = '') => word.toLowerCase());
}

/** Whether a value can stand here. Where none can, SQLite takes a string or LIKE for a table's name. */
function isValueAt(words: readonly string[], index: number): boolean {
  const before = words[index - 1] ?? '';
  if (!STARTS_SOURCE.test(before)) return before !== 'in' && before !== '.';
  for (let at = index - 1, depth = 0; at >= 0; at--) {
    const word = words[at] ?? '';
    if (word === ')') depth++;
    else if (depth > 0) depth -= word === '(' ? 1 : 0;
    else if (word === 'from' || word === 'join') return false;
    else if (STARTS_VALUES.test(word)) return true;
    else if (word === '(' && !STARTS_SOURCE.test(words[at - 1] ?? '(')) return true;
  }
  return false;
}

/** In `v.note`, `note` is a column if the statement gives some source the name `v`, and no schema has that name. */
function isColumnAt(words: readonly string[], index: number, { dataSource }: DataSourceScope): boolean {
  const qualifier = words[index - 2] ?? '';
  // MariaDB reads `FROM .note` as the table, so the word before this dot is no alias.
  if (words[index - 1] !== '.' || STARTS_SOURCE.test(qualifier)) return false;
  const name = unquoted(qualifier);
  if (schemasOf(dataSource).has(name)) return false;
  return words.some((word, at) => unquoted(word) === name && words[at + 1] !== '.');
}

function isTableAt(words: readonly string[], index: number, scope: DataSourceScope): boolean {
  const [before, word = '', after = ''] = [words[index - 1], words[index], words[index + 1]];
  if (before === 'as' || after === '.' || isColumnAt(words, index, scope)) return false;
  if (word.startsWith("'") || (word === 'like' && before !== '.'))
    return scope.dialect === 'sqlite' && !isValueAt(words, index);
  return before === '.' || !(RESERVED.test(word) || (after === '=' && before !== 'in'));
}

/** The protected entities whose tables the SQL may read. `skipsOwn` leaves out those that scoping has put there. */
export function protectedSourcesIn(sql: string, scope: DataSourceScope, skipsOwn = false): string[] {
  const { protectedTables } = scope;
  const text = sql.toLowerCase();
  // PostgreSQL's U&"not\0065" can spell any name.
  if (/\bu&"/.test(text)) return [...protectedTables.values()];
  const mentioned = [...protectedTables].filter(([table]) => text.includes(table));
  if (mentioned.length === 0) return [];
  const words = wordsOf(sql, scope.dialect);
  if (words === undefined) return mentioned.map(([, entity]) => entity);
  return words.flatMap((word, index) => {
    const entity = protectedTables.get(unquoted(word));
    if (entity === undefined || (skipsOwn && OWN_ALIASES.test(unquoted(words[index + 1])))) return [];
    return isTableAt(words, index, scope) ? entity : [];
  });
}
