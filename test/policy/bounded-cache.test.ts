import { boundedCache } from '../../src/support/bounded-cache.js';

it('keeps neither more results than its limit, nor the result for a long key', () => {
  const computed = [];
  const cached = boundedCache(2, (key) => computed.push(key), 3);
  for (const key of ['a', 'b', 'long', 'long', 'a', 'c', 'b', 'a']) cached(key);
  expect(computed).toEqual(['a', 'b', 'long', 'long', 'c', 'a']);
});
