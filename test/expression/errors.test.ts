import { compileRule } from '../../src/expression/compile/compile.js';
import { ExpressionError } from '../../src/expression/expression-error.js';
import { providersOf } from './rules.js';

class TaskRules {
  canEdit() {
    return true;
  }
}

const environment = {
  functions: { isWeekday: () => true },
  types: { Permission: { WRITE: 'write' } },
  providers: providersOf({ taskRules: new TaskRules() }),
};

function errorOf(text, site = { parameters: ['taskId'] }, names = environment) {
  try {
    compileRule(text, names, site);
  } catch (error) {
    if (error instanceof ExpressionError) return error;
    throw error;
  }
  throw new Error(`${text} compiled`);
}

describe('a mistake in a rule', () => {
  it('is shown with carets and the nearest name', () => {
    expect(errorOf('principal.id == #taskID').message.split('\n')).toEqual([
      'reads #taskID, but the method has no such parameter.',
      'principal.id == #taskID',
      '                ^^^^^^^ Did you mean #taskId?',
    ]);
  });

  it.each([
    ["hasRol('A')", 'hasRol', 'Did you mean hasRole?'],
    ['true or isWeekDay()', 'isWeekDay', 'Did you mean isWeekday?'],
    ['@taskRule.canEdit()', '@taskRule', 'Did you mean @taskRules?'],
    ['@taskRules.canEdt()', 'canEdt', 'Did you mean canEdit?'],
    ['@taskRules.valueOf()', 'valueOf', 'no such method'],
    ['T(Permision).WRITE == 1', 'T(Permision)', 'Did you mean Permission?'],
    ['T(Permission).WRIET == 1', 'WRIET', 'Did you mean WRITE?'],
    ['T(Permission).WRIET.name() == 1', 'WRIET', 'no such constant'],
    ['T(java.lang.Runtime).getRuntime()', 'T(java.lang.Runtime)', 'expressions.types'],
    ['principle.id == 1', 'principle', 'Did you mean principal?'],
    ['taskId == 1', 'taskId', 'Did you mean #taskId?'],
    ['#principal.id == 1', '#principal', 'with no #'],
    ['#p1 == 1', '#p1', 'no such parameter'],
    ['hasRole(ADMIN)', 'ADMIN', 'Text goes in quotes'],
    ['isRememberMe', 'isRememberMe', 'There is no remember-me login.'],
    ['returnObject.open', 'returnObject', '@PostAuthorize'],
    ['#root.filterObject', '#root.filterObject', '@PreFilter'],
    ['hasAllRoles()', 'hasAllRoles()', 'nothing to look for'],
    ["hasRole('A', 'B')", "hasRole('A', 'B')", 'hasAnyRole'],
    ['hasRole(null)', 'null', 'not a name'],
    ['isAnonymous(1)', 'isAnonymous(1)', 'takes none'],
    ['hasPermission(1)', 'hasPermission(1)', 'wrong number of arguments'],
    ["hasPermission(1, 'read')", "hasPermission(1, 'read')", 'not available'],
    ['isFullyAuthenticated()', 'isFullyAuthenticated()', 'Use isAuthenticated()'],
    ['fullyAuthenticated', 'fullyAuthenticated', 'Use isAuthenticated()'],
    ['#taskId = 1', '=', 'use =='],
    ['#taskId !== 1', '!==', 'Use !='],
    ['#{true}', '#{', 'without #{ }'],
    ['new Date() > 1', 'new', 'cannot create objects'],
    ['#taskId instanceof T(Permission)', 'instanceof', 'no instanceof'],
    ['[1].contains(1)', '[', 'braces'],
    ['1 < 2 < 3', '<', "with 'and'"],
    ['hasRole(‘A’)', '‘', 'straight quotes'],
    ["hasRole('A)", "'A)", 'never ends'],
    ["hasRole('A'", '', 'ends where ")" should be'],
    ['#taskId.constructor', 'constructor', 'no rule may reach'],
    ["#taskId['__proto__']", "'__proto__'", 'no rule may reach'],
    ["'a' matches #taskId", '#taskId', 'not a string literal'],
    ["'a' matches '('", "'a' matches '('", 'not valid'],
    ["'a' matches '(?!b).'", "'a' matches '(?!b).'", 'no look-around'],
    ['1 between {1}', '{1}', '{low, high}'],
    ['  ', '', 'empty rule'],
    ['null', 'null', 'never true or false'],
    ['1 + 1', '1 + 1', 'never true or false'],
    ["true ? 'a' : 1", "true ? 'a' : 1", 'never true or false'],
    ['#taskId.?[open]', '#taskId.?[open]', 'never true or false'],
  ])('in %s is at %p', (text, place, advice) => {
    const error = errorOf(text);
    expect(text.slice(error.start, error.end)).toBe(place);
    expect(error.message).toContain(advice);
  });

  it("gives the site's hint when no name is near", () => {
    const site = { parameters: ['e'], unknownArgumentHint: 'Name it with @P.' };
    expect(errorOf('#project.open', site).message).toMatch(/\^ Name it with @P\.$/);
  });

  it('says why a provider cannot be used', () => {
    const providers = { find: () => 'two providers have that name.', names: () => [] };
    expect(errorOf('@rules.ok()', {}, { providers }).message).toContain(
      '@rules: two providers have that name.',
    );
  });

  it.each([['true\n\tand #nope'], [`${'true and '.repeat(200)}#nope${' and true'.repeat(200)}`]])(
    'keeps its carets in place in a rule that is long or has several lines',
    (text) => {
      const [, line, carets] = errorOf(text).message.split('\n');
      expect(line.slice(carets.indexOf('^'), carets.lastIndexOf('^') + 1)).toBe('#nope');
      expect(line.length).toBeLessThan(200);
    },
  );
});
