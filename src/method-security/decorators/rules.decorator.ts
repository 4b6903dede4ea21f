import type { RuleContext } from '../../support/rule-context.js';
import type { AnyRule, MemberKey } from '../reflection/declarations.js';
import { ruleDecorator, type SecurityDecorator } from './rule-decorator.js';

/** A rule written as a function, in place of an expression. It may be async. Only `true` grants. */
export type RuleFunction<Context = RuleContext> = (
  context: Context,
) => boolean | undefined | PromiseLike<boolean | undefined>;

/** A rule's decorator that infers the types of `args`, `target` and the result from the member that it stands on. */
export type TypedRuleDecorator<Args extends readonly unknown[], Target, Result> = (
  target: Target,
  key?: MemberKey,
  // `value` has method syntax, which TypeScript checks loosely, so a rule that reads no argument fits any method.
  descriptor?: { value?(...args: Args): Result },
) => void;

type Instance<Target> = Target extends abstract new (...args: never[]) => infer Made ? Made : Target;

interface Subscribable<Value> {
  forEach(next: (value: Value) => void): Promise<void>;
}

/** What a post rule judges: the value of a Promise, or each value of a stream. */
type Returned<Result> =
  Awaited<Result> extends infer Value
    ? Value extends AsyncIterable<infer Item>
      ? Item
      : Value extends Subscribable<infer Emitted>
        ? Emitted
        : Value
    : never;

type ElementOf<Collection> =
  Collection extends ReadonlyMap<infer Key, infer Value>
    ? { readonly key: Key; readonly value: Value }
    : Collection extends string
      ? never
      : Collection extends Iterable<infer Item> | AsyncIterable<infer Item>
        ? Item
        : never;

type OrElse<Type, Fallback> = [Type] extends [never] ? Fallback : Type;

export interface PreFilterOptions {
  /** The argument to filter, where the method has more than one collection. */
  readonly filterTarget?: string;
}

/**
 * Runs the method only if the rule is true, as in `@PreAuthorize("hasRole('ADMIN') or #id == principal.id")`. A denial
 * is 403, or 401 for an anonymous caller. On a class it covers every method that has no `@PreAuthorize` of its own.
 */
export function PreAuthorize(rule: string): SecurityDecorator;
/** Runs the method only if the rule returns `true`, as in `({ principal, args }) => args[0] === principal?.id`. */
export function PreAuthorize<Args extends readonly unknown[], Target, Result>(
  rule: string | RuleFunction<RuleContext<Args, Instance<Target>, undefined, undefined>>,
): TypedRuleDecorator<Args, Target, Result>;
export function PreAuthorize(rule: unknown): SecurityDecorator {
  return ruleDecorator({ kind: 'PreAuthorize', rule: rule as AnyRule });
}

/**
 * Returns the result only if the rule is true, as in `@PostAuthorize('returnObject.ownerId == principal.id')`. The
 * method has run by then, so what it wrote stays written.
 */
export function PostAuthorize(rule: string): SecurityDecorator;
/**
 * Returns the result only if the rule returns `true` for it, as `returnObject`. What the method wrote stays written.
 */
export function PostAuthorize<Args extends readonly unknown[], Target, Result>(
  rule: string | RuleFunction<RuleContext<Args, Instance<Target>, Returned<Result>, undefined>>,
): TypedRuleDecorator<Args, Target, Result>;
export function PostAuthorize(rule: unknown): SecurityDecorator {
  return ruleDecorator({ kind: 'PostAuthorize', rule: rule as AnyRule });
}

/**
 * Passes the method a copy of its collection, with only the elements for which the rule is true, as in
 * `@PreFilter('filterObject.ownerId == principal.id')`.
 */
export function PreFilter(rule: string, options?: PreFilterOptions): SecurityDecorator;
/** Passes the method a copy of its collection, with each `filterObject` for which the rule returns `true`. */
export function PreFilter<Args extends readonly unknown[], Target, Result>(
  rule:
    | string
    | RuleFunction<RuleContext<Args, Instance<Target>, undefined, OrElse<ElementOf<Args[number]>, unknown>>>,
  options?: PreFilterOptions,
): TypedRuleDecorator<Args, Target, Result>;
export function PreFilter(rule: unknown, options: PreFilterOptions = {}): SecurityDecorator {
  return ruleDecorator({ kind: 'PreFilter', rule: rule as AnyRule, filterTarget: options.filterTarget });
}

/**
 * Returns a copy of the collection, with only the elements for which the rule is true, as in
 * `@PostFilter('filterObject.ownerId == principal.id')`. It filters in memory: for rows and pages, use `@Scoped()`.
 */
export function PostFilter(rule: string): SecurityDecorator;
/** Returns a copy of the collection, with each `filterObject` for which the rule returns `true`. */
export function PostFilter<Args extends readonly unknown[], Target, Result>(
  rule:
    | string
    | RuleFunction<
        RuleContext<Args, Instance<Target>, undefined, OrElse<ElementOf<Returned<Result>>, Returned<Result>>>
      >,
): TypedRuleDecorator<Args, Target, Result>;
export function PostFilter(rule: unknown): SecurityDecorator {
  return ruleDecorator({ kind: 'PostFilter', rule: rule as AnyRule });
}
