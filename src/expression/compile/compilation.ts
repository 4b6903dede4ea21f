import { callDirectly, type CallTrusted, type Environment, type RuleSite } from '../environment.js';
import type { Evaluator } from '../evaluate/evaluator.js';
import { ExpressionError } from '../expression-error.js';
import type { Node, Span } from '../parse/syntax-tree.js';
import { isUnknown, Unknown } from '../values/unknown.js';

/** The state of compiling one rule: what it is compiled against, and what has been learnt about it. */
export class Compilation {
  readonly reads = {
    args: new Set<number>(),
    target: false,
    returnObject: false,
    filterObject: false,
    anything: false,
  };
  async = false;
  /** True while compiling the inside of a selection or projection. */
  hasElement = false;

  constructor(
    readonly text: string,
    readonly environment: Environment,
    readonly site: RuleSite,
    private readonly compileNode: (node: Node, compilation: Compilation) => Evaluator,
  ) {}

  get callTrusted(): CallTrusted {
    return this.environment.callTrusted ?? callDirectly;
  }

  compile(node: Node): Evaluator {
    return this.compileNode(node, this);
  }

  compileAll(nodes: readonly Node[]): Evaluator[] {
    return nodes.map((node) => this.compile(node));
  }

  withElement<Result>(work: () => Result): Result {
    const outer = this.hasElement;
    this.hasElement = true;
    const result = work();
    this.hasElement = outer;
    return result;
  }

  /** The text of that part of the rule, on one line. */
  source({ start, end }: Span): string {
    return this.text.slice(start, end).replace(/\s*[\r\n]\s*/g, ' ');
  }

  unknown(span: Span, why: string): Unknown {
    return new Unknown(`${this.source(span)} is unknown: ${why}`);
  }

  /** Passes on the result of an operation on values; to an unknown one it adds this place in the rule. */
  locate(result: unknown, span: Span): unknown {
    return isUnknown(result) ? this.unknown(span, result.reason) : result;
  }

  /** Says which of the operands were missing, if any was. */
  missingAmong(span: Span, operands: readonly Span[], values: readonly unknown[]): Unknown | undefined {
    const missing = operands.flatMap((operand, position) => {
      const value = values[position];
      if (value !== undefined && value !== null) return [];
      return `${this.source(operand)} is ${value === null ? 'null' : 'missing'}`;
    });
    return missing.length > 0 ? this.unknown(span, missing.join(' and ')) : undefined;
  }

  /** Like `locate`, but blames a missing operand where there is one. */
  explain(result: unknown, span: Span, operands: readonly Span[], values: readonly unknown[]): unknown {
    if (!isUnknown(result)) return result;
    return this.missingAmong(span, operands, values) ?? this.unknown(span, result.reason);
  }

  error(problem: string, span: Span, hint?: string): ExpressionError {
    return new ExpressionError(problem, this.text, span, hint);
  }
}
