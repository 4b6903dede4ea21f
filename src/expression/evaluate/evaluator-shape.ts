import type { EvaluationContext } from '../../support/rule-context.js';
import type { Evaluator, Pair } from './evaluator.js';

/** What an evaluator does, for the kinds that `decision-chain.ts` can settle without calling it. */
export type Shape =
  | { readonly kind: 'constant'; readonly value: unknown }
  | { readonly kind: 'argument'; readonly position: number }
  | { readonly kind: 'principal' | 'filterObject' }
  | { readonly kind: 'authority'; readonly name: string }
  | { readonly kind: 'equality'; readonly pair: Pair; readonly wantsEqual: boolean }
  | { readonly kind: 'not'; readonly operand: Evaluator; readonly negate: (value: unknown) => unknown }
  | {
      readonly kind: 'property';
      readonly receiver: Evaluator;
      readonly name: string;
      /** Gives the property's value, from the object and what was already read from it under `name`. */
      readonly finish: (object: unknown, stored: unknown) => unknown;
    }
  | {
      readonly kind: 'junction';
      readonly operands: readonly Evaluator[];
      /** The operand value that decides the junction: true for `or`, false for `and`. */
      readonly settling: boolean;
      /** The junction's value when the operand at that position settles it. */
      readonly results: readonly unknown[];
      /** Evaluates the rest of the junction from one operand's value, provided that no earlier one was unknown. */
      readonly goOn: (value: unknown, position: number, context: EvaluationContext) => unknown;
    };

interface Shaped extends Evaluator {
  shape?: Shape;
}

export function shaped(shape: Shape, evaluator: Shaped): Evaluator {
  evaluator.shape = shape;
  return evaluator;
}

export function shapeOf(evaluator: Shaped): Shape | undefined {
  return evaluator.shape;
}

export function constant(value: unknown): Evaluator {
  return shaped({ kind: 'constant', value }, () => value);
}
