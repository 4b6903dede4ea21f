import { childrenOf, type Node } from '../../expression/parse/syntax-tree.js';
import type { ColumnMetadata, RelationMetadata } from '../schema/column-type.js';
import type { ColumnRead, RuleAnalysis } from './analysis.js';

/** A place where a policy looks for the caller, as in `this.team.members.?[id == principal.id]`. */
export interface CallerComparison {
  /** The relations that lead from the judged row to the column. */
  readonly relations: readonly RelationMetadata[];
  readonly column: ColumnMetadata;
  /** The expression for what is sought there. It is absent where the test is one of order, such as `<`. */
  readonly sought: string | undefined;
}

/** A provider or a custom function may ask who is calling, so only literals, types and variables are constant. */
function mayDependOnCaller(node: Node): boolean {
  if (node.kind === 'variable') return node.name === 'root' || node.name === 'this';
  return ['name', 'function', 'provider'].includes(node.kind) || childrenOf(node).some(mayDependOnCaller);
}

/** The columns that a node's value comes from. Those that only pick elements are not among them. */
function columnsIn(node: Node, analysis: RuleAnalysis): ColumnRead[] {
  const children = node.kind === 'selection' ? [node.object] : childrenOf(node);
  return [...(analysis.columns.get(node) ?? []), ...children.flatMap((child) => columnsIn(child, analysis))];
}

function comparisonsAt(node: Node, analysis: RuleAnalysis): CallerComparison[] {
  if (!['compare', 'between', 'method', 'function'].includes(node.kind)) return [];
  const isOrder =
    node.kind === 'between' || (node.kind === 'compare' && !['==', '!='].includes(node.operator));
  return childrenOf(node)
    .filter(
      (operand) => operand.kind !== 'provider' && analysis.isRowFree(operand) && mayDependOnCaller(operand),
    )
    .flatMap(({ start, end }) =>
      columnsIn(node, analysis).map(({ shape, column }) => ({
        relations: analysis.shape.chainTo(shape) ?? [],
        column,
        sought: isOrder ? undefined : analysis.text.slice(start, end),
      })),
    );
}

export function callerComparisonsIn(analysis: RuleAnalysis, node = analysis.tree): CallerComparison[] {
  return [
    ...comparisonsAt(node, analysis),
    ...childrenOf(node).flatMap((child) => callerComparisonsIn(analysis, child)),
  ];
}
