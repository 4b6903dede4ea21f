import { ruleDecorator, type SecurityDecorator } from './rule-decorator.js';

/**
 * Puts all TypeORM access that the call starts under the entity policies, for the current caller. On a handler it
 * also covers the pipes, the interceptors and the GraphQL field resolvers beneath it.
 */
export function Scoped(): SecurityDecorator {
  return ruleDecorator({ kind: 'Scoped' });
}

/** The body runs with every rule and scope lifted, with or without a caller. The method's own rules still hold. */
export function RunAsSystem(): SecurityDecorator {
  return ruleDecorator({ kind: 'RunAsSystem' });
}
