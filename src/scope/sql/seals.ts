// TypeORM keeps a subquery as text, so a builder cannot ask who wrote its source. A scoped builder therefore ends the
// SQL that it hands out with a comment, which gives the length and a digest of that SQL.
import { createHash } from 'node:crypto';

/** A seal holds only where no condition is appended to its SQL, since an OR would undo the scope. */
const SEALS =
  / \/\*sealed (\d+) ([\da-f]+)\*\/(?=\s*(?:$|\)|(?:UNION|INTERSECT|EXCEPT|GROUP|ORDER|LIMIT|OFFSET|FOR)\b))/gi;

const digestOf = (sql: string): string => createHash('sha256').update(sql).digest('hex').slice(0, 12);

export function sealed(draft: string): string {
  // TypeORM knows a subquery by the parentheses at its ends.
  if (draft.startsWith('(') && draft.endsWith(')')) return `(${sealed(draft.slice(1, -1))})`;
  return `${draft} /*sealed ${draft.length} ${digestOf(draft)}*/`;
}

/** The draft, with a query that reads nothing in place of each that a scoped builder wrote. */
export function withoutSealed(draft: string): string {
  let result = '';
  let end = draft.length;
  for (const { 0: seal, 1: length, 2: digest, index } of [...draft.matchAll(SEALS)].reverse()) {
    const start = index - Number(length);
    if (index >= end || start < 0 || digestOf(draft.slice(start, index)) !== digest) continue;
    result = ` SELECT 1 FROM (SELECT 1) ${draft.slice(index + seal.length, end)}${result}`;
    end = start;
  }
  return draft.slice(0, end) + result;
}
