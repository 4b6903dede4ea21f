// In `afterUpdate`, `before.amount` is known before the query, as the caller's id is. So it becomes a call of a
// function that gives the old value, and neither back end needs to know more of it.
import type { EntityMetadata } from 'typeorm';
import type { Access } from '../../authentication/context/security-store.js';
import { ExpressionError } from '../../expression/expression-error.js';
import { mapChildren, type Node } from '../../expression/parse/syntax-tree.js';
import { suggestion } from '../../support/nearest-name.js';
import type { RuleContext } from '../../support/rule-context.js';
import type { ColumnMetadata } from '../schema/column-type.js';
import { pathOf } from '../schema/members.js';

/** No rule can spell this name, so it hides none of the application's functions. */
const FUNCTION = 'before.';

/** A row's old values as rules see them, by the column's name in the database. */
export type OldValues = ReadonlyMap<string, unknown>;

export type AccessWithBefore = Access & { readonly before?: OldValues };

export const BEFORE_FUNCTION = {
  [FUNCTION]: ({ args: [values] }: RuleContext, name: string): unknown =>
    (values as OldValues | undefined)?.get(name),
};

/** The names after `before`, if the node is such a chain. */
function namesAfterBefore(node: Node): string[] | undefined {
  if (node.kind === 'name') return node.name === 'before' ? [] : undefined;
  const names = node.kind === 'property' ? namesAfterBefore(node.object) : undefined;
  return names && node.kind === 'property' ? [...names, node.name] : undefined;
}

/** Replaces each `before.column` in the tree, and adds the column to `found`. */
export function withOldValues(
  tree: Node,
  text: string,
  metadata: EntityMetadata,
  found: Set<ColumnMetadata>,
): Node {
  const stored = metadata.columns.filter(({ isVirtualProperty }) => !isVirtualProperty);
  const pathsOf = (column: ColumnMetadata): string[] => [
    column.propertyPath,
    ...(column.isVirtual ? [] : [pathOf(column)]),
  ];
  const replace = (node: Node): Node => {
    const path = namesAfterBefore(node)?.join('.');
    const column = stored.find((it) => path !== undefined && pathsOf(it).includes(path));
    const { start, end } = node;
    if (column) {
      found.add(column);
      return {
        kind: 'function',
        name: FUNCTION,
        args: [{ kind: 'literal', value: column.databaseName, start, end }],
        start,
        end,
      };
    }
    const paths = stored.flatMap(pathsOf);
    if (path === undefined || paths.some((it) => path.startsWith(`${it}.`)))
      return mapChildren(node, replace);
    const key = paths.find((it) => it.startsWith(`${path}.`));
    const hint = key ? `Use before.${key}.` : suggestion(path, paths) || 'Name one of them.';
    throw new ExpressionError(
      `reads before${path && `.${path}`}, but before has only the row's own columns.`,
      text,
      node,
      hint,
    );
  };
  return replace(tree);
}

/** Inside a selection, `before` may be a property of the element. */
export function refuseBefore(node: Node, text: string): Node {
  if (node.kind === 'name' && node.name === 'before')
    throw new ExpressionError(
      'reads before, which only afterUpdate has.',
      text,
      node,
      'Here, this is the row as it was.',
    );
  const opensElement = node.kind === 'selection' || node.kind === 'projection';
  return mapChildren(node, (child) =>
    opensElement && child !== node.object ? child : refuseBefore(child, text),
  );
}
