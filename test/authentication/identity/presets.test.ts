import { Authenticator } from '../../../src/authentication/authenticator.js';
import { bearer, failureOf, keyPair, recordLog } from '../tokens.support.js';

recordLog();
const pair = keyPair('one');
const callerOf = (jwt, claims): any =>
  new Authenticator({ jwt: { publicKey: pair.pem, ...jwt } }).authenticate(bearer(pair.sign(claims)));
const reasonFor = async (jwt, claims) => (await failureOf(() => callerOf(jwt, claims))).reason;

describe('the keycloak preset', () => {
  const options = { preset: 'keycloak', audience: 'tasks.api' };
  const claims = {
    sub: 'f1',
    typ: 'Bearer',
    aud: ['tasks.api', 'billing'],
    azp: 'billing',
    preferred_username: 'alice',
    scope: 'profile',
    realm_access: { roles: ['user'] },
    resource_access: { 'tasks.api': { roles: ['editor'] }, billing: { roles: ['admin'] } },
  };

  it("grants realm roles and this client's, but not another client's", () => {
    expect(callerOf(options, claims)).toMatchObject({
      id: 'f1',
      name: 'alice',
      authorities: ['ROLE_user', 'ROLE_editor', 'SCOPE_profile'],
    });
  });

  it('grants no client roles with no audience', () => {
    expect(callerOf({ preset: 'keycloak' }, claims).authorities).toEqual(['ROLE_user', 'SCOPE_profile']);
  });

  it.each(['ID', 'Refresh', 'DPoP'])('refuses a token of type %s', async (typ) => {
    expect(await reasonFor(options, { ...claims, typ })).toContain(`typ is "${typ}"`);
  });
});

describe('the auth0 preset', () => {
  const options = { preset: 'auth0', audience: 'https://api.example.com' };
  const claims = {
    sub: 'auth0|1',
    aud: ['https://api.example.com', 'https://login.example.com/userinfo'],
    org_id: 'org_1',
    scope: 'openid',
    permissions: ['read:tasks'],
    'https://example.com/roles': ['admin'],
  };

  it('reads permissions and the organization, and roles only where told', () => {
    expect(callerOf(options, claims)).toMatchObject({
      tenantId: 'org_1',
      authorities: ['read:tasks', 'SCOPE_openid'],
    });
    const told = { ...options, claims: { roles: 'https://example.com/roles' } };
    expect(callerOf(told, claims).authorities).toContain('ROLE_admin');
  });

  it('refuses an ID token, whose audience is the client', async () => {
    expect(await reasonFor(options, { ...claims, aud: 'client' })).toContain('aud is "client"');
  });
});

describe('the cognito preset', () => {
  const options = { preset: 'cognito', audience: 'client' };
  const access = {
    sub: 'u1',
    token_use: 'access',
    client_id: 'client',
    username: 'alice',
    'cognito:groups': ['admin'],
  };

  it('accepts an access token by its client_id, and an ID token by its aud', () => {
    expect(callerOf(options, access)).toMatchObject({ id: 'u1', name: 'alice', authorities: ['ROLE_admin'] });
    const id = { sub: 'u1', token_use: 'id', aud: 'client', 'cognito:username': 'alice' };
    expect(callerOf(options, id)).toMatchObject({ id: 'u1', name: 'alice' });
  });

  it("refuses another client's token, and one with no token_use", async () => {
    expect(await reasonFor(options, { ...access, client_id: 'other' })).toContain('client_id is "other"');
    expect(await reasonFor(options, { ...access, token_use: undefined })).toContain('token_use is missing');
  });
});

describe('the entra preset', () => {
  const options = { preset: 'entra', audience: 'api' };
  const claims = {
    sub: 'pairwise',
    oid: 'o1',
    tid: 't1',
    aud: 'api',
    preferred_username: 'alice@example.com',
  };

  it('reads the object id, the tenant, app roles and scopes, but not groups', () => {
    expect(
      callerOf(options, { ...claims, roles: ['Admin'], groups: ['g1'], scp: 'Tasks.Read Tasks.Write' }),
    ).toMatchObject({
      id: 'o1',
      name: 'o1',
      tenantId: 't1',
      authorities: ['ROLE_Admin', 'SCOPE_Tasks.Read', 'SCOPE_Tasks.Write'],
    });
  });

  it('takes sub as the id only when told to', async () => {
    expect(await reasonFor(options, { ...claims, oid: undefined })).toContain('no usable id in oid');
    expect(callerOf({ ...options, claims: { id: 'sub' } }, claims).id).toBe('pairwise');
  });
});
