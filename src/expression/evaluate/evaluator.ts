import { isPromise } from '../../support/maybe-promise.js';
import type { EvaluationContext } from '../../support/rule-context.js';
import { isUnknown } from '../values/unknown.js';

/** The element that a selection or projection is looking at. */
export interface Element {
  readonly value: unknown;
  /** How many more elements may be visited. Everything inside the outermost selection or projection shares it. */
  readonly budget: { visits: number };
}

/**
 * A compiled node. It gives a value, an `Unknown`, or a Promise of either. Only the combinators here wait,
 * and only when handed a Promise, so there is one implementation for synchronous and asynchronous rules.
 */
export type Evaluator = (context: EvaluationContext, element?: Element) => unknown;

export type Continuation<Value> = (value: Value, context: EvaluationContext, element?: Element) => unknown;

/**
 * Goes on when the Promise is ready. It is a function of its own because a closure written in the caller
 * would make V8 allocate a context on every call, also on those that never wait.
 */
export function resume<Rest extends unknown[]>(
  pending: PromiseLike<unknown>,
  next: (value: unknown, ...rest: Rest) => unknown,
  ...rest: Rest
): Promise<unknown> {
  return Promise.resolve(pending).then((value) => next(value, ...rest));
}

/** Hands `next` the operand's value, unless it is unknown. */
export function withValue(operand: Evaluator, next: Continuation<unknown>): Evaluator {
  const settle: Continuation<unknown> = (value, context, element) =>
    isUnknown(value) ? value : next(value, context, element);
  return (context, element) => {
    const value = operand(context, element);
    if (typeof value !== 'object') return next(value, context, element);
    return isPromise(value) ? resume(value, settle, context, element) : settle(value, context, element);
  };
}

/** Two operands, and how to go on from the value of each. */
export interface Pair {
  readonly left: Evaluator;
  readonly right: Evaluator;
  readonly afterFirst: Continuation<unknown>;
  readonly afterSecond: (second: unknown, first: unknown) => unknown;
}

/** Hands `next` both values, left first, unless one is unknown. */
export function pairOf(
  left: Evaluator,
  right: Evaluator,
  next: (left: unknown, right: unknown) => unknown,
): Pair {
  const afterSecond: Pair['afterSecond'] = (second, first) => {
    if (isPromise(second)) return resume(second, afterSecond, first);
    return isUnknown(second) ? second : next(first, second);
  };
  const afterFirst: Pair['afterFirst'] = (first, context, element) => {
    if (isPromise(first)) return resume(first, afterFirst, context, element);
    return isUnknown(first) ? first : afterSecond(right(context, element), first);
  };
  return { left, right, afterFirst, afterSecond };
}

export function evaluatePair({ left, afterFirst }: Pair): Evaluator {
  return (context, element) => afterFirst(left(context, element), context, element);
}

export function withPair(...parts: Parameters<typeof pairOf>): Evaluator {
  return evaluatePair(pairOf(...parts));
}

/**
 * Visits positions in order, waiting only where it must. `accept` ends the walk by giving anything but
 * `undefined`; otherwise `finish` gives the result.
 */
export function walk(
  count: number,
  evaluate: (position: number) => unknown,
  accept: (value: unknown, position: number) => unknown,
  finish: () => unknown,
): unknown {
  const waitFrom = async (start: number, pending: unknown): Promise<unknown> => {
    for (let position = start; position < count; position++) {
      const value = position === start ? pending : evaluate(position);
      const result = accept(isPromise(value) ? await value : value, position);
      if (result !== undefined) return result;
    }
    return finish();
  };
  for (let position = 0; position < count; position++) {
    const value = evaluate(position);
    if (isPromise(value)) return waitFrom(position, value);
    const result = accept(value, position);
    if (result !== undefined) return result;
  }
  return finish();
}

/** Hands `next` all the values, evaluated in order, unless one is unknown. */
export function withAll(operands: readonly Evaluator[], next: Continuation<unknown[]>): Evaluator {
  return (context, element) => {
    const values: unknown[] = [];
    return walk(
      operands.length,
      (position) => operands[position]?.(context, element),
      (value) => (isUnknown(value) ? value : void values.push(value)),
      () => next(values, context, element),
    );
  };
}
