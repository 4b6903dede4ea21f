import { decide, providersOf, UNKNOWN, valueOf } from './rules.js';

const args = {
  doc: { id: 5, note: null, state: null, price: '12.50', org: {}, other: {} },
  nan: NaN,
  none: [],
  rows: [{ project: null }, { project: { id: 1 } }],
};

describe('unknown', () => {
  it.each([
    '#doc.note.id',
    '#doc.note?.id.more',
    '#doc.note.reason.length',
    '#doc.note.trim()',
    '#doc.note[0]',
    '#doc.note.?[true].empty',
    '#doc.note?.?[true].empty',
    '#doc.note.id == null',
    '#doc.note.id ?: 1',
    '#doc.typo == 1',
    '#doc.typo != 1',
    '#doc.typo == #doc.typo',
    '#doc.note == #doc.state',
    '#doc.note != #doc.state',
    '#doc.note < 1',
    '#nan != 1',
    '#nan == #nan',
    "true != 'true'",
    "1 < 'one'",
    '#doc.org != 1',
    '#doc.org != #doc.other',
    '!#doc.note',
    '!1',
    '#doc.id ? true : true',
    "'a' + #doc.note",
    '#doc.price + 900',
    '#doc.price * 2',
    '1 / 0',
    "#doc.id matches '5'",
    "'abc'.contains(#doc.typo)",
    "'abc'.substring(4)",
    "'abc'.matches(#doc.price)",
    '#none[0]',
    '#none.ownerId == null',
    '#none.contains(#doc.typo)',
    '{null}.contains(#doc.note)',
    '#doc.org.?[true].empty',
    '#doc.nothing()',
    'hasAuthority(#doc.id)',
    "hasAnyRole('USER', #doc.note)",
    'hasAllRoles(#none)',
  ])('is the value of %s, which denies with or without a "not"', (text) => {
    expect(valueOf(text, args)).toBe(UNKNOWN);
    expect(decide(`(${text}) == true`, args)).toMatch(/is unknown/);
    expect(decide(`!(${text})`, args)).toMatch(/is unknown/);
  });

  it.each([
    ['U or true', true],
    ['true or U', true],
    ['U or false', UNKNOWN],
    ['false or U or false', UNKNOWN],
    ['false or U or true', true],
    ['U and false', false],
    ['false and U', false],
    ['U and true', UNKNOWN],
    ['true and U', UNKNOWN],
    ['true and U and false', false],
    ['!(U and false)', true],
    ['9 between {#doc.note, 5}', false],
    ['1 between {#doc.note, 5}', UNKNOWN],
  ])('spreads as in SQL: %s', (text, expected) => {
    expect(valueOf(text.replace('U', '#doc.typo == 1'), args)).toBe(expected);
  });

  it.each([
    '#doc.typo == null',
    '#doc.typo?.id == null',
    '(#doc.typo ?: 1) == 1',
    '#doc.note?.?[true]?.empty == null',
    "#doc.state != 'draft'",
    "!{'draft'}.contains(#doc.state)",
  ])('is not the value of %s', (text) => {
    expect(decide(text, args)).toBe(true);
  });

  it.each([
    ['.?[project.id == 1].empty', false],
    ['.?[project.id == 1].isEmpty()', false],
    ['.?[project.id == 1].size() > 0', true],
    ['.?[project.id == 1].size() == 0', false],
    ['.?[project.id == 1].size() == 1', UNKNOWN],
    ['.?[project.id != 1].empty', UNKNOWN],
    ['.?[project.id != 1].size() > 0', UNKNOWN],
    ['.$[project.id == 1] != null', UNKNOWN],
    ['.![project.id].contains(1)', UNKNOWN],
  ])('in one element leaves only emptiness to be settled: %s', (text, expected) => {
    expect(valueOf(`#rows${text}`, args)).toBe(expected);
  });

  it('keeps a provider from being called with it', () => {
    const calls = [];
    const providers = providersOf({ rules: { allows: (value) => calls.push(value) > 0 } });
    expect(decide('@rules.allows(#doc.note.id)', args, { providers })).toMatch(/is unknown/);
    expect(decide('@rules.allows(#doc.note)', args, { providers })).toBe(true);
    expect(calls).toEqual([null]);
  });

  it.each([[null], [undefined], [1], ['true'], [{}]])('is the result of a rule that gives %p', (value) => {
    expect(decide('#value', { value })).toMatch(/^#value is unknown/);
  });
});

describe("a denial's reason", () => {
  it('names the condition that failed', () => {
    const text = "isAuthenticated() and (hasRole('USER') and #doc.id == 6) and hasRole('ADMIN')";
    expect(decide(text, args)).toBe('#doc.id == 6 is false');
  });

  it('names both misspelt properties', () => {
    expect(decide('#doc.ownerID == principal.userID', args)).toBe(
      '#doc.ownerID == principal.userID is unknown: #doc.ownerID is missing and principal.userID is missing',
    );
  });

  it.each(['#secret == 1', '#secret > 1', '#secret', '#doc[#secret].id == 1', 'hasRole(#secret)'])(
    'quotes no value for %s',
    (text) => {
      const reason = decide(text, { ...args, secret: 'hunter2' });
      expect(reason).toContain('#secret');
      expect(reason).not.toContain('hunter2');
    },
  );
});
