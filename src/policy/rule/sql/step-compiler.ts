import { readProperty } from '../../../expression/values/properties.js';
import { PATTERN_METHODS } from '../../../expression/values/string-methods.js';
import type { ComparisonOperator, Node, NodeOf } from '../../../expression/parse/syntax-tree.js';
import { emptinessTest } from '../../../expression/parse/tree-shapes.js';
import { isUnknown } from '../../../expression/values/unknown.js';
import { isAbsent } from '../../../expression/values/values.js';
import type { ColumnType } from '../../schema/column-type.js';
import type { Condition } from '../../conditions/condition.js';
import { isToMany } from '../../schema/members.js';
import type { RuleAnalysis } from '../analysis.js';
import { type Collection, containment, emptiness, sizeOf } from './collections.js';
import { canCompare, isAmong } from './comparison.js';
import { equalsAny } from './equality.js';
import { testAsValue, testOn } from './logic.js';
import { methodCall, SQL_METHODS } from './methods.js';
import { ELEMENT, relatedRow, type Row, THIS_ROW } from './rows.js';
import {
  branch,
  type Context,
  costOfAll,
  NULL,
  pick,
  type Term,
  type Test,
  type Value,
  whereAll,
} from './terms.js';

const MEMBERSHIP = ['contains', 'includes', 'has'];

export class Inexpressible extends Error {}

type Accepts = (left: ColumnType | undefined, right: ColumnType | undefined) => boolean;
type Then = (term: Term) => Condition;

const isPlainText = ({ kind, transformer }: ColumnType): boolean => kind === 'text' && !transformer;
const isSize = (node: NodeOf<'property' | 'method'>): boolean =>
  node.kind === 'method'
    ? node.name === 'size' && node.args.length === 0
    : ['size', 'length'].includes(node.name);

/** The half of the SQL compiler that takes what follows a dot: relations, selections and method calls. */
export abstract class StepCompiler {
  constructor(protected readonly analysis: RuleAnalysis) {}

  abstract test(node: Node): Test;
  abstract value(node: Node): Value;

  protected refuse(node: Node, why = 'SQL has no faithful form of it'): never {
    throw new Inexpressible(
      `${this.analysis.text.slice(node.start, node.end)} needs the row in memory: ${why}.`,
    );
  }

  protected check(node: Node, left: Value, right: Value, accepts: Accepts): void {
    const typesOf = ({ types }: Value): readonly (ColumnType | undefined)[] =>
      types.length > 0 ? types : [undefined];
    if (typesOf(left).every((first) => typesOf(right).every((second) => accepts(first, second)))) return;
    const names = [...left.types, ...right.types].map(({ name, transformer }) =>
      transformer ? `transformed ${name}` : name,
    );
    this.refuse(node, `SQL would not agree on this for ${[...new Set(names)].join(' and ')}`);
  }

  protected checkComparison(node: Node, operator: ComparisonOperator, left: Value, right: Value): void {
    this.check(node, left, right, (first, second) => canCompare(operator, first, second));
  }

  /** `undefined` stands for the element of a selection. */
  protected row(node: Node | undefined): Row {
    if (node === undefined || (node.kind === 'variable' && node.name === 'this')) return ELEMENT;
    if (this.analysis.rows.has(node)) return THIS_ROW;
    const { member, object, safe = false } = this.analysis.steps.get(node) ?? {};
    if (member?.kind === 'relation' && !isToMany(member.relation))
      return relatedRow(this.row(object), member.relation, safe, this.analysis.isDeletedUnknown);
    if (member?.kind !== 'embedded') return this.refuse(node);
    const row = this.row(object);
    return { ...row, where: (context, then, ifNull) => row.where(context, then, () => safe && ifNull()) };
  }

  private collection(node: Node): Collection | undefined {
    const step = this.analysis.steps.get(node);
    if (step?.member.kind === 'relation' && isToMany(step.member.relation)) {
      const [row, { relation }] = [this.row(step.object), step.member];
      return {
        row,
        relation,
        safe: step.safe,
        selections: [],
        isDeletedUnknown: this.analysis.isDeletedUnknown,
      };
    }
    if (node.kind !== 'selection' && node.kind !== 'projection') return undefined;
    const source = this.collection(node.object);
    if (!source) return undefined;
    if (source.projection || (node.kind === 'selection' && node.pick !== 'all')) this.refuse(node);
    const safe = source.safe && node.safe;
    return node.kind === 'selection'
      ? { ...source, safe, selections: [...source.selections, this.test(node.test)] }
      : { ...source, safe, projection: this.value(node.value) };
  }

  protected emptiness(node: NodeOf<'compare' | 'property' | 'method'>): Value | undefined {
    const question = emptinessTest(node);
    const collection = question && this.collection(question.collection);
    if (!collection) return undefined;
    if (node.kind !== 'compare')
      return emptiness({ ...collection, safe: collection.safe && node.safe }, question.whenEmpty);
    // For a null row, `?.size() == 0` is false and not unknown. So that form is left to the comparison of a count.
    const isSafeSize = [node.left, node.right].some((side) => 'safe' in side && side.safe);
    if (collection.safe && isSafeSize && question.collection.kind !== 'selection') return undefined;
    return emptiness({ ...collection, safe: false }, question.whenEmpty);
  }

  protected onCollection(node: NodeOf<'property' | 'method'>): Value | undefined {
    const source = this.collection(node.object);
    if (!source) return undefined;
    const collection = { ...source, safe: source.safe && node.safe };
    if (isSize(node)) return sizeOf(collection);
    const [argument, ...others] = node.kind === 'method' && MEMBERSHIP.includes(node.name) ? node.args : [];
    if (!collection.projection || !argument || others.length > 0) return this.refuse(node);
    const item = this.value(argument);
    this.checkComparison(node, '==', collection.projection, item);
    return containment(collection, collection.projection, item);
  }

  protected onValue(node: NodeOf<'property' | 'method'>): Value {
    const { object, name } = node;
    const nodes = node.kind === 'method' ? node.args : [];
    const isBuiltIn = SQL_METHODS.has(name) && nodes.length === 1;
    if (object.kind === 'provider' || object.kind === 'type') this.refuse(node, 'it hands the row to code');
    if (this.analysis.rows.has(object) || this.analysis.steps.get(object)?.member.kind === 'relation') {
      this.refuse(node, `${name} is not a column`);
    }
    if (PATTERN_METHODS.has(name) || (this.analysis.isRowFree(object) && !isBuiltIn)) this.refuse(node);
    const args = nodes.map((argument) => this.value(argument));
    const [argument] = args;
    if (
      object.kind === 'list' &&
      isBuiltIn &&
      argument &&
      MEMBERSHIP.includes(name) &&
      !this.analysis.isRowFree(object)
    ) {
      const items = object.items.map((item) => this.value(item));
      for (const item of items) this.checkComparison(node, '==', item, argument);
      return testAsValue(testOn([argument, ...items], ([sought = NULL, ...terms]) => isAmong(sought, terms)));
    }

    const receiver = this.value(object);
    const isEmptyText = emptinessTest(node) !== undefined;
    if (isBuiltIn && argument)
      this.check(node, receiver, argument, SQL_METHODS.get(name)?.accepts ?? (() => false));
    else if (
      args.some(({ types }) => types.length > 0) ||
      !receiver.types.every((type) => isEmptyText && isPlainText(type))
    ) {
      this.refuse(node);
    }
    const call = methodCall(name, nodes.length);
    const onTerm = (term: Term, context: Context, then: Then): Condition => {
      if (term.sql && isEmptyText) return branch((wanted) => pick(equalsAny(term, ['']), wanted), then);
      if (!term.sql && isAbsent(term.value)) return node.safe && then(NULL);
      if (node.kind === 'method' || term.sql)
        return whereAll(args, context, (terms) => call(term, terms, then));
      const value = readProperty(term.value, name);
      return !isUnknown(value) && then({ value });
    };
    const { size, cases } = costOfAll([receiver, ...args]);
    return {
      size,
      cases: 2 * cases,
      types: [],
      where: (context, then) => receiver.where(context, (term) => onTerm(term, context, then)),
    };
  }
}
