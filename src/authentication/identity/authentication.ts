import {
  type Authentication,
  type CallerId,
  type Identity,
  isRole,
  type Principal,
  roleAuthority,
} from '../../support/caller.js';

/** True for an id that can name a caller. A number past the safe range was rounded, and could be someone else's. */
export function isUsableId(id: unknown): id is CallerId {
  return typeof id === 'string' ? id.trim() !== '' : Number.isSafeInteger(id) || typeof id === 'bigint';
}

export const isText = (value: unknown): value is string => typeof value === 'string';

function namesIn<T>(value: unknown, property: string, isName: (name: unknown) => name is T): T[] {
  if (value === undefined || value === null) return [];
  const names: T[] = [];
  for (const name of Array.isArray(value) ? (value as unknown[]) : [value]) {
    if (!isName(name)) {
      throw new TypeError(
        `An identity's ${property} must be a name or a list of names, but there is a value of type ` +
          `${typeof name}. Map each one to its name, as in ${property}.map(({ name }) => name).`,
      );
    }
    if (name !== '') names.push(name);
  }
  return names;
}

/** Checks an identity, and gives its frozen form. The application's own principal object is not frozen. */
export function toAuthentication(identity: Identity): Authentication {
  const id: unknown = (identity as Identity | null | undefined)?.id;
  if (!isUsableId(id)) {
    throw new TypeError(
      "An identity needs an id that is a non-empty string, a safe integer or a bigint, as in { id: 'alice' }.",
    );
  }
  const name = typeof identity.name === 'string' && identity.name !== '' ? identity.name : String(id);
  const tenantId = isUsableId(identity.tenantId) ? identity.tenantId : undefined;
  const roles = namesIn(identity.roles, 'roles', isRole);
  const granted = roles.map(roleAuthority).concat(namesIn(identity.authorities, 'authorities', isText));
  const authorities = Object.freeze(granted.length > 1 ? [...new Set(granted)] : granted);
  const principal =
    identity.principal ?? Object.freeze({ id, username: name, tenantId, roles: Object.freeze(roles) });
  return Object.freeze({ id, name, tenantId, authorities, principal: principal as Principal });
}
