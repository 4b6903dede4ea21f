import { RoleHierarchy } from '../../../src/authentication/identity/role-hierarchy.js';

const reach = (definition, ...authorities) => [...new RoleHierarchy(definition).reach(authorities)].sort();

describe('a role hierarchy', () => {
  it.each([
    [['ADMIN > MANAGER > USER']],
    [['MANAGER>USER', '  ROLE_ADMIN  >  MANAGER ']],
    ['ROLE_ADMIN > ROLE_MANAGER\nROLE_MANAGER > ROLE_USER'],
    ['\r\n\tADMIN > MANAGER\r\n\r\nMANAGER > USER\r\n'],
    ['ADMIN > MANAGER\\nMANAGER > USER'],
  ])('reaches down and never up when written as %j', (definition) => {
    expect(reach(definition, 'ROLE_ADMIN')).toEqual(['ROLE_ADMIN', 'ROLE_MANAGER', 'ROLE_USER']);
    expect(reach(definition, 'ROLE_USER')).toEqual(['ROLE_USER']);
  });

  it('lets two roles imply the same one', () => {
    expect(reach(['A > B > D', 'A > C > D'], 'ROLE_B')).toEqual(['ROLE_B', 'ROLE_D']);
  });

  it('implies nothing from an authority that is not a role', () => {
    expect(reach('ADMIN > USER', 'ADMIN', 'SCOPE_ROLE_ADMIN')).toEqual(['ADMIN', 'SCOPE_ROLE_ADMIN']);
  });

  it('adds nothing when there is none', () => {
    expect(reach(undefined, 'ROLE_ADMIN')).toEqual(['ROLE_ADMIN']);
  });

  it.each([
    [['X > A > B', 'B > ROLE_A'], 'cycle: A > B > A'],
    ['A > A', 'cycle: A > A'],
    ['ADMIN > MANAGER MANAGER > USER', 'cannot read'],
    ['ADMIN > A, B', 'cannot read'],
    ['ADMIN >= USER', 'cannot read'],
    ['USER < ADMIN', 'cannot read'],
    ['ADMIN >', 'cannot read'],
    [['ADMIN', 'USER'], '2 problems'],
    ['', 'present but empty'],
    [[], 'present but empty'],
    [{ ADMIN: ['USER'] }, 'must be a string or a list'],
  ])('refuses %j', (definition, message) => {
    expect(() => new RoleHierarchy(definition as never)).toThrow(message);
  });
});
