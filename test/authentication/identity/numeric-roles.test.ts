import { Controller, Get } from '@nestjs/common';
import { PreAuthorize, SecurityContext } from 'nestjs-ownership';
import { as, startApplication } from '../../support/application.js';

enum Role {
  Admin,
  Editor,
  Reader,
}

@Controller()
class ArticlesController {
  @Get('publish')
  @PreAuthorize("hasRole('1')")
  publish() {
    return 'published';
  }

  @Get('settings')
  @PreAuthorize("hasAuthority('ROLE_0')")
  settings() {
    return 'settings';
  }
}

describe.each([
  ['in a token', {}],
  ['that identify gives', { identify: ({ sub, roles }) => ({ id: sub, roles }) }],
])('a numeric role %s', (_source, options) => {
  let api;
  beforeAll(async () => {
    const roleHierarchy = [`${Role.Admin} > ${Role.Editor}`];
    api = await startApplication({
      controllers: [ArticlesController],
      options: { ...options, roleHierarchy },
    });
  });
  afterAll(() => api.close());
  const statusOf = async (path, roles) => (await api.http.get(path).set(as('alice', { roles }))).status;

  it('is the same as its text, with or without the prefix', async () => {
    for (const roles of [Role.Editor, [Role.Editor], ['1'], ['ROLE_1']])
      expect(await statusOf('/publish', roles)).toBe(200);
    for (const roles of [Role.Reader, [11], ['01'], []]) expect(await statusOf('/publish', roles)).toBe(403);
  });

  it('may be zero, and implies what the hierarchy says', async () => {
    expect(await statusOf('/settings', Role.Admin)).toBe(200);
    expect(await statusOf('/publish', [Role.Admin])).toBe(200);
    expect(await statusOf('/settings', [Role.Editor])).toBe(403);
  });

  it('counts in runAs, where a number that is not whole is a mistake', () => {
    const context = api.app.get(SecurityContext);
    const authoritiesOf = (roles) =>
      context.runAs({ id: 'job', roles }, () => context.authentication.authorities);
    expect(authoritiesOf([Role.Admin, '0'])).toEqual(['ROLE_0']);
    expect(() => authoritiesOf([NaN])).toThrow('roles must be a name');
  });
});
