import type { FindOptionsRelations, ObjectLiteral } from 'typeorm';
import type { Access } from '../../authentication/context/security-store.js';

/** An id as read from outside. */
export type ParsedId =
  /** `text` is canonical: two spellings of one id give the same text. */
  | { readonly kind: 'valid'; readonly text: string; readonly value: unknown }
  /** Well formed, but no row can have it, such as an integer beyond the column's range. */
  | { readonly kind: 'impossible' }
  /** `expected` ends the sentence "The id must be …". */
  | { readonly kind: 'malformed'; readonly expected: string };

export type ValidId = ParsedId & { readonly kind: 'valid' };

export interface KeyPart {
  /** The property path on the entity. */
  readonly property: string;
  parse(raw: unknown): ParsedId;
  /** This part's value on an entity object. */
  valueOn(row: object): unknown;
}

export interface LookupOptions {
  readonly action: string;
  /** The properties that identify a row: the whole primary key (the default) or a whole unique key. */
  readonly by?: readonly string[];
  /** Relations or columns, or paths to them, that must point at a given parent. */
  readonly parents?: readonly string[];
  /** Whether the rows are wanted, or only the verdicts. */
  readonly load: boolean;
  readonly relations?: FindOptionsRelations<ObjectLiteral> | readonly string[];
  readonly withDeleted?: boolean;
}

export type RowOutcome =
  | { readonly verdict: 'granted'; readonly row: object | undefined }
  | { readonly verdict: 'denied'; readonly reason: string }
  | { readonly verdict: 'missing' };

/** A by-id check, prepared at start-up. */
export interface RowLookup {
  /** In the order of `by`, or of the primary key. */
  readonly key: readonly KeyPart[];
  /** In the order of the `parents` option. */
  readonly parents: readonly KeyPart[];
  /** The action's rule, for logs and the audit. */
  readonly rule: string;
  /** One outcome for each key, in order, from one query. It reports no decision and throws no denial. */
  check(
    access: Access,
    keys: readonly (readonly ValidId[])[],
    parents: readonly ValidId[],
  ): Promise<RowOutcome[]>;
}
