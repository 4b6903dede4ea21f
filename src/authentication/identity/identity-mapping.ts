import { type CallerId, type Identity, isRole } from '../../support/caller.js';
import { isText, isUsableId } from './authentication.js';
import { badCredentials } from '../refusals/rejection.js';
import type { ThrottledLog } from '../refusals/throttled-log.js';

export type Claims = Record<string, unknown>;

/** Where a claim is: a name, which is tried whole and then as a dotted path, or the exact steps of a path. */
export type ClaimPath = string | readonly string[];

/**
 * Where to look for each part of an identity. For `id`, `name` and `tenantId` the first claim that is present counts.
 * For `roles` and `authorities`, all claims add up.
 */
export type ClaimLayout = Readonly<
  Record<'id' | 'name' | 'tenantId' | 'roles' | 'authorities', readonly ClaimPath[]>
>;

export const TOKEN_LAYOUT: ClaimLayout = {
  id: ['sub'],
  name: [],
  tenantId: ['tenantId'],
  roles: ['roles'],
  authorities: ['authorities', 'permissions'],
};

export const USER_LAYOUT: ClaimLayout = { ...TOKEN_LAYOUT, id: ['id', 'sub', 'userId'], name: ['username'] };

const SCOPE_CLAIMS: readonly ClaimPath[] = ['scope', 'scp'];

function step(holder: unknown, key: string): unknown {
  if (typeof holder !== 'object' || holder === null) return undefined;
  // A user object's getters are inherited, and count. What Object.prototype has, or was polluted with, does not.
  return key in Object.prototype && !Object.hasOwn(holder, key) ? undefined : (holder as Claims)[key];
}

function read(source: object, path: ClaimPath): unknown {
  if (typeof path !== 'string') return path.reduce(step, source);
  return step(source, path) ?? (path.includes('.') ? read(source, path.split('.')) : undefined);
}

function firstUsable(source: object, paths: readonly ClaimPath[]): CallerId | undefined {
  for (const path of paths) {
    const value = read(source, path);
    if (value !== undefined && value !== null) return isUsableId(value) ? value : undefined;
  }
  return undefined;
}

/** Reads an identity from a token's claims or from a user object. */
export class IdentityMapping {
  constructor(
    private readonly layout: ClaimLayout,
    private readonly log: ThrottledLog,
  ) {}

  tokenId(claims: Claims): CallerId {
    const id = firstUsable(claims, this.layout.id);
    if (id !== undefined) return id;
    throw badCredentials(
      `the token has no usable id in ${this.layout.id.join(' or ')}; if another claim holds it, set jwt.claims.id`,
    );
  }

  /** Reads a token's identity. The claims become the principal, and may be changed since each call parses its own. */
  ofToken(claims: Claims): Identity {
    const identity = this.identity(claims, this.tokenId(claims));
    claims.id = identity.id;
    claims.username ??= identity.name;
    return identity;
  }

  ofUser(user: unknown): Identity {
    const id = typeof user === 'object' && user !== null ? firstUsable(user, this.layout.id) : undefined;
    if (id !== undefined) return this.identity(user as object, id);
    throw badCredentials('the user has no usable id, sub or userId; to map another property, set identify');
  }

  /** True for a user whose id is there but empty, such as `{ userId: payload.sub }` from a token with no subject. */
  hasEmptyId(user: unknown): boolean {
    if (typeof user !== 'object' || user === null) return false;
    const present = this.layout.id.filter((path) => typeof path === 'string' && path in user);
    return present.length > 0 && present.every((path) => (read(user, path) ?? '') === '');
  }

  private identity(source: object, id: CallerId): Identity {
    const { layout } = this;
    const roles: (string | number)[] = [];
    const authorities: string[] = [];
    for (const path of layout.roles) this.collect(source, path, isRole, roles);
    for (const path of layout.authorities) {
      if (!SCOPE_CLAIMS.includes(path)) this.collect(source, path, isText, authorities);
      // Clients choose their scopes, so a scope never becomes a role, even where `claims.authorities` names it.
      else authorities.push(...this.scopes(source, path).filter((scope) => !scope.startsWith('ROLE_')));
    }
    for (const path of SCOPE_CLAIMS) {
      for (const scope of this.scopes(source, path)) authorities.push(`SCOPE_${scope}`);
    }
    const name = String(firstUsable(source, layout.name) ?? id);
    return {
      id,
      name,
      tenantId: firstUsable(source, layout.tenantId),
      roles,
      authorities,
      principal: source,
    };
  }

  private scopes(source: object, path: ClaimPath): string[] {
    const texts = this.collect(source, path, isText, []);
    return texts.length === 0 ? texts : (texts.join(' ').match(/[^ ]+/g) ?? []);
  }

  private collect<T>(source: object, path: ClaimPath, isName: (name: unknown) => name is T, names: T[]): T[] {
    const value = read(source, path);
    if (value === undefined || value === null) return names;
    for (const name of Array.isArray(value) ? (value as unknown[]) : [value]) {
      if (isName(name)) names.push(name);
      else {
        const where = [path].flat().join('.');
        this.log.write(
          'warn',
          `Values in a caller's ${where} are not names, and grant nothing. Map them to names with identify.`,
        );
      }
    }
    return names;
  }
}
