import { ruleDecorator, type SecurityDecorator } from './rule-decorator.js';

type Names = readonly (string | number | readonly (string | number)[])[];

/**
 * Lets a caller through who has any one of these authorities. A role is written in full, as `ROLE_ADMIN`, or as a
 * number.
 */
export function Secured(...authorities: Names): SecurityDecorator {
  return ruleDecorator({ kind: 'Secured', names: authorities.flat() });
}

/** Lets a caller through who has any one of these roles, directly or by the role hierarchy. `ROLE_` is optional. */
export function RolesAllowed(...roles: Names): SecurityDecorator {
  return ruleDecorator({ kind: 'RolesAllowed', names: roles.flat() });
}
