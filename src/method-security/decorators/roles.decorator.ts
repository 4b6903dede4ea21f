import { ruleDecorator, type SecurityDecorator } from './rule-decorator.js';

type Names = readonly (string | number | readonly (string | number)[])[];

/** The caller needs any one of these authorities. A role is written in full: `ROLE_ADMIN`. A number is a role. */
export function Secured(...authorities: Names): SecurityDecorator {
  return ruleDecorator({ kind: 'Secured', names: authorities.flat() });
}

/** The caller needs any one of these roles. */
export function RolesAllowed(...roles: Names): SecurityDecorator {
  return ruleDecorator({ kind: 'RolesAllowed', names: roles.flat() });
}
