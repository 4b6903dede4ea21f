import type { EntityMetadata } from 'typeorm';
import { boundedCache } from '../../support/bounded-cache.js';
import type { ExpressionMap } from '../typeorm/internals.js';

/** A builder's SQL with its property names replaced, and all but the text that this depends on. */
interface Finished {
  readonly sql: string;
  readonly aliases: readonly (readonly [name: string, metadata: EntityMetadata | undefined])[];
  readonly prefixesAliases: boolean;
  readonly disableEscaping: boolean;
}

const MOST_KEPT = 500;
const LONGEST_KEPT = 8000;

const entityOf = (alias: ExpressionMap['aliases'][number]): EntityMetadata | undefined =>
  alias.hasMetadata ? alias.metadata : undefined;

function isFor(known: Finished, map: ExpressionMap): boolean {
  return (
    known.prefixesAliases === map.aliasNamePrefixingEnabled &&
    known.disableEscaping === map.disableEscaping &&
    known.aliases.length === map.aliases.length &&
    map.aliases.every(
      (alias, at) => known.aliases[at]?.[0] === alias.name && known.aliases[at][1] === entityOf(alias),
    )
  );
}

/**
 * Remembers the last step in writing a statement: TypeORM's replacing of property names, and the scope's check of the
 * result. An application sends the same few texts again and again, and this step takes the longest.
 */
export class FinishedTexts {
  private readonly slotFor = boundedCache(MOST_KEPT, (): { known?: Finished } => ({}), LONGEST_KEPT);

  of(text: string, map: ExpressionMap, finish: () => string): string {
    const slot = this.slotFor(text);
    if (slot.known === undefined || !isFor(slot.known, map)) {
      slot.known = {
        sql: finish(),
        aliases: map.aliases.map((alias) => [alias.name, entityOf(alias)]),
        prefixesAliases: map.aliasNamePrefixingEnabled,
        disableEscaping: map.disableEscaping,
      };
    }
    return slot.known.sql;
  }
}
