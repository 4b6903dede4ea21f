import type { ColumnType, RelationMetadata } from '../../schema/column-type.js';
import { and, type Condition, countOf, every, given, or, unless } from '../../conditions/condition.js';
import { dialectOf } from '../../schema/dialect.js';
import { follow, listsDeletedRow, type Table } from '../../conditions/tables.js';
import { compare } from './comparison.js';
import { NEVER, type Row } from './rows.js';
import { branch, type Context, NULL, pick, type Term, type Test, type Value, type Wanted } from './terms.js';

/** A to-many relation, narrowed by selections and perhaps then projected. */
export interface Collection {
  readonly row: Row;
  readonly relation: RelationMetadata;
  /** Every step since `row` is written with `?.`, so that a null row makes the whole null and not unknown. */
  readonly safe: boolean;
  readonly selections: readonly Test[];
  readonly projection?: Value;
  /** In `shared`, a soft-deleted element is unknown, and so cannot make the list count as empty or shorter. */
  readonly isDeletedUnknown: boolean;
}

type OnElement = (element: Context) => Condition;

/** The collection of one row. */
class Elements {
  constructor(
    private readonly collection: Collection,
    private readonly context: Context,
    private readonly table: Table,
  ) {}

  /** Some element passes the first `depth` selections, and `then`. */
  some(then: OnElement, depth = this.collection.selections.length): Condition {
    const { relation, selections } = this.collection;
    return follow(relation, this.table, (table) => {
      const element: Context = { binding: this.context.binding, element: table };
      const isSelected = every(selections.slice(0, depth), (selection) => selection.holds(element, true));
      return given(isSelected, () => then(element));
    });
  }

  /** `holds` is false for every such element, and unknown for none. */
  none(holds: (element: Context, wanted: Wanted) => Condition, depth?: number): Condition {
    const isNotFalse: OnElement = (element) =>
      holds(element, 'either') === true ? holds(element, true) : unless(holds(element, false));
    return and(unless(this.some(isNotFalse, depth)), this.isComplete());
  }

  /** The list lacks no soft-deleted element that counts as unknown. */
  isComplete(): Condition {
    const { relation, isDeletedUnknown } = this.collection;
    return !isDeletedUnknown || unless(listsDeletedRow(relation, this.table));
  }

  /** No element is unknown in the first `depth` selections, or in the projection. One would make the whole unknown. */
  areKnown(depth = this.collection.selections.length): Condition {
    const { selections, projection } = this.collection;
    return and(
      ...selections
        .slice(0, depth)
        .map((selection, index) =>
          unless(this.some((element) => unless(selection.holds(element, 'either')), index)),
        ),
      !projection || unless(this.some((element) => unless(projection.where(element, () => true)))),
    );
  }
}

function overElements(
  collection: Collection,
  { cases, size, types }: Omit<Value, 'where'>,
  build: (elements: Elements, context: Context, then: (term: Term) => Condition) => Condition,
): Value {
  const { row, safe, selections, projection } = collection;
  const inner = selections.reduce(
    (sum, selection) => sum + selection.size,
    projection ? projection.size + projection.cases : 1,
  );
  return {
    types,
    cases: cases + row.cases,
    size: size * inner * (selections.length + 4),
    where: (context, then) =>
      row.where(
        context,
        (table) => build(new Elements(collection, context, table), context, then),
        safe ? () => then(NULL) : NEVER,
      ),
  };
}

/** `.empty` and `.size() > 0`. On the last selection, one certain match settles them. */
export function emptiness(collection: Collection, whenEmpty: boolean): Value {
  const last = collection.projection ? undefined : collection.selections.at(-1);
  const depth = collection.selections.length - (last ? 1 : 0);
  const passes = (element: Context, wanted: Wanted): Condition =>
    last?.holds(element, wanted) ?? wanted !== false;
  return overElements(collection, { cases: 2, size: 1, types: [] }, (elements, _context, then) => {
    const holds = (wanted: Wanted): Condition =>
      anyPasses(elements, passes, wanted === 'either' ? wanted : wanted !== whenEmpty, depth);
    return given(elements.areKnown(depth), () => branch(holds, then));
  });
}

function anyPasses(
  elements: Elements,
  passes: (element: Context, wanted: Wanted) => Condition,
  wanted: Wanted,
  depth?: number,
): Condition {
  if (wanted === false) return elements.none(passes, depth);
  const isFound = elements.some((element) => passes(element, true), depth);
  if (wanted === true) return isFound;
  const isInDoubt = or(
    elements.some((element) => unless(passes(element, 'either')), depth),
    unless(elements.isComplete()),
  );
  return unless(and(isInDoubt, unless(isFound)));
}

export function sizeOf(collection: Collection): Value {
  const type: ColumnType = {
    ...{ dialect: dialectOf(collection.relation.entityMetadata), kind: 'integer', name: 'integer' },
    ...{ min: 0n, max: 2n ** 63n - 1n, precision: undefined, members: [] },
    ...{ looseText: false, uuidAsText: false, charset: undefined, transformer: undefined },
  };
  return overElements(collection, { cases: 1, size: 1, types: [type] }, (elements, _context, then) => {
    const selected = elements.some(() => true);
    const isCounted = typeof selected === 'object' && selected.kind === 'exists';
    return given(and(elements.areKnown(), elements.isComplete()), () =>
      then(isCounted ? { type, sql: countOf(selected) } : { value: 0 }),
    );
  });
}

/** `.![value].contains(item)`. */
export function containment(collection: Collection, projection: Value, item: Value): Value {
  const cost = { cases: 2 * item.cases, size: item.size + item.cases, types: [] };
  return overElements(collection, cost, (elements, context, then) =>
    item.where(context, (sought) => {
      if (!sought.sql && sought.value === undefined) return false;
      const passes = (element: Context, wanted: Wanted): Condition =>
        projection.where(element, (term) => pick(compare('==', term, sought), wanted));
      return given(elements.areKnown(), () => branch((wanted) => anyPasses(elements, passes, wanted), then));
    }),
  );
}
