// TypeORM keeps a subquery as text, so a builder cannot ask whether a scoped builder wrote it. A scoped builder
// therefore ends the SQL that it hands out with a checksum: a comment with the length and a digest of that SQL.
import { createHash } from 'node:crypto';

/** A checksum counts only where no condition is appended to its SQL, since an OR would undo the scope. */
const CHECKSUMS =
  / \/\*checksum (\d+) ([\da-f]+)\*\/(?=\s*(?:$|\)|(?:UNION|INTERSECT|EXCEPT|GROUP|ORDER|LIMIT|OFFSET|FOR)\b))/gi;

const digestOf = (sql: string): string => createHash('sha256').update(sql).digest('hex').slice(0, 12);

export function withChecksum(template: string): string {
  // TypeORM knows a subquery by the parentheses at its ends.
  if (template.startsWith('(') && template.endsWith(')')) return `(${withChecksum(template.slice(1, -1))})`;
  return `${template} /*checksum ${template.length} ${digestOf(template)}*/`;
}

/**
 * Replaces each subquery whose checksum is right with one that reads no table, so that only raw SQL is left to check.
 */
export function withoutScopedSubqueries(template: string): string {
  let result = '';
  let end = template.length;
  for (const { 0: checksum, 1: length, 2: digest, index } of [...template.matchAll(CHECKSUMS)].reverse()) {
    const start = index - Number(length);
    if (index >= end || start < 0 || digestOf(template.slice(start, index)) !== digest) continue;
    result = ` SELECT 1 FROM (SELECT 1) ${template.slice(index + checksum.length, end)}${result}`;
    end = start;
  }
  return template.slice(0, end) + result;
}
