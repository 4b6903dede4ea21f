// This file is a fast path. V8 shares optimized code among the closures that one place in the source makes, so in a
// process with many rules each step from one closure to the next is a slow call. Here `and`, `or` and `not` become
// jumps between tests, and one loop runs them. The loop knows only true and false: at any other value, the closures
// take over.
import type { Caller } from '../../support/caller.js';
import {
  type CallSource,
  createEvaluationContext,
  type EvaluationContext,
} from '../../support/rule-context.js';
import { constant, shapeOf } from './evaluator-shape.js';
import type { Evaluator, Pair } from './evaluator.js';
import { interned, isPlain, type Members, QuickOperand } from './quick-operand.js';

/** Takes the value of one part of the rule, and gives the whole rule's. */
type Finish = (value: unknown, context: EvaluationContext) => unknown;

const END = 0;
const AUTHORITY = 1;
const OPERAND = 2;
const EQUAL = 3;
const UNEQUAL = 4;

const NO_OPERAND = new QuickOperand(constant(undefined));
const asItIs: Finish = (value) => value;

/** One test of a chain, or its end. Both have one object layout, so that V8 need not tell layouts apart in the loop. */
export class Link {
  kind = END;
  /** The rule's value at an end, or the authority to look for. */
  value: unknown = undefined;
  left = NO_OPERAND;
  right = NO_OPERAND;
  pair: Pair | undefined = undefined;
  /** Set where the test is `#task.done`, or compares `#task.ownerId` with `principal.id`: the argument's position. */
  argument = -1;
  property = '';
  whenTrue: Link = this;
  whenFalse: Link = this;
  otherwise = asItIs;
}

function createLink(parts: Partial<Link>): Link {
  const link = Object.assign(new Link(), parts);
  const { kind, left, right } = link;
  if (left.source < 0 || (kind !== OPERAND && !right.isCallersId)) return link;
  return Object.assign(link, { argument: left.source, property: left.name });
}

function compare(first: unknown, link: Link, context: EvaluationContext): unknown {
  if (typeof first === 'object') return link.pair?.afterFirst(first, context);
  const second = link.right.read(context);
  if (typeof first === 'string' && typeof second === 'string')
    return (first === second) === (link.kind === EQUAL);
  if (typeof first === 'number' && typeof second === 'number' && !Number.isNaN(first - second)) {
    return (first === second) === (link.kind === EQUAL);
  }
  return link.pair?.afterSecond(second, first);
}

/** Gives what the evaluator from which the chain was made would give. */
export function runChain(start: Link, context: EvaluationContext): unknown {
  let link = start;
  while (link.kind !== END) {
    let value: unknown;
    if (link.kind === AUTHORITY) {
      value = context.caller.authorities.has(link.value as string);
    } else {
      value = link.left.read(context);
      if (link.kind !== OPERAND) value = compare(value, link, context);
    }
    if (value === true) link = link.whenTrue;
    else if (value === false) link = link.whenFalse;
    else return link.otherwise(value, context);
  }
  return link.value;
}

function isIdOf({ authentication }: Caller, value: unknown): boolean {
  const principal: Members | undefined = authentication?.principal;
  if (typeof principal !== 'object' || typeof principal.then === 'function') return false;
  return (typeof value === 'number' || typeof value === 'string') && value === principal.id;
}

/** Goes on with a chain, from a test whose left operand has been read and is stored as `stored` on `object`. */
function resume(link: Link, object: Members, stored: unknown, context: EvaluationContext): unknown {
  const left = isPlain(stored) ? stored : link.left.finish?.(object, stored);
  const value = link.kind === OPERAND ? left : compare(left, link, context);
  if (typeof value !== 'boolean') return link.otherwise(value, context);
  return runChain(value ? link.whenTrue : link.whenFalse, context);
}

/**
 * Like `runChain`, before a method. Most such rules test a role, and whether an argument is the caller's. Those tests
 * need no context, and run here in three quarters of the time. At any other, `runChain` takes over.
 */
export function runChainOnCall(
  start: Link,
  access: CallSource,
  target: unknown,
  args: readonly unknown[],
): unknown {
  const { caller } = access;
  let link = start;
  let last: unknown;
  while (link.kind === AUTHORITY || link.argument >= 0) {
    let value: unknown;
    if (link.kind === AUTHORITY) {
      value = caller.authorities.has(link.value as string);
    } else {
      const object = args[link.argument] as Members | null;
      if (
        typeof object !== 'object' ||
        object === null ||
        (object !== last && typeof object.then === 'function')
      )
        break;
      last = object;
      const stored = object[link.property];
      if (link.kind === OPERAND) value = stored;
      else if (isIdOf(caller, stored)) value = link.kind === EQUAL;
      if (typeof value !== 'boolean')
        return resume(link, object, stored, createEvaluationContext(access, target, args));
    }
    link = value === true ? link.whenTrue : link.whenFalse;
  }
  return link.kind === END ? link.value : runChain(link, createEvaluationContext(access, target, args));
}

function linkTo(evaluator: Evaluator, whenTrue: Link, whenFalse: Link, otherwise: Finish): Link {
  const shape = shapeOf(evaluator);
  const exits = { whenTrue, whenFalse, otherwise };
  switch (shape?.kind) {
    case 'not':
      return linkTo(shape.operand, whenFalse, whenTrue, (value, context) =>
        otherwise(shape.negate(value), context),
      );
    case 'junction': {
      const { operands, settling, results, goOn } = shape;
      const [settled, exhausted] = settling ? [whenTrue, whenFalse] : [whenFalse, whenTrue];
      return operands.reduceRight((next, operand, position) => {
        const finish: Finish = (value, context) => otherwise(goOn(value, position, context), context);
        // Only a rule's outermost `and` has results of its own, which name the condition that failed.
        const exit = results[position] === settling ? settled : createLink({ value: results[position] });
        return settling ? linkTo(operand, exit, next, finish) : linkTo(operand, next, exit, finish);
      }, exhausted);
    }
    case 'authority':
      return createLink({ ...exits, kind: AUTHORITY, value: interned(shape.name) });
    case 'equality': {
      const { pair, wantsEqual } = shape;
      const [left, right] = [new QuickOperand(pair.left), new QuickOperand(pair.right)];
      return createLink({ ...exits, kind: wantsEqual ? EQUAL : UNEQUAL, left, right, pair });
    }
    default:
      return createLink({ ...exits, kind: OPERAND, left: new QuickOperand(evaluator) });
  }
}

/** Makes the chain for a whole rule. A part inside a selection has none, since a chain knows no element. */
export function chainOf(evaluator: Evaluator): Link {
  return linkTo(evaluator, createLink({ value: true }), createLink({ value: false }), asItIs);
}
