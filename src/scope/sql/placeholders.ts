import type { EntityMetadata } from 'typeorm';
import { dataSourceOf } from '../../policy/schema/data-sources.js';
import type { ExtraRule } from '../../policy/declaration/declaration.js';
import { boundedCache } from '../../support/bounded-cache.js';
import type { Lock } from './locks.js';

// A scoped builder first writes its SQL as a template, with a placeholder wherever something depends on the caller. A
// placeholder is not valid SQL, so a template that reaches a database unfilled fails.

export type Action = 'read' | 'create' | 'update' | 'delete' | 'transfer' | ExtraRule;

/** How a rule is written into a statement. */
export interface RuleUse {
  /** The escaped alias or table name that the row's columns are prefixed with. */
  readonly qualifier: string;
  /** How to lock the related rows that the rule reads. */
  readonly lock?: Lock;
  readonly withDeleted?: boolean;
  /** The statement changes the entity's table. */
  readonly isChange?: boolean;
  /** A condition on the entity's table that picks the few rows which matter. A recursive rule starts from those. */
  readonly among?: string;
  /** The statement is a page of the entity's rows. */
  readonly isPage?: boolean;
}

export type Placeholder =
  | (RuleUse & {
      readonly kind: 'rule';
      readonly entity: number;
      readonly table: string;
      readonly action: string;
    })
  | { readonly kind: 'value'; readonly expression: string };

export const PLACEHOLDER_START = '{{scope|';
const PLACEHOLDERS = /\{\{scope\|([\da-f]*)\}\}/g;

/** In an UPDATE or DELETE, this stands for the rows that it may touch, which are known only when it is sent. */
export const ROWS_PLACEHOLDER = `${PLACEHOLDER_START}rows}}`;

const MOST_KEPT = 1000;
/** With `among`, a placeholder grows with the number of rows that a write names. */
const LONGEST_KEPT = 2000;

/** A placeholder is written in hexadecimal, so that TypeORM finds no property or parameter name in it. */
const write = (placeholder: Placeholder): string =>
  `${PLACEHOLDER_START}${Buffer.from(JSON.stringify(placeholder)).toString('hex')}}}`;

const MOST_USES = 32;
const usesOfRules = new WeakMap<
  EntityMetadata,
  { table: string; action: string; use: RuleUse; text: string }[]
>();

const isSameUse = (one: RuleUse, other: RuleUse): boolean =>
  one.qualifier === other.qualifier &&
  one.lock === other.lock &&
  one.withDeleted === other.withDeleted &&
  one.isChange === other.isChange &&
  one.isPage === other.isPage &&
  one.among === other.among;

/** An application uses an entity's rules in the same few ways again and again, so their placeholders are kept. */
export function rulePlaceholder(metadata: EntityMetadata, action: string, use: RuleUse): string {
  const uses = usesOfRules.get(metadata) ?? [];
  const table = metadata.tablePath;
  for (const known of uses)
    if (known.table === table && known.action === action && isSameUse(known.use, use)) return known.text;
  const entity = dataSourceOf(metadata).entityMetadatas.indexOf(metadata);
  const text = write({ kind: 'rule', entity, table, action, ...use });
  if (text.length < LONGEST_KEPT)
    usesOfRules.set(metadata, [{ table, action, use, text }, ...uses.slice(0, MOST_USES)]);
  return text;
}

export function valuePlaceholder(expression: string): string {
  return write({ kind: 'value', expression });
}

/** One placeholder of a template, with its text and its place there. */
export interface Gap {
  readonly body: string;
  readonly placeholder: Placeholder;
  readonly start: number;
  readonly end: number;
}

const readPlaceholder = boundedCache(
  MOST_KEPT,
  (body) => JSON.parse(Buffer.from(body, 'hex').toString()) as Placeholder,
  LONGEST_KEPT,
);

export function gapsIn(template: string): Gap[] {
  const gaps: Gap[] = [];
  PLACEHOLDERS.lastIndex = 0;
  for (let match; (match = PLACEHOLDERS.exec(template));) {
    const body = match[1] ?? '';
    gaps.push({ body, placeholder: readPlaceholder(body), start: match.index, end: PLACEHOLDERS.lastIndex });
  }
  return gaps;
}

export function withGapsFilled(template: string, gaps: readonly Gap[], fill: (gap: Gap) => string): string {
  let result = '';
  let copied = 0;
  for (const gap of gaps) {
    result += template.slice(copied, gap.start) + fill(gap);
    copied = gap.end;
  }
  return result + template.slice(copied);
}

// The text of `getQuery()` must work in a plain builder, so its placeholders are filled in. Comments around each
// filling keep the placeholder, so that a scoped builder can turn the text back into a template and fill it anew.
const FILLED_PLACEHOLDERS = /\/\*scope ([\da-f]+)\*\/[^]*?\/\*end \1\*\//g;

export function filledPlaceholder(body: string, sql: string): string {
  return `/*scope ${body}*/ ${sql} /*end ${body}*/`;
}

/** Puts the placeholders back into SQL that a scoped builder's `getQuery()` has given. */
export function asTemplate(sql: string): string {
  return sql.includes('/*scope ') ? sql.replace(FILLED_PLACEHOLDERS, `${PLACEHOLDER_START}$1}}`) : sql;
}
