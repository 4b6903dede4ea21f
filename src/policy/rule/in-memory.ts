import { Compilation } from '../../expression/compile/compilation.js';
import { compileJunction, notBoolean } from '../../expression/compile/logic.js';
import { compileRootName } from '../../expression/compile/names.js';
import { compileNode } from '../../expression/compile/node.js';
import { whenAbsent } from '../../expression/compile/steps.js';
import type { Verdict } from '../../expression/environment.js';
import { type Evaluator, withValue } from '../../expression/evaluate/evaluator.js';
import type { Node } from '../../expression/parse/syntax-tree.js';
import { Unknown } from '../../expression/values/unknown.js';
import { isAbsent } from '../../expression/values/values.js';
import { andThen, type MaybePromise } from '../../support/maybe-promise.js';
import type { EvaluationContext } from '../../support/rule-context.js';
import type { ColumnMetadata, RelationMetadata } from '../schema/column-type.js';
import { isSoftDeleted, isToMany } from '../schema/members.js';
import type { RuleAnalysis, Step } from './analysis.js';
import { ruleValueOf } from './column-values.js';

export interface RowScope extends EvaluationContext {
  readonly isOwner: boolean;
  /** The row was asked for `withDeleted`, so the soft-deleted parents that are loaded on it count. */
  readonly withDeleted: boolean;
}

type Holder = Readonly<Record<string, unknown>>;

// These are unknown and not null: `this.parent == null` must not hold just because a query left the parent out.
const NOT_LOADED = new Unknown('it is not loaded, or not stored yet');
const SOFT_DELETED = new Unknown('it is soft-deleted');

/** True for a column or relation that belongs to another class of the row's single-table hierarchy. */
function isOtherClasses(member: ColumnMetadata | RelationMetadata, holder: Holder): boolean {
  const { entityMetadata, embeddedMetadata, target } = member;
  return Boolean(
    entityMetadata.discriminatorColumn &&
    !embeddedMetadata &&
    typeof target === 'function' &&
    !(holder instanceof target),
  );
}

function readColumn(column: ColumnMetadata, holder: Holder): unknown {
  const value = holder[column.propertyName];
  if (value === undefined && !column.transformer && !isOtherClasses(column, holder)) return NOT_LOADED;
  return ruleValueOf(column, value);
}

function readRelation(
  relation: RelationMetadata,
  holder: Holder,
  { withDeleted }: RowScope,
  isDeletedUnknown: boolean,
): unknown {
  // Reading a lazy relation's own property would send a query.
  const value = holder[relation.isLazy ? `__${relation.propertyName}__` : relation.propertyName];
  if (value === undefined && isOtherClasses(relation, holder)) return isToMany(relation) ? [] : null;
  if (typeof value !== 'object' || isToMany(relation) !== Array.isArray(value)) return NOT_LOADED;
  const isLive = (row: object | null): boolean =>
    row !== null && !isSoftDeleted(relation.inverseEntityMetadata, row);
  if (isDeletedUnknown && value !== null && ![value].flat().every(isLive)) return SOFT_DELETED;
  if (Array.isArray(value)) return value.filter(isLive);
  return withDeleted || isLive(value) ? value : null;
}

function compileStep(
  node: Node,
  { object, safe, member }: Step,
  compilation: Compilation,
  isDeletedUnknown: boolean,
): Evaluator {
  if (member.kind === 'embedded') return compileNode(node, compilation);
  const holder: Evaluator = object ? compilation.compile(object) : (_scope, element) => element?.value;
  const absent = whenAbsent({ ...node, object: object ?? node, safe }, compilation);
  return withValue(holder, (value, scope) => {
    if (isAbsent(value)) return absent;
    const read =
      member.kind === 'column'
        ? readColumn(member.column, value as Holder)
        : readRelation(member.relation, value as Holder, scope as RowScope, isDeletedUnknown);
    return compilation.locate(read, node);
  });
}

/** The expression engine's closures, with columns and relations read as the SQL back end sees them. */
export function compileForMemory(analysis: RuleAnalysis): (scope: RowScope) => MaybePromise<Verdict> {
  const { tree, text, environment, steps, ownerTests, words } = analysis;
  const compilation: Compilation = new Compilation(text, environment, {}, (node) => {
    if (ownerTests.has(node)) return (scope) => (scope as RowScope).isOwner;
    if (node.kind === 'name' && words.has(node)) return compileRootName(node.name, node, compilation);
    const call = analysis.permissionCalls.get(node);
    if (call && analysis.shape.chainTo(call.shape)?.every(({ isWithJoinColumn }) => isWithJoinColumn)) {
      const ask = compileNode(node, compilation);
      return (scope, element) =>
        ask({ ...scope, asksWithDeleted: (scope as RowScope).withDeleted } as EvaluationContext, element);
    }
    const step = steps.get(node);
    return step
      ? compileStep(node, step, compilation, analysis.isDeletedUnknown)
      : compileNode(node, compilation);
  });
  const isFalse = (node: Node): Unknown => new Unknown(`${compilation.source(node)} is false`);
  const evaluate = compileJunction('and', tree.kind === 'and' ? tree.operands : [tree], compilation, isFalse);
  const explain = notBoolean(tree, compilation);
  return (scope) => andThen(evaluate(scope), (value) => value === true || explain(value).reason);
}
