import { compileRule } from '../../src/expression/compile/compile.js';
import { decide, providersOf } from './rules.js';

function recorder() {
  const calls = [];
  const rules = {
    now: (name, answer) => (calls.push(name), answer),
    async later(name, answer) {
      await new Promise((resolve) => setImmediate(resolve));
      calls.push(name);
      return answer;
    },
    fail() {
      throw new Error('down');
    },
    reject: () => Promise.reject(new Error('down')),
  };
  return { calls, providers: providersOf({ rules }) };
}

describe('asynchronous rules', () => {
  it('stay synchronous until a call gives a Promise', async () => {
    const text = "#quick or @rules.later('a', true)";
    expect(decide(text, { quick: true }, recorder())).toBe(true);
    await expect(decide(text, { quick: false }, recorder())).resolves.toBe(true);
  });

  it.each([
    ["@rules.later('a', false) or @rules.now('b', true) or @rules.now('c', true)", true, 'ab'],
    ["@rules.later('a', false) and @rules.now('b', true)", false, 'a'],
    ["@rules.now('a', true) and @rules.later('b', false)", false, 'ab'],
    ["@rules.later('a', null) or @rules.later('b', true)", true, 'ab'],
    ["@rules.later('a', null) and @rules.later('b', true)", false, 'ab'],
    ["@rules.later('a', 1) == @rules.now('b', 1)", true, 'ab'],
    ["@rules.later('a', false) ? @rules.now('b', true) : @rules.later('c', false)", false, 'ac'],
    ["@rules.now('c', @rules.later('a', 1) + @rules.later('b', 1) == 2)", true, 'abc'],
    ["!@rules.later('a', true)", false, 'a'],
    ["{'a', 'b', 'c'}.?[@rules.later(#this, #this != 'b')].size() == 2", true, 'abc'],
    ["{'a', 'b', 'c'}.?[@rules.later(#this, #this == 'b')].empty", false, 'ab'],
  ])('keep the order and the short circuit of %s', async (text, granted, order) => {
    const { calls, providers } = recorder();
    expect((await decide(text, {}, { providers })) === true).toBe(granted);
    expect(calls.join('')).toBe(order);
  });

  it("let a provider's exception through, even beside a true", async () => {
    expect(() => decide('@rules.fail() or true', {}, recorder())).toThrow('down');
    await expect(decide('@rules.reject() or true', {}, recorder())).rejects.toThrow('down');
  });

  it.each([
    ['#task.open', false],
    ['#task.parent != null', false],
    ['#task.parent == null', true],
    ["#task['parent'] != null", false],
    ['#task.getParent() != null', false],
    ['(#task.parent ?: 1) == 1', true],
    ['#task.members.empty', false],
    ['#task.members.?[id == principal.id].size() > 0', true],
    ['#task.members.![id].contains(8)', false],
    ['#pending.?[#this != null].empty', true],
    ['#thenable.id == 1', false],
  ])('wait for a lazy property in %s', async (text, granted) => {
    const task = {
      open: Promise.resolve(false),
      parent: Promise.resolve(null),
      members: Promise.resolve([{ id: 7 }]),
    };
    const thenable = { id: 1, then: (resolve) => resolve({ id: 2 }) };
    const verdict = await decide(text, { task, pending: [task.parent], thenable });
    expect(verdict).toEqual(granted ? true : `${text} is false`);
  });

  it('never take a Promise in a list for a value that differs', () => {
    expect(decide('!#ids.contains(7)', { ids: [Promise.resolve(7)] })).toMatch(/is unknown/);
  });

  it('read a lazy relation once for each step', async () => {
    let loads = 0;
    const task = {
      get project() {
        return Promise.resolve({ id: ++loads });
      },
    };
    expect(await decide('#task.project.id == 1', { task })).toBe(true);
    expect(loads).toBe(1);
  });

  it('are known at start-up where that is certain', async () => {
    class Scoped {
      allows(answer) {
        return answer;
      }
    }
    const scoped = { shape: Scoped.prototype, scoped: true, resolve: async () => new Scoped() };
    const providers = { find: () => scoped, names: () => [] };
    const isAsync = (text, environment) => compileRule(text, environment, {}).async;

    expect(isAsync('@rules.now()', recorder())).toBe(false);
    expect(isAsync('@rules.later()', recorder())).toBe(true);
    expect(isAsync('check()', { functions: { check: async () => true } })).toBe(true);
    expect(isAsync('@scoped.allows(true)', { providers })).toBe(true);
    expect(await decide('@scoped.allows(true) and !@scoped.allows(false)', {}, { providers })).toBe(true);
  });
});

describe('hasPermission', () => {
  const permissions = {
    async: false,
    onObject: (scope, target, action) => target?.answer ?? action === scope.caller.authentication.name,
    onId: async (_scope, id, type, action) => `${id} ${type} ${action}` === '1 Task read',
    problemWith: ({ type }) => (type === 'Tsak' ? 'there is no entity Tsak.' : undefined),
  };
  const ask = (text, doc = {}) => decide(text, { doc }, { permissions });

  it('asks about an object or an id', async () => {
    expect(ask("hasPermission(#doc, 'alice')")).toBe(true);
    expect(ask("hasPermission(#doc, 'bob')")).toMatch(/is false/);
    expect(await ask("hasPermission(1, 'Task', 'read')")).toBe(true);
    expect(await ask("hasPermission(2, 'Task', 'read')")).toMatch(/is false/);
  });

  it('is unknown for a missing target, and for an answer that is not boolean', () => {
    expect(ask("!hasPermission(#doc.typo, 'bob')")).toMatch(/#doc.typo is missing/);
    expect(ask("hasPermission(#doc, 'alice')", { answer: 'yes' })).toMatch(/is unknown/);
  });

  it("stops start-up with the evaluator's problem", () => {
    expect(() => ask("hasPermission(1, 'Tsak', 'read')")).toThrow('there is no entity Tsak.');
  });
});
