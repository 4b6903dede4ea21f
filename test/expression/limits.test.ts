import { parse } from '../../src/expression/parse/parser.js';
import { decide, UNKNOWN, valueOf } from './rules.js';

describe('limits', () => {
  it('allow 4,096 characters and no more', () => {
    expect(decide('true'.padEnd(4096))).toBe(true);
    expect(() => parse('true'.padEnd(4097))).toThrow('at most 4096');
  });

  it.each([
    ['parentheses', (levels) => `${'('.repeat(levels)}true${')'.repeat(levels)}`],
    ['prefixes', (levels) => `${'!'.repeat(levels)}true`],
    ['lists', (levels) => `${'{'.repeat(levels)}1${'}'.repeat(levels)}`],
    ['steps', (levels) => `#a${'.b'.repeat(levels)}`],
    ['sums', (levels) => `1${'+1'.repeat(levels)}`],
    ['fallbacks', (levels) => `1${'?:1'.repeat(levels)}`],
  ])('allow 64 levels of %s and no more', (_name, nest) => {
    expect(() => parse(nest(64))).not.toThrow();
    expect(() => parse(nest(65))).toThrow('more than 64 levels');
    expect(() => parse(nest(1000))).toThrow('more than 64 levels');
  });

  it('do not count a run of alternatives as levels', () => {
    expect(decide(`${'false or '.repeat(400)}true`)).toBe(true);
  });

  it('bound powers', () => {
    expect(valueOf('10 ^ 999 > 0')).toBe(true);
    expect(valueOf('10 ^ 1000')).toBe(UNKNOWN);
    expect(valueOf('9 ^ (9 ^ 9)')).toBe(UNKNOWN);
    expect(valueOf('(10 ^ 999) ^ 999999')).toBe(UNKNOWN);
    expect(valueOf('(10 ^ 999) * (10 ^ 999)')).toBe(UNKNOWN);
  });

  it('bound the text that a rule builds', () => {
    const text = 'a'.repeat(1000);
    expect(valueOf("#text.replace('a', #text).length()", { text })).toBe(1_000_000);
    expect(valueOf("#text.replace('a', #text) + 'a'", { text })).toBe(UNKNOWN);
    expect(valueOf("#text.replace('a', #text).replace('a', #text)", { text })).toBe(UNKNOWN);
    expect(valueOf("#text.replaceAll('a', #text + #text)", { text })).toBe(UNKNOWN);
  });

  it('let a pattern that would backtrack for ever finish', () => {
    const rule = "#text matches '(a+)+'";
    expect(valueOf(rule, { text: 'a'.repeat(10_000) })).toBe(true);
    expect(valueOf(rule, { text: `${'a'.repeat(9_999)}!` })).toBe(false);
    expect(valueOf(rule, { text: 'a'.repeat(10_001) })).toBe(UNKNOWN);
  });

  it('bound nested selections', () => {
    const rule = '#ids.?[#ids.?[false].empty].size()';
    expect(valueOf(rule, { ids: Array(100).fill(0) })).toBe(100);
    expect(valueOf(rule, { ids: Array(50_000).fill(0) })).toBe(UNKNOWN);
  });

  it('bound containsAll on two long lists, unless they hold ids', () => {
    const ids = Array.from({ length: 20_000 }, (_, id) => id);
    const fractions = ids.map((id) => id + 0.5);
    expect(valueOf('#a.containsAll(#b)', { a: ids, b: ids.map(String) })).toBe(true);
    expect(valueOf('#a.containsAll(#b)', { a: ids, b: [...ids, -1] })).toBe(false);
    expect(valueOf('#a.containsAll(#b)', { a: fractions, b: fractions })).toBe(UNKNOWN);
  });

  it('stop comparing lists that hold themselves', () => {
    const list = [];
    list.push(list);
    expect(valueOf('#list == #list', { list })).toBe(UNKNOWN);
  });
});
