import type { RuleContext } from '../../support/rule-context.js';
import type { AnyRule, MemberKey } from '../reflection/declarations.js';
import { ruleDecorator, type SecurityDecorator } from './rule-decorator.js';

/** A rule as a function. Only `true` grants. */
export type RuleFunction<Context = RuleContext> = (
  context: Context,
) => boolean | undefined | PromiseLike<boolean | undefined>;

/** Its type parameters are inferred from the member that it is put on. */
export type TypedRuleDecorator<Args extends readonly unknown[], Target, Result> = (
  target: Target,
  key?: MemberKey,
  // Method syntax, so that a rule that says nothing of its arguments fits any method.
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

/** The method runs only if the rule is true. */
export function PreAuthorize(rule: string): SecurityDecorator;
export function PreAuthorize<Args extends readonly unknown[], Target, Result>(
  rule: string | RuleFunction<RuleContext<Args, Instance<Target>, undefined, undefined>>,
): TypedRuleDecorator<Args, Target, Result>;
export function PreAuthorize(rule: unknown): SecurityDecorator {
  return ruleDecorator({ kind: 'PreAuthorize', rule: rule as AnyRule });
}

/** The result is handed over only if the rule is true of it, as `returnObject`. */
export function PostAuthorize(rule: string): SecurityDecorator;
export function PostAuthorize<Args extends readonly unknown[], Target, Result>(
  rule: string | RuleFunction<RuleContext<Args, Instance<Target>, Returned<Result>, undefined>>,
): TypedRuleDecorator<Args, Target, Result>;
export function PostAuthorize(rule: unknown): SecurityDecorator {
  return ruleDecorator({ kind: 'PostAuthorize', rule: rule as AnyRule });
}

/** The method gets a copy of its collection with the elements, as `filterObject`, of which the rule is true. */
export function PreFilter(rule: string, options?: PreFilterOptions): SecurityDecorator;
export function PreFilter<Args extends readonly unknown[], Target, Result>(
  rule:
    | string
    | RuleFunction<RuleContext<Args, Instance<Target>, undefined, OrElse<ElementOf<Args[number]>, unknown>>>,
  options?: PreFilterOptions,
): TypedRuleDecorator<Args, Target, Result>;
export function PreFilter(rule: unknown, options: PreFilterOptions = {}): SecurityDecorator {
  return ruleDecorator({ kind: 'PreFilter', rule: rule as AnyRule, filterTarget: options.filterTarget });
}

/** The caller gets a copy of the result with the elements, as `filterObject`, of which the rule is true. */
export function PostFilter(rule: string): SecurityDecorator;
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
