import { compileValue } from '../../../expression/compile/compile.js';
import type { Node, NodeOf } from '../../../expression/parse/syntax-tree.js';
import { isCertainlyText, isNullLiteral } from '../../../expression/parse/tree-shapes.js';
import { isUnknown } from '../../../expression/values/unknown.js';
import { isAbsent } from '../../../expression/values/values.js';
import { type Condition, unless } from '../../conditions/condition.js';
import { DelegatedPolicy } from '../delegated-policy.js';
import type { RuleAnalysis } from '../analysis.js';
import { whyNotInSql } from '../column-values.js';
import type { Delegation } from '../delegation.js';
import { canCalculate, resultTypeOf, whereCalculated } from './arithmetic.js';
import { compare } from './comparison.js';
import {
  between,
  conditional,
  elvis,
  IS_OWNER,
  junction,
  negation,
  testAsValue,
  testOn,
  valueAsTest,
} from './logic.js';
import { columnValue, NEVER } from './rows.js';
import { Inexpressible, StepCompiler } from './step-compiler.js';
import { type Context, costOfAll, NULL, pick, type Term, type Test, type Value } from './terms.js';

/** Cases multiply where ternaries and nullable columns nest, so there has to be an end. */
const MAX_SIZE = 5000;

class SqlCompiler extends StepCompiler {
  constructor(
    analysis: RuleAnalysis,
    private readonly delegations: ReadonlyMap<Node, Delegation>,
  ) {
    super(analysis);
  }

  test(node: Node): Test {
    const test = this.directTest(node) ?? valueAsTest(this.value(node));
    return test.size > MAX_SIZE ? this.refuse(node, 'it has too many cases') : test;
  }

  /** For the nodes that are tests by their form. */
  private directTest(node: Node): Test | undefined {
    if (this.analysis.isRowFree(node)) return undefined;
    if (this.analysis.ownerTests.has(node)) return IS_OWNER;
    const delegation = this.delegations.get(node);
    if (delegation) return this.delegated(delegation);
    switch (node.kind) {
      case 'not':
        return negation(this.test(node.operand));
      case 'and':
      case 'or':
        return junction(
          node.kind,
          node.operands.map((operand) => this.test(operand)),
        );
      case 'compare':
        return this.comparison(node);
      case 'between': {
        const { range } = node;
        const value = this.value(node.value);
        const bounds = (range.kind === 'list' ? range.items : [range]).map((bound) => this.value(bound));
        for (const bound of bounds) this.checkComparison(node, '<', value, bound);
        return range.kind === 'list' || this.analysis.isRowFree(range)
          ? testOn([value, ...bounds], between)
          : this.refuse(node);
      }
      default:
        return undefined;
    }
  }

  /** Unknown where there is no related row, and otherwise true or false. */
  private delegated(delegation: Delegation): Test {
    const row = this.row(delegation.subject);
    const policy = DelegatedPolicy.of(delegation);
    return {
      size: row.cases + 1,
      holds: (context, wanted) =>
        row.where(
          context,
          (table) => {
            if (wanted === 'either') return true;
            const isGranted = policy.conditionAt(table, context.binding);
            return wanted ? isGranted : unless(isGranted);
          },
          NEVER,
        ),
    };
  }

  private comparison(node: NodeOf<'compare'>): Test {
    const { operator } = node;
    const isEmpty = this.emptiness(node);
    if (isEmpty) return valueAsTest(isEmpty);
    if ((operator === '==' || operator === '!=') && [node.left, node.right].some(isNullLiteral)) {
      const test = this.isNull(isNullLiteral(node.left) ? node.right : node.left);
      return operator === '==' ? test : negation(test);
    }
    const [left, right] = [this.value(node.left), this.value(node.right)];
    this.checkComparison(node, operator, left, right);
    return testOn([left, right], ([first = NULL, second = NULL]) => compare(operator, first, second));
  }

  private isNull(node: Node): Test {
    const member = this.analysis.steps.get(node)?.member;
    if (member?.kind !== 'relation')
      return testOn([this.value(node)], ([term = NULL]) => !term.sql && isAbsent(term.value));
    const row = this.row(node);
    return {
      size: row.cases,
      holds: (context, wanted) =>
        row.where(
          context,
          () => pick(false, wanted),
          () => pick(true, wanted),
        ),
    };
  }

  value(node: Node): Value {
    const { analysis } = this;
    if (analysis.isRowFree(node)) return this.rowFree(node);
    const test = this.directTest(node);
    if (test) return testAsValue(test);
    const step = analysis.steps.get(node);
    if (step?.member.kind === 'column') {
      const { column } = step.member;
      const why = whyNotInSql(column);
      return why === undefined
        ? columnValue(this.row(step.object), column, step.safe)
        : this.refuse(node, why);
    }
    if (step || analysis.rows.has(node)) this.refuse(node, 'it is an object, and SQL has only its columns');
    switch (node.kind) {
      case 'conditional':
        return conditional(this.test(node.test), this.value(node.whenTrue), this.value(node.whenFalse));
      case 'elvis': {
        const preferred = this.value(node.value);
        this.check(
          node,
          preferred,
          preferred,
          (type) => !type || (!type.transformer && type.kind !== 'other'),
        );
        return elvis(preferred, this.value(node.fallback));
      }
      case 'negate':
      case 'plus':
        return this.arithmetic({
          ...node,
          kind: 'arithmetic',
          operator: '*',
          left: node.operand,
          right: { ...node, kind: 'literal', value: node.kind === 'negate' ? -1 : 1 },
        });
      case 'arithmetic':
        return this.arithmetic(node);
      case 'property':
      case 'method':
        return this.emptiness(node) ?? this.onCollection(node) ?? this.onValue(node);
      default:
        return this.refuse(node);
    }
  }

  private rowFree(node: Node): Value {
    const part = compileValue(node, this.analysis.text, this.analysis.environment, {});
    const where = ({ binding }: Context, then: (term: Term) => Condition): Condition => {
      const value = binding.valueOf(part);
      return !isUnknown(value) && then({ value });
    };
    return { size: 0, cases: 1, types: [], where };
  }

  private arithmetic(node: NodeOf<'arithmetic'>): Value {
    const { operator } = node;
    if (operator === '%' || operator === '^' || isCertainlyText(node)) this.refuse(node);
    const [left, right] = [this.value(node.left), this.value(node.right)];
    this.check(node, left, right, (...types) => types.every((type) => !type || canCalculate(type)));
    return {
      ...costOfAll([left, right]),
      types: [...left.types, ...right.types].slice(0, 1).map(resultTypeOf),
      where: (context, then) =>
        left.where(context, (first) =>
          right.where(context, (second) => whereCalculated(operator, first, second, then)),
        ),
    };
  }
}

/** The rule as a test that yields SQL, or the reason why SQL cannot express it. */
export function compileForSql(
  analysis: RuleAnalysis,
  delegations: ReadonlyMap<Node, Delegation>,
): Test | string {
  try {
    return new SqlCompiler(analysis, delegations).test(analysis.tree);
  } catch (error) {
    if (error instanceof Inexpressible) return error.message;
    throw error;
  }
}
