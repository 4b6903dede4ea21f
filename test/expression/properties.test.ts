import { runInNewContext } from 'node:vm';
import fc from 'fast-check';
import { compileValue } from '../../src/expression/compile/compile.js';
import { ExpressionError } from '../../src/expression/expression-error.js';
import { parse } from '../../src/expression/parse/parser.js';
import { childrenOf } from '../../src/expression/parse/syntax-tree.js';
import { isUnknown } from '../../src/expression/values/unknown.js';
import { createEvaluationContext } from '../../src/support/rule-context.js';
import { alice, decide, UNKNOWN, valueOf } from './rules.js';

const seed = 20_240_611;

const FRAGMENTS =
  `( ) { } [ ] , : . ?. ?: ? .?[ .^[ .$[ .![ ! - + * / % ^ == != < >= and or not matches between
  #a #b #this #root @ T( 1 2.5 0x1f 1e9 'x' '' " null true principal hasRole( size() empty id new`.split(
    /\s+/,
  );

const anyText = fc.oneof(
  fc.string({ unit: 'binary' }),
  fc.string(),
  fc.array(fc.constantFrom(...FRAGMENTS), { maxLength: 12 }).map((parts) => parts.join(' ')),
  fc.array(fc.constantFrom(...FRAGMENTS), { maxLength: 6 }).map((parts) => parts.join('')),
);

const { expression } = fc.letrec((tie) => {
  const inner = tie('expression');
  const operator = fc.constantFrom(...'and or == != < >= + - * / % ^ ?:'.split(' '));
  const step = fc.constantFrom(...'.id ?.id .empty .size() .toString() [0] .trim()'.split(' '));
  return {
    expression: fc.oneof(
      { maxDepth: 4 },
      fc.constantFrom('#a', '#b', '#a', '#b', 'true', 'false', 'null', '0', '7', "'7'", 'principal'),
      fc.tuple(inner, operator, inner).map((parts) => `(${parts.join(' ')})`),
      fc.tuple(inner, step).map((parts) => parts.join('')),
      fc.tuple(inner, fc.constantFrom('.?[', '.^[', '.![', '['), inner).map((parts) => `${parts.join('')}]`),
      fc.tuple(inner, inner).map(([list, item]) => `${list}.contains(${item})`),
      fc.tuple(inner, inner).map(([first, second]) => `{${first}, ${second}}`),
      fc.tuple(inner, inner, inner).map(([test, yes, no]) => `(${test} ? ${yes} : ${no})`),
      inner.map((operand) => `(!${operand})`),
    ),
  };
});

const anyValue = fc.anything({ maxDepth: 2, withBigInt: true, withDate: true, withMap: true, withSet: true });

function expectNested(node) {
  for (const child of childrenOf(node)) {
    expect(node.start <= child.start && child.start < child.end && child.end <= node.end).toBe(true);
    expectNested(child);
  }
}

describe('any text', () => {
  it('parses and runs, or gives an error with a position', () => {
    const outcomes = { ran: 0, refused: 0 };
    const property = fc.property(anyText, (text) => {
      try {
        expectNested(parse(text));
        decide(text, { a: [1], b: 'x' });
        outcomes.ran++;
      } catch (error) {
        if (!(error instanceof ExpressionError)) throw error;
        expect(0 <= error.start && error.start <= error.end && error.end <= text.length).toBe(true);
        outcomes.refused++;
      }
    });
    fc.assert(property, { seed, numRuns: 5000 });
    expect(Math.min(outcomes.ran, outcomes.refused)).toBeGreaterThan(20);
  });

  it('is refused for its length, before it is read, when it is past the limit', () => {
    const property = fc.property(anyText, fc.integer({ min: 4097, max: 1_000_000 }), (text, length) => {
      expect(() => parse(text.padEnd(length, '('))).toThrow(/^has \d+ characters/);
    });
    fc.assert(property, { seed, numRuns: 100 });
  });
});

describe('any expression', () => {
  it('gives the same result, and never throws, whether its arguments are ready or pending', async () => {
    const property = fc.asyncProperty(expression, anyValue, anyValue, async (text, a, b) => {
      const { evaluate } = compileValue(parse(text), text, {}, { parameters: ['a', 'b'] });
      const run = (...args) => evaluate(createEvaluationContext({ caller: alice }, null, args));
      const ready = run(a, b);
      const pending = await run(Promise.resolve(a), Promise.resolve(b));
      expect(isUnknown(pending)).toBe(isUnknown(ready));
      expect(pending).toEqual(ready);
    });
    await fc.assert(property, { seed, numRuns: 2000 });
  });
});

describe('no expression', () => {
  class Thing {
    items = [3, 1, 2];
    describe() {
      return 'thing';
    }
  }
  const fromAnotherRealm =
    runInNewContext(`() => ({ object: { a: 1 }, list: [3, 1, 2], set: new Set([1]), map: new Map([[1, 2]]),
    date: new Date(0), bytes: new Uint8Array([3, 1]), text: 'text', number: 1 })`);
  const makeValues = () => ({
    ...fromAnotherRealm(),
    ownList: [3, 1, 2],
    buffer: Buffer.from([3, 1]),
    query: new URLSearchParams('b=1&a=2'),
    thing: new Thing(),
    holder: { global: globalThis, type: Thing },
    callback: function callback() {},
  });
  const roots = [
    ...Object.keys(makeValues()).map((name) => `#${name}`),
    'T(Thing)',
    '#root',
    'principal',
    '{a: 1}',
  ];
  const names = `constructor prototype __proto__ __lookupGetter__ __defineGetter__ call apply bind caller
    arguments valueOf toString global type describe items process globalThis push pop sort reverse fill splice
    set add delete clear append setTime write swap16`.split(/\s+/);

  const spellings = (name) => [
    `.${name}`,
    `?.${name}`,
    `['${name}']`,
    `['${name[0]}' + '${name.slice(1)}']`,
    `[{'${name}'}]`,
    `.get('${name}')`,
    `.get${name[0].toUpperCase()}${name.slice(1)}()`,
    `.![${name}][0]`,
    `.${name}()`,
    `.${name}(1)`,
    `.${name}('a', 1)`,
  ];

  function expectHarmless(text) {
    const values = makeValues();
    const snapshot = () =>
      JSON.stringify([values.object, values.list, values.ownList, values.date, values.bytes, values.buffer]) +
      JSON.stringify([[...values.set], [...values.map], [...values.query], values.thing]);
    const before = snapshot();
    let value;
    try {
      value = valueOf(text, values, { types: { Thing } });
    } catch (error) {
      if (!(error instanceof ExpressionError)) throw error;
    }
    const isPrototype = Object(value) === value && Object.hasOwn(value, 'constructor');
    const reached = typeof value === 'function' || value === globalThis || isPrototype;
    expect({ text, reached, state: snapshot() }).toEqual({ text, reached: false, state: before });
  }

  it('reaches a constructor, a prototype or a global, or changes its input, in one step', () => {
    for (const root of roots) for (const step of names.flatMap(spellings)) expectHarmless(root + step);
  });

  it('does so in several steps', () => {
    const steps = fc.array(fc.constantFrom(...names.flatMap(spellings)), { minLength: 1, maxLength: 3 });
    const start = fc.constantFrom(...roots, '#thing.items', '#holder.type', '#holder.values()', '{#thing}');
    const property = fc.property(start, steps, (root, path) => expectHarmless(root + path.join('')));
    fc.assert(property, { seed, numRuns: 1500 });
  });

  it("reaches them through a user's text as the key", () => {
    expect(valueOf('#object[#key]', { object: { a: 1 }, key: 'a' })).toBe(1);
    for (const key of ['__proto__', 'constructor', 'toString', ['__proto__']]) {
      expect(valueOf('#object[#key]', { object: { a: 1 }, key })).toBe(UNKNOWN);
      expect(valueOf('{#key: 1}.size() == 0', { key })).not.toBe(true);
    }
  });
});
