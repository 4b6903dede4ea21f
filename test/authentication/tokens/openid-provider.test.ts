import { createServer } from 'node:http';
import { Controller, Get } from '@nestjs/common';
import { CurrentUser, PreAuthorize } from 'nestjs-ownership';
import { startApplication } from '../../support/application.js';
import { keyPair } from '../tokens.support.js';

// oidc-provider warns that this set-up is not one for production.
vi.spyOn(console, 'warn').mockImplementation(() => {});
const { default: Provider } = await import('oidc-provider');

const API = 'https://api.example.com';

/** A real OpenID provider on a loopback port. It signs with the first of its keys. */
async function startProvider() {
  let handle;
  const server = createServer((request, response) => handle(request, response));
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  const issuer = `http://127.0.0.1:${(server.address() as any).port}`;
  const keys = [];

  const rotate = () => {
    const kid = `key-${keys.length}`;
    keys.unshift({ ...keyPair(kid).privateKey.export({ format: 'jwk' }), kid });
    handle = new Provider(issuer, {
      jwks: { keys: [...keys] },
      clients: [
        {
          client_id: 'reports',
          client_secret: 'secret',
          grant_types: ['client_credentials'],
          response_types: [],
          redirect_uris: [],
        },
      ],
      ttl: { ClientCredentials: 600 },
      features: {
        devInteractions: { enabled: false },
        clientCredentials: { enabled: true },
        resourceIndicators: {
          enabled: true,
          getResourceServerInfo: () => ({ scope: 'tasks:read tasks:write', accessTokenFormat: 'jwt' }),
        },
      },
    }).callback();
  };
  rotate();

  const discovery: any = await (await fetch(`${issuer}/.well-known/openid-configuration`)).json();
  const login = async (scope = 'tasks:read', resource = API) => {
    const response = await fetch(discovery.token_endpoint, {
      method: 'POST',
      headers: { authorization: `Basic ${btoa('reports:secret')}` },
      body: new URLSearchParams({ grant_type: 'client_credentials', scope, resource }),
    });
    return { authorization: `Bearer ${((await response.json()) as any).access_token}` };
  };
  const stop = () =>
    new Promise((resolve) => {
      server.close(resolve);
      server.closeAllConnections();
    });
  return { issuer, jwksUri: discovery.jwks_uri, rotate, login, stop };
}

@Controller('tasks')
class TasksController {
  @Get()
  @PreAuthorize("hasAuthority('SCOPE_tasks:read')")
  list(@CurrentUser('id') caller) {
    return { caller };
  }
}

describe('with a real OpenID provider', () => {
  let provider, api;
  const start = async ({ issuer, jwksUri }) => {
    const options = {
      jwt: { jwksUri, issuer, audience: 'https://api.example.com' },
    };
    api = await startApplication({ controllers: [TasksController], options });
  };
  const list = (headers) => api.http.get('/tasks').set(headers);

  beforeEach(async () => void (provider = await startProvider()));
  afterEach(async () => {
    await api?.close();
    await provider?.stop();
  });

  it('serves its token for this API and scope only', async () => {
    await start(provider);
    await list(await provider.login()).expect(200, { caller: 'reports' });
    await list(await provider.login('tasks:write')).expect(403);
    await list(await provider.login('tasks:read', 'https://other.example.com')).expect(401);
  });

  it('serves old and new tokens after a rotation', async () => {
    await start(provider);
    const old = await provider.login();
    await list(old).expect(200);
    provider.rotate();
    await list(await provider.login()).expect(200);
    await list(old).expect(200);
  });

  it('serves a known key while it is down, and answers 503 for one it could not fetch', async () => {
    await start(provider);
    const old = await provider.login();
    await list(old).expect(200);
    provider.rotate();
    const unknown = await provider.login();
    await provider.stop();
    await list(unknown).expect(503, { statusCode: 503, message: 'Service Unavailable' });
    await list(old).expect(200);
  });

  it('logs an issuer that differs by a trailing slash, and keeps that from the caller', async () => {
    await start({ ...provider, issuer: `${provider.issuer}/` });
    const headers = await provider.login();
    await list(headers).expect(401, { statusCode: 401, message: 'Unauthorized' });
    expect(api.logger.warnings).toEqual([expect.stringMatching(/ iss .*trailing slash/)]);
    expect(api.logger.warnings[0]).not.toContain(headers.authorization.split('.')[1]);
  });
});
