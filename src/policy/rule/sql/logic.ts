import { isAbsent, isList } from '../../../expression/values/values.js';
import { and, type Condition, every, given, or, some, unless } from '../../conditions/condition.js';
import { isWithin } from './comparison.js';
import { equalsAny } from './equality.js';
import {
  branch,
  costOfAll,
  type Outcome,
  pick,
  type Term,
  type Test,
  type Value,
  whereAll,
} from './terms.js';

export const IS_OWNER: Test = {
  size: 1,
  holds: ({ binding }, wanted) =>
    wanted === 'either' || (wanted ? binding.isOwner() : unless(binding.isOwner())),
};

export function negation({ size, holds }: Test): Test {
  return { size, holds: (context, wanted) => holds(context, wanted === 'either' ? wanted : !wanted) };
}

/** An operand that is settled before the query keeps those after it from being evaluated. */
export function junction(kind: 'and' | 'or', operands: readonly Test[]): Test {
  const settling = kind === 'or';
  const holds: Test['holds'] = (context, wanted) => {
    if (wanted !== 'either') {
      return (wanted === settling ? some : every)(operands, (operand) => operand.holds(context, wanted));
    }
    const isSettled = holds(context, settling);
    if (isSettled === true || operands.every((operand) => operand.holds(context, 'either') === true))
      return true;
    return or(isSettled, holds(context, !settling));
  };
  return { size: operands.reduce((sum, { size }) => sum + size, 1), holds };
}

/** A test on the terms of several values. */
export function testOn(values: readonly Value[], decide: (terms: readonly Term[]) => Outcome): Test {
  return {
    size: costOfAll(values).size,
    holds: (context, wanted) => whereAll(values, context, (terms) => pick(decide(terms), wanted)),
  };
}

export function valueAsTest(value: Value): Test {
  const truthOf = (term: Term): Outcome => {
    if (!term.sql) return typeof term.value === 'boolean' ? term.value : undefined;
    if (!term.type.transformer) return undefined;
    // A transformer may keep a boolean as 'Y' and 'N'.
    return {
      ifTrue: pick(equalsAny(term, [true]), true),
      ifFalse: pick(equalsAny(term, [false]), true),
      isTotal: false,
    };
  };
  return {
    size: value.size + value.cases,
    holds: (context, wanted) => value.where(context, (term) => pick(truthOf(term), wanted)),
  };
}

export function testAsValue({ size, holds }: Test): Value {
  return {
    size: 2 * size,
    cases: 2,
    types: [],
    where: (context, then) => branch((wanted) => holds(context, wanted), then),
  };
}

export function between([value, low, high]: readonly Term[]): Outcome {
  if (value && low && high) return isWithin(value, low, high);
  const range = low?.sql ? undefined : low?.value;
  if (!value || !isList(range) || range.length !== 2) return undefined;
  return isWithin(value, { value: range[0] }, { value: range[1] });
}

export function conditional(test: Test, whenTrue: Value, whenFalse: Value): Value {
  return {
    size: 2 * test.size + whenTrue.size + whenFalse.size,
    cases: whenTrue.cases + whenFalse.cases,
    types: [...whenTrue.types, ...whenFalse.types],
    where: (context, then) =>
      some([true, false], (side) =>
        given(test.holds(context, side), () => (side ? whenTrue : whenFalse).where(context, then)),
      ),
  };
}

/** Empty text takes the fallback too. */
export function elvis(preferred: Value, fallback: Value): Value {
  return {
    size: preferred.size + preferred.cases * fallback.size,
    cases: preferred.cases + Math.min(preferred.cases, 3) * fallback.cases,
    types: [...preferred.types, ...fallback.types],
    where: (context, then) =>
      preferred.where(context, (term): Condition => {
        if (!term.sql)
          return isAbsent(term.value) || term.value === '' ? fallback.where(context, then) : then(term);
        if (term.type.kind !== 'text') return then(term);
        const isEmpty = equalsAny(term, ['']);
        return or(
          and(pick(isEmpty, false), then(term)),
          and(pick(isEmpty, true), fallback.where(context, then)),
        );
      }),
  };
}
