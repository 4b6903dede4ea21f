import type { Dialect } from '../../policy/schema/dialect.js';
import { scan } from './sql-text.js';

export type Lock = 'none' | 'share' | 'write';

/** The clause that locks a SELECT's rows. SQLite needs none, since it has one writer at a time. */
export function lockClause(lock: Lock, dialect: Dialect): string {
  if (lock === 'none' || dialect === 'sqlite') return '';
  if (dialect === 'postgres') return lock === 'write' ? ' FOR NO KEY UPDATE' : ' FOR SHARE';
  return lock === 'write' ? ' FOR UPDATE' : ' LOCK IN SHARE MODE';
}

/**
 * Makes a rule's subqueries lock the rows that they read. A statement's own locking clause does not reach them,
 * and on MySQL they would read an old snapshot.
 */
export function lockingSubqueries(sql: string, dialect: Dialect, lock: Lock): string {
  if (lock === 'none' || dialect === 'sqlite' || !sql.includes('(SELECT ')) return sql;
  // PostgreSQL cannot lock under an aggregate, nor the `SELECT *` that opens a recursive query.
  const lockable = dialect === 'postgres' ? /^\(SELECT (?!\w+\(|\*)/ : /^\(SELECT /;
  const clause = lockClause(lock, dialect);
  const locks: boolean[] = [];
  let result = '';
  let copied = 0;
  scan(sql, dialect, ({ text, start }) => {
    if (text === '(') locks.push(lockable.test(sql.slice(start, start + 24)));
    if (text !== ')' || !locks.pop()) return;
    result += sql.slice(copied, start) + clause;
    copied = start;
  });
  return result + sql.slice(copied);
}

/** MySQL locks every row that it scans, and scans a table whole if the keys name much of it. */
export const ON_PRIMARY_KEY = ' FORCE INDEX (PRIMARY)';

/** Adds an index hint to a MySQL UPDATE or DELETE that names its rows by key, so that it locks those rows alone. */
export function alongPrimaryKey(sql: string, table: string): string {
  if (sql.startsWith(`UPDATE ${table} SET `)) return sql.replace(table, () => table + ON_PRIMARY_KEY);
  // Only the multi-table form of DELETE takes a hint, and it allows neither RETURNING nor a subquery on its table.
  const takesHint =
    sql.startsWith(`DELETE FROM ${table} `) &&
    sql.split(`${table} `).length === 2 &&
    !sql.includes(' RETURNING ');
  return takesHint ? sql.replace(`FROM ${table}`, () => `${table} FROM ${table}${ON_PRIMARY_KEY}`) : sql;
}

export function isDeadlock(error: unknown): boolean {
  const code = (error as { driverError?: { code?: unknown } } | undefined)?.driverError?.code;
  return code === '40P01' || code === 'ER_LOCK_DEADLOCK';
}
