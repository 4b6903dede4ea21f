import type { ColumnType } from '../../schema/column-type.js';
import { and, type Condition, or, type Sql } from '../../conditions/condition.js';
import type { Table } from '../../conditions/tables.js';
import type { RuleBinding } from '../rule-binding.js';

/** A value that is known before the query. */
export interface Known {
  readonly value: unknown;
  readonly sql?: undefined;
}

/** A value that only the database has. It is never NULL: that is a case of its own. */
export interface Cell {
  readonly sql: Sql;
  readonly type: ColumnType;
}

export type Term = Known | Cell;

/** `true` and `false` ask where a test has that value, and `'either'` where it is not unknown. */
export type Wanted = boolean | 'either';

export interface Context {
  readonly binding: RuleBinding;
  /** The row that a selection is looking at. */
  readonly element: Table | undefined;
}

/** A compiled part of a rule that is true, false or unknown. */
export interface Test {
  /** An estimate of the work, and the SQL, that it takes. */
  readonly size: number;
  readonly holds: (context: Context, wanted: Wanted) => Condition;
}

/**
 * A compiled part of a rule that has a value. `where` splits it into cases, such as "NULL" and "not NULL", and
 * holds where `then` holds for the case at hand. An unknown value is no case, so nothing holds for it.
 */
export interface Value {
  readonly size: number;
  readonly cases: number;
  /** The types of the cells among its cases. */
  readonly types: readonly ColumnType[];
  where(context: Context, then: (term: Term) => Condition): Condition;
}

/** A test of terms: settled already (`undefined` is unknown), or left to the database. */
export type Outcome =
  | boolean
  | undefined
  /** `isTotal` says that one of the two always holds. */
  | { readonly ifTrue: Condition; readonly ifFalse: Condition; readonly isTotal: boolean };

export const NULL: Known = { value: null };
export const TRUE: Known = { value: true };
export const FALSE: Known = { value: false };

export function pick(outcome: Outcome, wanted: Wanted): Condition {
  if (typeof outcome !== 'object') return wanted === 'either' ? outcome !== undefined : outcome === wanted;
  if (wanted === 'either') return outcome.isTotal || or(outcome.ifTrue, outcome.ifFalse);
  return wanted ? outcome.ifTrue : outcome.ifFalse;
}

export function negated(outcome: Outcome): Outcome {
  if (typeof outcome !== 'object') return outcome === undefined ? undefined : !outcome;
  return { ifTrue: outcome.ifFalse, ifFalse: outcome.ifTrue, isTotal: outcome.isTotal };
}

/** Three-valued "or". */
export function anyOutcome(outcomes: readonly Outcome[]): Outcome {
  return {
    ifTrue: or(...outcomes.map((outcome) => pick(outcome, true))),
    ifFalse: and(...outcomes.map((outcome) => pick(outcome, false))),
    isTotal: outcomes.every((outcome) => pick(outcome, 'either') === true),
  };
}

/** Uses a test as a value: holds where the test is true and `then(TRUE)` holds, or false and `then(FALSE)` does. */
export function branch(holds: (wanted: Wanted) => Condition, then: (term: Term) => Condition): Condition {
  const [ifTrue, ifFalse] = [then(TRUE), then(FALSE)];
  if (ifTrue === true && ifFalse === true) return holds('either');
  return or(ifTrue !== false && and(holds(true), ifTrue), ifFalse !== false && and(holds(false), ifFalse));
}

/** Every combination of the cases of several values. */
export function whereAll(
  values: readonly Value[],
  context: Context,
  then: (terms: readonly Term[]) => Condition,
  terms: readonly Term[] = [],
): Condition {
  const value = values[terms.length];
  return value
    ? value.where(context, (term) => whereAll(values, context, then, [...terms, term]))
    : then(terms);
}

export function costOfAll(values: readonly Value[]): { readonly size: number; readonly cases: number } {
  return values.reduce(
    (total, { size, cases }) => ({
      size: total.size + total.cases * (size + cases),
      cases: total.cases * cases,
    }),
    { size: 0, cases: 1 },
  );
}
