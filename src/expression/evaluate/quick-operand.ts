import type { EvaluationContext } from '../../support/rule-context.js';
import { shapeOf } from './evaluator-shape.js';
import type { Evaluator } from './evaluator.js';

export type Members = Readonly<Record<string, unknown>>;

// These say where an operand comes from; 0 and above are an argument's position. Numbers compare faster than names.
const PRINCIPAL = -1;
const FILTER_OBJECT = -2;
const CONSTANT = -3;
const EVALUATOR = -4;

/** Gives the copy of the text that V8 keeps for property names, which it can compare by address. */
export function interned(name: string): string {
  return Object.keys({ [name]: true })[0] ?? name;
}

export function isPlain(value: unknown): boolean {
  return typeof value === 'number' || typeof value === 'string' || typeof value === 'boolean';
}

/**
 * An operand in a chain's test. It reads a constant, or a property such as `#task.id`, without calling the evaluator.
 */
export class QuickOperand {
  readonly source: number = EVALUATOR;
  readonly name: string = '';
  private readonly constant: unknown = undefined;
  readonly finish: ((object: unknown, stored: unknown) => unknown) | undefined = undefined;

  constructor(private readonly evaluate: Evaluator) {
    const shape = shapeOf(evaluate);
    if (shape?.kind === 'constant') {
      this.source = CONSTANT;
      this.constant = shape.value;
    } else if (shape?.kind === 'property') {
      const receiver = shapeOf(shape.receiver);
      if (receiver?.kind === 'argument') this.source = receiver.position;
      if (receiver?.kind === 'principal') this.source = PRINCIPAL;
      if (receiver?.kind === 'filterObject') this.source = FILTER_OBJECT;
      this.name = interned(shape.name);
      this.finish = shape.finish;
    }
  }

  get isCallersId(): boolean {
    return this.source === PRINCIPAL && this.name === 'id';
  }

  read(context: EvaluationContext): unknown {
    const { source, name } = this;
    if (source <= CONSTANT) return source === CONSTANT ? this.constant : this.evaluate(context);
    let object: Members | null | undefined;
    let stored: unknown;
    // The same read is written twice, because V8 remembers object layouts for each place in the source. An
    // application's principals have one or two layouts, which keeps their read fast, while its other objects have
    // hundreds.
    if (source === PRINCIPAL) {
      object = context.caller.authentication?.principal;
      if (typeof object !== 'object' || typeof object.then === 'function') return this.evaluate(context);
      stored = name === 'id' ? object.id : object[name];
    } else {
      object = (source === FILTER_OBJECT ? context.filterObject : context.args[source]) as Members | null;
      if (typeof object !== 'object' || object === null || typeof object.then === 'function')
        return this.evaluate(context);
      stored = object[name];
    }
    return isPlain(stored) ? stored : this.finish?.(object, stored);
  }
}
