import { isPromise, type MaybePromise } from '../../support/maybe-promise.js';
import type { CallSource, EvaluationContext } from '../../support/rule-context.js';
import { Compilation } from './compilation.js';
import { compileJunction, notBoolean } from './logic.js';
import { compileNode } from './node.js';
import { chainOf, type Link, runChain, runChainOnCall } from '../evaluate/decision-chain.js';
import type { CompiledRule, Environment, Reads, RuleSite, Verdict } from '../environment.js';
import type { Evaluator } from '../evaluate/evaluator.js';
import { parse } from '../parse/parser.js';
import { lacksScope } from './scope-need.js';
import type { Node } from '../parse/syntax-tree.js';
import { canBeBoolean } from '../parse/tree-shapes.js';
import { Unknown } from '../values/unknown.js';

export { isUnknown, Unknown } from '../values/unknown.js';

export interface CompiledValue {
  readonly reads: Reads;
  /** True when it is certain at start-up that it calls something asynchronous. */
  readonly async: boolean;
  /** Gives an `Unknown` where the result is unknown. */
  evaluate(context: EvaluationContext): MaybePromise<unknown>;
}

/** The conditions that must all hold, so that a denial can name the one that did not. */
function conditionsOf(node: Node): readonly Node[] {
  return node.kind === 'and' ? node.operands.flatMap(conditionsOf) : [node];
}

class ExpressionRule implements CompiledRule {
  readonly text: string;
  readonly reads: Reads;
  readonly async: boolean;
  /** The rule as a chain of quick tests. It is made at the first call, to keep start-up short. */
  private chain: Link | undefined = undefined;

  constructor(
    { text, reads, async }: Compilation,
    private readonly evaluate: Evaluator,
    private readonly denial: string,
    private readonly explain: (value: unknown) => Unknown,
  ) {
    this.text = text;
    this.reads = reads;
    this.async = async;
  }

  decide(context: EvaluationContext): MaybePromise<Verdict> {
    const value = runChain((this.chain ??= chainOf(this.evaluate)), context);
    return value === true ? true : this.verdictOn(value);
  }

  decideCall(source: CallSource, target: unknown, args: readonly unknown[]): MaybePromise<Verdict> {
    const value = runChainOnCall((this.chain ??= chainOf(this.evaluate)), source, target, args);
    return value === true ? true : this.verdictOn(value);
  }

  lacksScope(authorities: ReadonlySet<string>): boolean {
    return lacksScope(parse(this.text), authorities);
  }

  private verdictOn(value: unknown): MaybePromise<Verdict> {
    if (value === true) return true;
    if (value === false) return this.denial;
    return isPromise(value)
      ? Promise.resolve(value).then(this.verdictOn.bind(this))
      : this.explain(value).reason;
  }
}

/** Throws `ExpressionError` for every mistake that can be seen without running the rule. */
export function compileRule(
  text: string,
  environment: Environment,
  site: RuleSite,
  tree = parse(text),
): CompiledRule {
  const compilation = new Compilation(text, environment, site, compileNode);
  const falseReason = (node: Node): string => `${compilation.source(node)} is false`;
  const evaluate =
    tree.kind === 'and'
      ? compileJunction('and', conditionsOf(tree), compilation, (node) => new Unknown(falseReason(node)))
      : compilation.compile(tree);
  if (!canBeBoolean(tree)) {
    const isBareWord = tree.kind === 'literal' && typeof tree.value === 'string';
    const hint = isBareWord ? 'Remove the quotes, or use hasRole().' : 'Compare it with something.';
    throw compilation.error('has a rule that is never true or false.', tree, hint);
  }

  return new ExpressionRule(compilation, evaluate, falseReason(tree), notBoolean(tree, compilation));
}

/** Compiles any part of the tree of `text`, as if it stood outside every selection. */
export function compileValue(
  node: Node,
  text: string,
  environment: Environment,
  site: RuleSite,
): CompiledValue {
  const compilation = new Compilation(text, environment, site, compileNode);
  const evaluate = compilation.compile(node);
  const { reads, async } = compilation;
  return { reads, async, evaluate: (context) => evaluate(context) };
}
