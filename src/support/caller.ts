export type CallerId = string | number | bigint;

/** The application's own view of the caller. Augment this interface to type your claims. */
export interface Principal {
  readonly [property: string]: unknown;
}

/** Who a caller is, as the application states it. */
export interface Identity {
  readonly id: CallerId;
  readonly name?: string | null;
  readonly tenantId?: CallerId | null;
  /** A number is a role too, as from an enum. */
  readonly roles?: string | number | readonly (string | number)[];
  readonly authorities?: string | readonly string[];
  readonly principal?: object;
}

/** A known caller. Frozen. */
export interface Authentication {
  readonly id: CallerId;
  readonly name: string;
  readonly tenantId: CallerId | undefined;
  /** As granted, with roles as `ROLE_X`. Role checks add what the role hierarchy implies. */
  readonly authorities: readonly string[];
  readonly principal: Principal;
}

/** A caller as rules see it. */
export interface Caller {
  /** Absent for an anonymous caller. */
  readonly authentication: Authentication | undefined;
  /** With every role that the hierarchy implies. */
  readonly authorities: ReadonlySet<string>;
}

/** True for a name, or for a whole number such as an enum's. */
export function isRole(value: unknown): value is string | number {
  return typeof value === 'string' || Number.isSafeInteger(value);
}

/** The authority for a role, written with or without its prefix. `1`, `'1'` and `ROLE_1` are the same. */
export function roleAuthority(role: string | number): string {
  return typeof role === 'string' && role.startsWith('ROLE_') ? role : `ROLE_${role}`;
}
