import type { Scope } from '../../support/rule-context.js';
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
      /** Goes on from what is stored under the name. */
      readonly finish: (object: unknown, stored: unknown) => unknown;
    }
  | {
      readonly kind: 'junction';
      readonly operands: readonly Evaluator[];
      /** True for `or`, false for `and`. */
      readonly settling: boolean;
      /** The junction's value when the operand at that position settles it. */
      readonly results: readonly unknown[];
      /** Goes on from the value of an operand, when none before it was in doubt. */
      readonly goOn: (value: unknown, position: number, scope: Scope) => unknown;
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
