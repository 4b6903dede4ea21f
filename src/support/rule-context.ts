import type { Authentication, Caller, Principal } from './caller.js';

/** The HTTP request as a rule sees it: what Express's and Fastify's have in common. */
export interface RuleRequest {
  /** The headers, by their names in lower case. */
  readonly headers: Readonly<Record<string, string | string[] | undefined>>;
  /** Anything else that the platform's request has, such as `ip`. */
  readonly [property: string]: unknown;
}

/** What a rule written as a function, or a custom expression function, is given. */
export interface RuleContext<
  Args extends readonly unknown[] = readonly unknown[],
  Target = unknown,
  Returned = unknown,
  Element = unknown,
> {
  /** Absent for an anonymous caller. */
  readonly authentication: Authentication | undefined;
  /** The caller's claims or user object. Absent for an anonymous caller. */
  readonly principal: Principal | undefined;
  /** The arguments of the secured method. */
  readonly args: Args;
  /** The object whose method is called, or the row in an entity's rule. */
  readonly target: Target;
  /** The HTTP request behind this call, if there is one. */
  readonly request: RuleRequest | undefined;
  /** The method's result, in `@PostAuthorize`. */
  readonly returnObject: Returned;
  /** The element that is being judged, in `@PreFilter` and `@PostFilter`. */
  readonly filterObject: Element;
}

/**
 * Everything that one evaluation of a rule can read. It has nothing to do with `@Scoped()`. Build it with
 * `createEvaluationContext`, so that V8 sees one object layout.
 */
export interface EvaluationContext {
  readonly caller: Caller;
  readonly request: unknown;
  readonly target: unknown;
  readonly args: readonly unknown[];
  readonly returnObject: unknown;
  readonly filterObject: unknown;
}

/** Who makes a call, and through which request. */
export interface CallSource {
  readonly caller: Caller;
  readonly request?: unknown;
}

export const NO_ARGUMENTS: readonly unknown[] = Object.freeze([]);

export function createEvaluationContext(
  { caller, request }: CallSource,
  target?: unknown,
  args: readonly unknown[] = NO_ARGUMENTS,
  returnObject?: unknown,
  filterObject?: unknown,
): EvaluationContext {
  return { caller, request, target, args, returnObject, filterObject };
}

export function ruleContextOf(context: EvaluationContext): RuleContext {
  const { authentication } = context.caller;
  return {
    authentication,
    principal: authentication?.principal,
    args: context.args,
    target: context.target,
    request: context.request as RuleRequest | undefined,
    returnObject: context.returnObject,
    filterObject: context.filterObject,
  };
}
