import type { KeyObject } from 'node:crypto';
import type { Identity } from '../../support/caller.js';

/** The algorithms with which a token may be signed. `none` is never accepted. */
export type JwtAlgorithm = `${'HS' | 'RS' | 'PS' | 'ES'}${256 | 384 | 512}` | 'EdDSA' | 'Ed25519';

/** The identity providers whose claims `jwt.preset` can read. */
export type JwtPreset = 'keycloak' | 'auth0' | 'cognito' | 'entra';

/** Where a token states each part of the identity. A name is first tried whole, then as a dotted path. */
export interface JwtClaimNames {
  /** The claim with the caller's id. Default `sub`. */
  readonly id?: string;
  /** The claim with the caller's name. By default the name is the id. */
  readonly name?: string;
  /** The claim with the caller's tenant. Default `tenantId`. */
  readonly tenantId?: string;
  /** The claim with the caller's roles, or several that add up. Default `roles`. */
  readonly roles?: string | readonly string[];
  /** The claims to read in place of `authorities` and `permissions`. `scope` and `scp` are always read. */
  readonly authorities?: string | readonly string[];
}

/** The request that a token extractor gets, on any transport. Annotate its parameter to use your platform's type. */
export interface TokenRequest {
  readonly url: string;
  readonly headers: Readonly<Record<string, string | undefined>>;
  /** Set only by a cookie parser of the application's. */
  readonly cookies?: Readonly<Record<string, string | undefined>>;
}

type Extracted = string | null | undefined;

// This overload trick accepts an extractor whose parameter has any annotation. `AnnotatedIdentify` explains it.
interface AnnotatedExtractor {
  (request: never): Extracted;
  // eslint-disable-next-line @typescript-eslint/no-unnecessary-type-parameters -- see above
  <Unused extends never>(request: Unused): Extracted;
}

/** A place for the token: after a scheme in `Authorization`, in a cookie, or where a passport-jwt extractor looks. */
export type JwtTokenSource =
  | { readonly scheme: string }
  | {
      readonly cookie: string;
      /** Other sites whose pages may write, and open sockets, with the cookie. */
      readonly trustedOrigins?: readonly string[];
    }
  | ((request: TokenRequest) => Extracted)
  | AnnotatedExtractor;

/**
 * How tokens are verified and read. Give exactly one of `secret`, `publicKey` and `jwksUri`. A setting may be read
 * straight from `process.env`: one that is present but empty stops start-up.
 */
export interface JwtOptions {
  /** The shared secret for HMAC. A string counts as its UTF-8 bytes; decode a base64 secret with `Buffer.from`. */
  readonly secret?: string | Buffer | KeyObject | undefined;
  /** An RSA, EC or Ed25519 public key: in PEM, in a certificate or as a JWK. */
  readonly publicKey?:
    string | Buffer | KeyObject | { readonly kty?: string } | Readonly<Record<string, unknown>> | undefined;
  /** Where the identity provider publishes its signing keys. */
  readonly jwksUri?: string | undefined;
  /** The algorithms to accept. Default: every algorithm of the key's kind. */
  readonly algorithms?: readonly JwtAlgorithm[] | undefined;
  /** The token's `iss` must be exactly this, or one of these. If left out, it is not checked. */
  readonly issuer?: string | readonly string[] | undefined;
  /** The token's `aud` must hold this, or one of these. If left out, it is not checked. */
  readonly audience?: string | readonly string[] | undefined;
  /** Seconds of slack for `exp` and `nbf`. Default 0. */
  readonly clockTolerance?: number | undefined;
  /** Other names for the claims that hold the caller's id, name, tenant, roles and authorities. */
  readonly claims?: JwtClaimNames | undefined;
  /** Reads the claims as this identity provider writes them. `claims` overrides it. */
  readonly preset?: JwtPreset | undefined;
  /** Where the token is. In a list, the first place that holds one counts. Default `{ scheme: 'Bearer' }`. */
  readonly tokenFrom?: JwtTokenSource | readonly JwtTokenSource[] | undefined;
}

/** A verified token's claims, or a user object. Annotate the parameter of `identify` to use your own type. */
export interface ClaimsOrUser {
  /** The token's subject. It is always set for a token, unless `jwt.claims.id` or a preset names another claim. */
  readonly sub: string;
  /** Any other claim, or any property of the user object. */
  readonly [property: string]: unknown;
}

type Identified = Identity | null | undefined | PromiseLike<Identity | null | undefined>;

// This type lets `identify` annotate its parameter with any type. TypeScript infers no parameter types from overloads
// whose type parameters differ, so a callback with no annotation is still typed by the other half of `Identify`.
interface AnnotatedIdentify {
  (claimsOrUser: never): Identified;
  // eslint-disable-next-line @typescript-eslint/no-unnecessary-type-parameters -- see above
  <Unused extends never>(claimsOrUser: Unused): Identified;
}

/** Turns verified claims or a user object into the caller's identity. It may be async, and `null` gives 401. */
export type Identify = ((claimsOrUser: ClaimsOrUser) => Identified) | AnnotatedIdentify;

export interface AuthenticationOptions {
  /** Takes the caller from a JSON Web Token, which is verified with these settings. */
  readonly jwt?: JwtOptions;
  /** Names of the application's own Passport strategies. With neither this nor `jwt`, the caller is `request.user`. */
  readonly strategies?: readonly string[];
  /** Turns verified claims or a user object into the caller. It runs for every request, and `null` gives 401. */
  readonly identify?: Identify;
}

/** An Express or Fastify request, or a stand-in for a socket or a message. */
export interface AuthenticationRequest {
  readonly headers?: Readonly<Record<string, unknown>>;
  readonly method?: unknown;
  user?: unknown;
  /** Node's own request, under Fastify's. */
  readonly raw?: unknown;
  readonly standIn?: {
    /** The headers of the request that opened the socket. A page's script cannot write these. */
    readonly upgradeHeaders: Readonly<Record<string, unknown>>;
    /** A token that was sent with no scheme. `headers.authorization` has it after `Bearer`. */
    readonly bareToken: string | undefined;
  };
}
