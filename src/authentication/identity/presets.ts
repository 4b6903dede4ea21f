import type { JwtPreset } from '../options/authentication-options.js';
import type { ClaimLayout, Claims } from './identity-mapping.js';
import { quoted } from '../refusals/rejection.js';

/** How one identity provider's tokens differ from the default. */
export interface Preset {
  layout(audiences: readonly string[]): Partial<ClaimLayout>;
  /** A claim that may name the audience in place of `aud`. */
  readonly audienceClaim?: string;
  /** Says why a well-signed token, such as a refresh token, is not for calling an API. Gives nothing if it is. */
  objection?(claims: Claims): string | undefined;
}

export const PRESETS: Readonly<Record<JwtPreset, Preset>> = {
  keycloak: {
    // A token lists the user's roles in other clients too. Only this API's own client counts.
    layout: (audiences) => ({
      name: ['preferred_username'],
      roles: [['realm_access', 'roles'], ...audiences.map((client) => ['resource_access', client, 'roles'])],
    }),
    objection: ({ typ }) =>
      typ === undefined || (typeof typ === 'string' && typ.toLowerCase() === 'bearer')
        ? undefined
        : `the token's typ is ${quoted(typ)}, but a Keycloak access token has "Bearer"`,
  },
  auth0: {
    layout: () => ({ tenantId: ['org_id'] }),
  },
  cognito: {
    layout: () => ({ name: ['username', 'cognito:username'], roles: ['cognito:groups'] }),
    audienceClaim: 'client_id',
    objection: ({ token_use: use }) =>
      use === 'access' || use === 'id'
        ? undefined
        : `the token's token_use is ${quoted(use)}, but Cognito writes "access" or "id"`,
  },
  entra: {
    // `sub` differs for each application, and `preferred_username` can pass to another person.
    layout: () => ({ id: ['oid'], tenantId: ['tid'] }),
  },
};
