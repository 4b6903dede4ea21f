import { ExpressionError } from '../../expression/expression-error.js';
import { PERMISSION_CONSTANTS } from '../../expression/parse/spring-words.js';
import { childrenOf, type Node } from '../../expression/parse/syntax-tree.js';
import { emptinessTest, isTextLiteral } from '../../expression/parse/tree-shapes.js';
import type { RelationMetadata } from '../schema/column-type.js';
import { actionAmong, EntityPermissions } from '../entity-permissions.js';
import type { HierarchyPolicy, PolicyFinder } from '../entity/hierarchy-policy.js';
import type { RuleAnalysis } from './analysis.js';

/** A call such as `hasPermission(this.project, 'update')`, which hands the question to a related row's policy. */
export interface Delegation {
  readonly target: HierarchyPolicy;
  readonly action: string;
  /** The call's first argument. */
  readonly subject: Node;
  /** The relations that lead from the judged row to the related one. */
  readonly relations: readonly RelationMetadata[];
  /** The call as it is written. */
  readonly text: string;
}

function actionIn(node: Node, analysis: RuleAnalysis): string | undefined {
  if (isTextLiteral(node)) return node.value;
  return node.kind === 'name' && analysis.isRowFree(node) ? PERMISSION_CONSTANTS.get(node.name) : undefined;
}

/** A rule's delegations, by their nodes. It throws `ExpressionError` for a call that no policy can answer. */
export function delegationsIn(analysis: RuleAnalysis, findPolicy: PolicyFinder): Map<Node, Delegation> {
  const delegations = new Map<Node, Delegation>();
  // With a permissionEvaluator, the answer is the application's and not a policy's.
  if (!(analysis.environment.permissions instanceof EntityPermissions)) return delegations;
  for (const [node, { subject, permission, shape }] of analysis.permissionCalls) {
    const asked = actionIn(permission, analysis);
    if (asked === undefined) continue;
    const { name } = shape.metadata;
    const target = findPolicy(shape.metadata);
    const fail = (problem: string, fix: string): ExpressionError =>
      new ExpressionError(`asks for '${asked}' on ${name}, which has ${problem}.`, analysis.text, node, fix);
    if (target === undefined) throw fail('no policy', `Give ${name} one with @Owned.`);
    const actions = [...(target.own.declaration?.rules.keys() ?? [])];
    const action = actionAmong(actions, asked);
    const ofSubclasses = target.branches.flatMap(({ policy }) => [
      ...(policy.declaration?.rules.keys() ?? []),
    ]);
    if (action === undefined && actionAmong([...new Set(ofSubclasses)], asked) === undefined)
      throw fail('no rule for that action', `Use ${actions.join(', ')}, or add it to the rules of ${name}.`);
    // These are judged in memory: `create` is asked of an object, and so is an action that only a subclass has.
    if (action === undefined || action === 'create') continue;
    const relations = analysis.shape.chainTo(shape) ?? [];
    const text = analysis.text.slice(node.start, node.end);
    delegations.set(node, { target, action, subject, relations, text });
  }
  return delegations;
}

/**
 * How many of the counted calls may have to be true at once for `node` to have the wanted value: 1 for `a or b`, and
 * 2 for `a and b`. It is `Infinity` where one may have to be false, as in `!a`. SQL can recurse only where it is 1.
 */
export function callsNeeded(
  node: Node,
  isCounted: (node: Node) => boolean,
  wanted: boolean | 'either' = true,
): number {
  const within = (child: Node, value = wanted): number => callsNeeded(child, isCounted, value);
  const sum = (counts: readonly number[]): number => counts.reduce((total, count) => total + count, 0);
  if (isCounted(node)) return wanted === true ? 1 : Infinity;
  if (wanted !== 'either') {
    if (node.kind === 'not') return within(node.operand, !wanted);
    if (node.kind === 'and' || node.kind === 'or') {
      const counts = node.operands.map((operand) => within(operand));
      return wanted === (node.kind === 'and') ? sum(counts) : Math.max(...counts);
    }
    if (node.kind === 'conditional')
      return within(node.test, 'either') + Math.max(within(node.whenTrue), within(node.whenFalse));
    const isQuestion = node.kind === 'compare' || node.kind === 'property' || node.kind === 'method';
    const question = isQuestion ? emptinessTest(node) : undefined;
    if (question?.collection.kind === 'selection') {
      const { object, test } = question.collection;
      return within(object, 'either') + within(test, wanted !== question.whenEmpty);
    }
  }
  return sum(childrenOf(node).map((child) => within(child, 'either')));
}
