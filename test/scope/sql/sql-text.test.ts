import { contained } from '../../../src/scope/sql/sql-text.js';

// Each line is harmless on one database, and would close the scope's parentheses on another.
it.each([
  [String.raw`a = '\') OR (1 = 1 OR a = '`, ['mysql']],
  [String.raw`a = E'\') OR (1 = 1 OR a = '`, ['mysql', 'postgres']],
  [String.raw`a = '\' OR a = ')'`, ['postgres', 'sqlite']],
  ['a = $tag$) OR ($tag$', ['postgres']],
  ['a = $$) OR ($$', ['postgres']],
  ['[) OR (] = 1', ['sqlite']],
  ['`) OR (` = 1', ['mysql', 'sqlite']],
  ['a # ) OR (', ['mysql']],
  ['a --1) OR (1', ['postgres', 'sqlite']],
  ['a -- \r) OR (1', ['mysql', 'sqlite']],
  ["a ? 'key'", ['postgres']],
  ['a /*! ) OR ( */', []],
  ['a /* /* */ ( */ ) OR (1', []],
])('reads %j as each database does', (sql, accepting) => {
  const accepts = (dialect) => {
    try {
      return contained(sql, dialect).startsWith(sql);
    } catch {
      return false;
    }
  };
  expect(['mysql', 'postgres', 'sqlite'].filter(accepts)).toEqual(accepting);
});
