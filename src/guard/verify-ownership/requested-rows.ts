import type { KeyPart, ParsedId, RowLookup, ValidId } from '../../policy/lookup/row-lookup.contract.js';
import { EACH, hasNoId, MOST_IDS, type Reading } from './id-path.js';
import type { IdSource } from './id-source.js';
import type { ResolvedCheck } from './resolved-check.js';

/** The rows that one call names. */
export type RequestedRows =
  | {
      readonly kind: 'rows';
      readonly keys: readonly (readonly ValidId[])[];
      readonly parents: readonly ValidId[];
      readonly isList: boolean;
    }
  /** No id was given to an optional check. */
  | { readonly kind: 'none'; readonly isList: boolean }
  /** The id is well formed, but no row can have it. */
  | { readonly kind: 'impossible' }
  | { readonly kind: 'malformed'; readonly message: string };

export interface ParseRules {
  readonly lookup: RowLookup;
  /** `@VerifiedEntity()` takes one row, so a list is malformed. */
  readonly wantsOneRow: boolean;
  /** Recognizes a row that a pipe or a direct caller passed in place of its id. */
  isRow(value: unknown): value is object;
}

class Malformed extends Error {}

function nameOf({ text }: IdSource): string {
  return text.replace(/^#/, '');
}

function parseValue(raw: unknown, part: KeyPart | undefined, source: IdSource, rules: ParseRules): ParsedId {
  if (raw === undefined || part === undefined) throw new Malformed(`${nameOf(source)} is required`);
  const parsed = part.parse(rules.isRow(raw) ? part.valueOn(raw) : raw);
  if (parsed.kind === 'malformed') throw new Malformed(`${nameOf(source)} must be ${parsed.expected}`);
  return parsed;
}

function assertSize({ values, isList }: Reading, source: IdSource, takesList: boolean): void {
  if (isList && !takesList) throw new Malformed(`${nameOf(source)} must be a single value`);
  if (values.length > MOST_IDS) throw new Malformed(`${nameOf(source)} must hold at most ${MOST_IDS} ids`);
  if (values.length === 0) throw new Malformed(`${nameOf(source)} is required`);
}

function parseRows(
  check: ResolvedCheck,
  rules: ParseRules,
  read: (source: IdSource) => Reading,
): RequestedRows {
  const columns = check.key.map((source) => ({ source, reading: read(source) }));
  const [only] = columns;
  // The usual request names one row by one value.
  if (only && columns.length === 1 && check.parents.length === 0 && !only.reading.isList) {
    const [value] = only.reading.values;
    const id = value === undefined ? undefined : parseValue(value, rules.lookup.key[0], only.source, rules);
    if (id?.kind === 'valid') return { kind: 'rows', keys: [[id]], parents: [], isList: false };
  }
  const lists = columns.filter(({ reading }) => reading.isList);
  const isList = lists.length > 0;
  const isOptional = check.options.optional === true;
  const count = Math.max(...columns.map(({ reading }) => reading.values.length));
  if (isOptional && count <= MOST_IDS && columns.every(({ reading }) => hasNoId(reading)))
    return { kind: 'none', isList };

  for (const { source, reading } of columns) {
    // Two separate lists could be meant pairwise or crosswise. Fields of one list's items can only be pairs.
    const isPairable = lists.length < 2 || (source.text.includes(EACH) && reading.values.length === count);
    assertSize(reading, source, !source.isScalar && !rules.wantsOneRow && isPairable);
  }
  const valueAt = ({ values, isList: many }: Reading, row: number): unknown => values[many ? row : 0];
  const keys: ParsedId[][] = [];
  for (let row = 0; row < count; row++) {
    if (isOptional && columns.every(({ reading }) => valueAt(reading, row) === undefined)) continue;
    keys.push(
      columns.map(({ source, reading }, index) =>
        parseValue(valueAt(reading, row), rules.lookup.key[index], source, rules),
      ),
    );
  }
  const parents = check.parents.map((source, index) => {
    const reading = read(source);
    assertSize(reading, source, false);
    return parseValue(reading.values[0], rules.lookup.parents[index], source, rules);
  });
  const isPossible = (ids: readonly ParsedId[]): boolean => ids.every(({ kind }) => kind === 'valid');
  if (!isPossible(parents) || !keys.every(isPossible)) return { kind: 'impossible' };
  return { kind: 'rows', keys: keys as ValidId[][], parents: parents as ValidId[], isList };
}

/** Parses the ids before any query, since a database may read `1abc` or `1e1` as another row's id. */
export function requestedRows(
  check: ResolvedCheck,
  rules: ParseRules,
  read: (source: IdSource) => Reading,
): RequestedRows {
  try {
    return parseRows(check, rules, read);
  } catch (error) {
    if (error instanceof Malformed) return { kind: 'malformed', message: error.message };
    throw error;
  }
}
