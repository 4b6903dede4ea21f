import fc from 'fast-check';
import { compileRule, compileValue } from '../../src/expression/compile/compile.js';
import { parse } from '../../src/expression/parse/parser.js';
import { isUnknown } from '../../src/expression/values/unknown.js';
import { createEvaluationContext } from '../../src/support/rule-context.js';
import { alice, nobody } from './rules.js';

const operand = fc.constantFrom(
  ...`#a.x #a.y #b.x #b?.y #b filterObject.x principal.id principal.username 7 '7' true`.split(' '),
);

const { rule } = fc.letrec((tie) => ({
  rule: fc.oneof(
    { maxDepth: 4 },
    fc.constantFrom("hasRole('USER')", "hasRole('ADMIN')", '#a.x', '#b.y', 'true', 'false'),
    fc.tuple(operand, fc.constantFrom('==', '!=', '<'), operand).map((parts) => parts.join(' ')),
    fc.constantFrom('#a.x == principal.id', '#b.y != principal.id'),
    fc
      .tuple(fc.array(tie('rule'), { minLength: 2, maxLength: 3 }), fc.constantFrom(' and ', ' or '))
      .map(([operands, operator]) => `(${operands.join(operator)})`),
    tie('rule').map((inner) => `!(${inner})`),
  ),
}));

const plain = fc.constantFrom(true, false, true, false, 7, 8, '7', 'alice', NaN, 7n, null, undefined, []);
const value = fc.oneof(
  { arbitrary: plain, weight: 5 },
  plain.map((it) => Promise.resolve(it)),
);
const record = fc.record({ x: value, y: value });
const holder = fc.oneof(
  { arbitrary: record, weight: 5 },
  record.map((it) => Promise.resolve(it)),
  plain,
);

/** Runs `work` on a scope whose objects note each read of a property. */
async function watched(caller, holders, work) {
  const reads = [];
  const [a, b, element] = holders.map((object, position) => {
    if (!Object.hasOwn(object ?? {}, 'x')) return object;
    const read = (name) => (reads.push(`${position}.${name}`), object[name]);
    return {
      get x() {
        return read('x');
      },
      get y() {
        return read('y');
      },
    };
  });
  return { result: await work(createEvaluationContext({ caller }, null, [a, b], undefined, element)), reads };
}

it('decides a rule as its closures do, with the same reads in the same order', async () => {
  const site = { parameters: ['a', 'b'], hasFilterObject: true };
  const seen = { granted: 0, denied: 0, unknown: 0 };
  const callers = fc.constantFrom(alice, alice, nobody);
  const property = fc.asyncProperty(
    rule,
    callers,
    fc.tuple(holder, holder, holder),
    async (text, caller, holders) => {
      const chain = await watched(caller, holders, (scope) => compileRule(text, {}, site).decide(scope));
      const closures = await watched(caller, holders, compileValue(parse(text), text, {}, site).evaluate);
      const outcome = closures.result === true ? 'granted' : closures.result === false ? 'denied' : 'unknown';
      seen[outcome]++;
      expect(chain.reads).toEqual(closures.reads);
      if (!text.includes('filterObject')) {
        const rule = compileRule(text, {}, site);
        expect(await watched(caller, holders, (it) => rule.decideCall(it, it.target, it.args))).toEqual(
          chain,
        );
      }
      if (outcome === 'granted') expect(chain.result).toBe(true);
      else if (isUnknown(closures.result)) expect(chain.result).toBe(closures.result.reason);
      else expect(chain.result).toMatch(outcome === 'denied' ? / is false$/ : / is unknown/);
    },
  );
  await fc.assert(property, { seed: 20_240_612, numRuns: 1500 });
  expect(Math.min(...Object.values(seen))).toBeGreaterThan(150);
});
