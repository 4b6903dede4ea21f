import { compileRule } from '../../src/expression/compile/compile.js';
import { createEvaluationContext } from '../../src/support/rule-context.js';
import { alice, decide, nobody, providersOf, UNKNOWN, valueOf } from './rules.js';

enum Level {
  LOW,
  HIGH,
}

class Account {
  #holder = 'alice';
  active = true;
  getHolder() {
    return this.#holder;
  }
  isHeldBy(name) {
    return name === this.#holder;
  }
  bound = this.isHeldBy.bind(this);
  equals(other) {
    return other instanceof Account;
  }
}

const args = {
  text: 'Q3 Report',
  list: ['a', 'b', 'a'],
  set: new Set([1, 2, 3]),
  map: new Map([
    [1, 'one'],
    [2, 'two'],
  ]),
  claims: { plan: 'pro', seats: 5 },
  account: new Account(),
  accounts: [new Account()],
  early: new Date(1000),
  alsoEarly: new Date(1000),
  late: new Date(2000),
  big: 9007199254740993n,
  price: '12.50',
};

describe('values', () => {
  it.each([
    ['7 / 2', 3.5],
    ['-2 ^ 2', 4],
    ['2 ^ -1', 0.5],
    ['10L + 0xFFL + 1d', 266],
    ['9007199254740992 + 1', 9007199254740993n],
    ['3 ^ 40', 3n ** 40n],
    ['#big - 9007199254740990', 3],
    ["'n' + 1 + true", 'n1true'],
    ["'' + #price + 1", '12.501'],
    ["'' ?: 'empty'", 'empty'],
    ['#text[1]', '3'],
    ['#text.substring(0, 2)', 'Q3'],
    ['#text.charAt(3)', 'R'],
    ["#text.lastIndexOf('r')", 7],
    ["#text.concat('!')", 'Q3 Report!'],
    ["'a'.compareTo('c')", -2],
    ["' '.isBlank() and ' '.blank and !' '.empty", true],
    ["'a.b'.replace('.', '$&')", 'a$&b'],
    ["'a1b22'.replaceAll('(\\d+)', '<$1>')", 'a<1>b<22>'],
    ["'a1b22'.replaceFirst('\\d', '')", 'ab22'],
    ["'a.b..'.split('\\.')", ['a', 'b']],
    ["'a,b,c'.split(',', 2)", ['a', 'b,c']],
    ["#text.matches('(?i)q\\d.*')", true],
    ["'a\n' matches 'a'", false],
    ["#list.indexOf('a') + #list.lastIndexOf('a')", 2],
    ['#list.get(1) + #list.getLast()', 'ba'],
    ['#list.subList(1, 3)', ['b', 'a']],
    ['#list.length + #list.size + #set.size() + #map.size', 11],
    ["#set.contains('2') and #set.containsAll({1, 3}) and !#set.contains(4)", true],
    ['#set.?[#this > 1]', new Set([2, 3])],
    ['#set.![#this * 2]', [2, 4, 6]],
    ['#set.^[#this > 9]', null],
    ["#map.?[value == 'two']", new Map([[2, 'two']])],
    ['#map.^[key > 0]', new Map([[1, 'one']])],
    ['#map.![key]', [1, 2]],
    ["#map[1] + #map['2'] + #map.getOrDefault(3, '!')", 'onetwo!'],
    ["#map.containsKey(1) and !#map.containsValue('six') and #map.keySet().contains(2)", true],
    ["#claims.get('plan') == 'pro' and #claims.containsKey('seats') and #claims.size() == 2", true],
    ["#claims.containsKey('toString')", false],
    ['{a: 1, b: 2}.?[value > 1].size()', 1],
    ['{a: {1, 2}}', { a: [1, 2] }],
    ['{:}.isEmpty()', true],
    ['#account.holder + #account.getHolder() + #account.isActive()', 'alicealicetrue'],
    ["#account.isHeldBy('alice') and !#account.bound('bob')", true],
    ['#accounts.?[isHeldBy(authentication.name)].size()', 1],
    ['#accounts.contains(#account)', true],
  ])('%s gives its value', (text, expected) => {
    expect(valueOf(text, args)).toEqual(expected);
  });
});

describe('comparison', () => {
  it.each([
    ["7 == '7'", true],
    ["7 == '07'", false],
    ["7 == '7e0'", false],
    ["0 == ''", false],
    ["0.0000001 == '0.0000001'", true],
    ["#big == '9007199254740993'", true],
    ["#big == '9007199254740992'", false],
    ['#big == 9007199254740992', false],
    ["#big > '9007199254740992'", true],
    ["#price > 12.49 and #price <= 12.5 and #price > '9'", true],
    ['#price between {13, 20}', false],
    ["'-0.5' < 0", true],
    ['#early == #alsoEarly and #early < #late and #late.after(#early)', true],
    ['#early == #late', false],
    ["#list == {'a', 'b', 'a'}", true],
    ["#list == {'a', 'a', 'b'}", false],
  ])('%s is %s', (text, expected) => {
    expect(valueOf(text, args)).toBe(expected);
  });

  it('does not take a number that may have been rounded for a large id', () => {
    const rounded = JSON.parse('9007199254740993');
    expect(valueOf("#id == '9007199254740992'", { id: rounded })).toBe(UNKNOWN);
  });

  it('compares binary ids by their bytes', () => {
    const ids = { a: Buffer.from('01'), b: Buffer.from('01'), c: Buffer.from('02') };
    expect(valueOf('{#a == #b, #a == #c}', ids)).toEqual([true, false]);
  });
});

describe('the caller', () => {
  it.each([
    ["hasAllRoles('USER', 'ROLE_EDITOR')", "hasAllRoles('USER', 'ADMIN')"],
    ["hasAnyRole({'ADMIN', 'USER'})", 'hasAnyRole({})'],
    ["hasAnyAuthority('x', 'docs:read')", "hasAnyAuthority('x', 'USER')"],
    ["hasAllAuthorities('ROLE_USER', 'docs:read')", "hasAllAuthorities('ROLE_USER', 'x')"],
    ["hasScope('tasks')", "hasScope('docs:read')"],
    ["#root.hasRole('USER')", "#root.hasRole('ADMIN')"],
    ['#this.principal.id == #root.getPrincipal().id', '#this.principal.id == 8'],
    ['authentication.authenticated and authentication.isAuthenticated()', 'anonymous'],
    [
      "!authentication.authorities.?[authority == 'docs:read'].empty",
      "authentication.getAuthorities().![getAuthority()].contains('x')",
    ],
  ])('grants %s and denies %s', (granted, denied) => {
    expect(decide(granted)).toBe(true);
    expect(decide(denied)).toMatch(/is false$/);
  });

  it('has no principal or authentication when anonymous', () => {
    const caller = nobody;
    expect(decide('principal == null and authentication == null and isAnonymous()', {}, { caller })).toBe(
      true,
    );
    expect(decide('principal.id != 1', {}, { caller })).toMatch(/principal is null or missing/);
  });

  it('checks roles against the set that the hierarchy gave', () => {
    const caller = { ...alice, authorities: new Set(['ROLE_IMPLIED']) };
    expect(decide("hasRole('IMPLIED') and !hasRole('USER')", {}, { caller })).toBe(true);
  });

  it("keeps the caller's principal inside a selection, even if the element has one", () => {
    const rows = [{ owner: 8, principal: { id: 8 } }];
    expect(decide('#rows.?[owner == principal.id].empty', { rows })).toBe(true);
  });
});

describe("the application's names", () => {
  const types = { Level, Permission: { WRITE: 'write' }, Math, Date };

  it('reads constants of a registered type, also under a Java package name', () => {
    expect(valueOf('T(com.acme.Permission).WRITE', {}, { types })).toBe('write');
    expect(valueOf('{T(Level).LOW, T(Level).HIGH.name()}', {}, { types })).toEqual([0, 'HIGH']);
    expect(valueOf('T(java.lang.Math).max(1, 2) < T(Date).now()', {}, { types })).toBe(true);
  });

  it('calls a custom function with the context first', () => {
    const functions = { isUser: ({ principal, target }, id) => principal.id === id && target === 'row' };
    expect(decide('isUser(7) and #isUser(7)', {}, { functions, target: 'row' })).toBe(true);
    expect(decide('isUser(8)', {}, { functions, target: 'row' })).toBe('isUser(8) is false');
  });

  it('hands #root to a provider as the context', () => {
    const providers = providersOf({ rules: { first: (context) => context.args[0] } });
    expect(valueOf('@rules.first(#root)', { id: 3 }, { providers })).toBe(3);
  });

  it('prefers a parameter to an alias, and both to a variable', () => {
    const site = {
      parameters: ['id', undefined, 'rest'],
      aliases: new Map([
        ['id', 1],
        ['slug', 1],
      ]),
      restIndex: 2,
    };
    const text = "#id == 1 and #slug == 's' and #max == 9 and #rest == {3, 4} and #p3 == 4 and #a2 == 3";
    const rule = compileRule(text, { variables: { id: 0, slug: 0, max: 9 } }, site);
    expect(rule.decide(createEvaluationContext({ caller: alice }, null, [1, 's', 3, 4]))).toBe(true);
    expect(rule.decide(createEvaluationContext({ caller: alice }, null, [1, 's', 3]))).toBe(
      '#rest == {3, 4} is false',
    );
  });
});

describe('what a rule reads', () => {
  const site = { parameters: ['a', 'b'], hasReturnObject: true, hasFilterObject: true };
  const nothing = {
    args: new Set(),
    target: false,
    returnObject: false,
    filterObject: false,
    anything: false,
  };

  it.each([
    ["hasRole('X') or #root.principal.id == 1", {}],
    ['#b.?[#this == a].empty', { args: new Set([1]) }],
    ['this.open', { target: true }],
    ['#root.returnObject', { returnObject: true }],
    ['{1}.?[filterObject].empty', { filterObject: true }],
    ['custom()', { anything: true }],
    ['#root != null', { anything: true }],
  ])('is known for %s', (text, reads) => {
    expect(compileRule(text, { functions: { custom: () => true } }, site).reads).toEqual({
      ...nothing,
      ...reads,
    });
  });
});
