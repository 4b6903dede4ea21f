import { ruleDecorator, type SecurityDecorator } from './rule-decorator.js';

/**
 * Puts all TypeORM access that the call starts under the entity policies, for the current caller. On a handler it
 * also covers the pipes, the interceptors and the GraphQL field resolvers beneath it.
 */
export function Scoped(): SecurityDecorator {
  return ruleDecorator({ kind: 'Scoped' });
}

/**
 * Runs the method's body with every rule and scope lifted, with or without a caller: for log-in, sign-up, seeds and
 * jobs. The method's own rules are still judged as the caller, and a handler still needs a rule or an opt-out.
 */
export function RunAsSystem(): SecurityDecorator {
  return ruleDecorator({ kind: 'RunAsSystem' });
}
