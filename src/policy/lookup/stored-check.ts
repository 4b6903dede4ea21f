import type { EntityMetadata } from 'typeorm';
import type { Policies } from '../policies.js';
import type { Key } from '../conditions/row-key.js';
import type { KeyPart, ParsedId, RowLookup } from './row-lookup.contract.js';

export type ParsedKey = { readonly kind: 'valid'; readonly key: Key } | Exclude<ParsedId, { kind: 'valid' }>;

function parseParts(parts: readonly KeyPart[], valueOf: (part: KeyPart) => unknown): ParsedKey {
  const ids = parts.map((part) => part.parse(valueOf(part)));
  if (ids.every((id) => id.kind === 'valid')) return { kind: 'valid', key: ids };
  return ids.find((id) => id.kind === 'malformed') ?? { kind: 'impossible' };
}

export function keyOfObject({ key }: RowLookup, row: object): ParsedKey {
  return parseParts(key, (part) => part.valueOn(row));
}

/** A composite key is given as an object with a property for each part. */
export function keyOfId({ key }: RowLookup, id: unknown): ParsedKey {
  if (key.length === 1) return parseParts(key, () => id);
  if (typeof id === 'object' && id !== null) return parseParts(key, (part) => part.valueOn(id));
  return {
    kind: 'malformed',
    expected: `an object with ${key.map(({ property }) => property).join(' and ')}`,
  };
}

/** The entity that an object is an instance of. A plain object is an instance of none. */
export function entityOf({ settings }: Policies, row: unknown): EntityMetadata | undefined {
  if (typeof row !== 'object' || row === null) return undefined;
  const dataSources = [...settings.dataSources.all().values()];
  let prototype = Object.getPrototypeOf(row) as object | null;
  for (; prototype !== null; prototype = Object.getPrototypeOf(prototype) as object | null) {
    const type = prototype.constructor;
    if (dataSources.some((dataSource) => dataSource.hasMetadata(type)))
      return settings.dataSources.metadataOf(type);
  }
  return undefined;
}
