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
export const PLACEHOLDERS = /\{\{scope\|([\da-f]*)\}\}/g;

/** In an UPDATE or DELETE, this stands for the rows that it may touch, which are known only when it is sent. */
export const ROWS_PLACEHOLDER = `${PLACEHOLDER_START}rows}}`;

const MOST_KEPT = 1000;
/** With `among`, a placeholder grows with the number of rows that a write names. */
const LONGEST_KEPT = 2000;

// A placeholder is written in hexadecimal, so that TypeORM finds no property or parameter name in it.
const encoded = boundedCache(
  MOST_KEPT,
  (json) => `${PLACEHOLDER_START}${Buffer.from(json).toString('hex')}}}`,
  LONGEST_KEPT,
);
const write = (placeholder: Placeholder): string => encoded(JSON.stringify(placeholder));

export function rulePlaceholder(metadata: EntityMetadata, action: string, use: RuleUse): string {
  const entity = dataSourceOf(metadata).entityMetadatas.indexOf(metadata);
  return write({ kind: 'rule', entity, table: metadata.tablePath, action, ...use });
}

export function valuePlaceholder(expression: string): string {
  return write({ kind: 'value', expression });
}

export const readPlaceholder = boundedCache(
  MOST_KEPT,
  (body) => JSON.parse(Buffer.from(body, 'hex').toString()) as Placeholder,
  LONGEST_KEPT,
);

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
