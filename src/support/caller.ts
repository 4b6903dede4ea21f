/** The id of a caller or a tenant. A number must be a safe integer, and text must not be empty. */
export type CallerId = string | number | bigint;

/**
 * The application's own view of the caller: the token's claims, or your user object. Rules read it as `principal`, and
 * `@CurrentUser()` gives it. Augment this interface to type your claims.
 */
export interface Principal {
  /** Any claim, or any property of the user object. */
  readonly [property: string]: unknown;
}

/** Who a caller is, as the application states it to `runAs` or `withMockUser`, or from `identify`. */
export interface Identity {
  /** The id that owner columns are compared with. */
  readonly id: CallerId;
  /** What rules read as `authentication.name`. Default: the id, as text. */
  readonly name?: string | null;
  /** The id that tenant columns are compared with. A caller with none is in no tenant. */
  readonly tenantId?: CallerId | null;
  /** One role or a list, with or without `ROLE_`. A number is a role too, as from an enum. */
  readonly roles?: string | number | readonly (string | number)[];
  /** Rights that are no roles, for `hasAuthority` and `@Secured`. */
  readonly authorities?: string | readonly string[];
  /** What rules read as `principal`. Default: `{ id, username, tenantId, roles }`. */
  readonly principal?: object;
}

/** A known caller, as rules see it under the name `authentication`. The object is frozen. */
export interface Authentication {
  /** The id that owner columns are compared with. */
  readonly id: CallerId;
  /** The caller's user name, or else the id as text. */
  readonly name: string;
  /** The id that tenant columns are compared with, if the caller has a tenant. */
  readonly tenantId: CallerId | undefined;
  /** The authorities as granted, with roles as `ROLE_X`. Roles that the role hierarchy implies are not listed. */
  readonly authorities: readonly string[];
  /** The token's claims, or the application's user object. */
  readonly principal: Principal;
}

/** A caller as rules see it. */
export interface Caller {
  /** Absent for an anonymous caller. */
  readonly authentication: Authentication | undefined;
  /** The caller's authorities, with every role that the role hierarchy implies. */
  readonly authorities: ReadonlySet<string>;
}

/** True for what can be a role: text, or a whole number such as an enum's. */
export function isRole(value: unknown): value is string | number {
  return typeof value === 'string' || Number.isSafeInteger(value);
}

/** The authority for a role, written with or without its prefix. `1`, `'1'` and `ROLE_1` are the same. */
export function roleAuthority(role: string | number): string {
  return typeof role === 'string' && role.startsWith('ROLE_') ? role : `ROLE_${role}`;
}
