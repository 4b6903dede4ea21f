import type { EntityMetadata } from 'typeorm';
import type { ExpressionMap, Selection } from '../typeorm/internals.js';

/** The select list of an entity's whole row, and all that it depends on. */
interface WholeRow {
  readonly alias: string;
  readonly queryEntity: boolean;
  readonly disableEscaping: boolean;
  readonly areSelected: readonly boolean[];
  readonly selections: Selection[];
}

const latest = new WeakMap<EntityMetadata, WholeRow>();

/**
 * The selections for an alias. Most queries select an entity whole and under one alias, so the last such list is kept.
 * A virtual column's SQL comes from a function of the application's, which is asked each time.
 */
export function columnSelections(
  { selects, queryEntity, disableEscaping }: ExpressionMap,
  alias: string,
  metadata: EntityMetadata,
  build: () => Selection[],
): Selection[] {
  if (selects.length !== 1 || selects[0]?.selection !== alias) return build();
  const { columns } = metadata;
  const known = latest.get(metadata);
  const fits =
    known?.alias === alias &&
    known.queryEntity === queryEntity &&
    known.disableEscaping === disableEscaping &&
    columns.every(({ isSelect }, index) => isSelect === known.areSelected[index]);
  if (fits) return known.selections;
  const selections = build();
  if (!columns.some(({ query }) => query))
    latest.set(metadata, {
      alias,
      queryEntity,
      disableEscaping,
      areSelected: columns.map((it) => it.isSelect),
      selections,
    });
  return selections;
}
