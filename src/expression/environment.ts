import type { MaybePromise } from '../support/maybe-promise.js';
import type { CallSource, RuleContext, EvaluationContext } from '../support/rule-context.js';

/** A function of your own for rules. It gets the rule's context, then the call's arguments, and may be async. */
export type ExpressionFunction = (context: RuleContext, ...args: never[]) => unknown;

/** Your own additions to the language of rules. */
export interface ExpressionOptions {
  /** Functions that a rule calls as `name(…)`. One replaces a built-in function of the same name. */
  readonly functions?: Readonly<Record<string, ExpressionFunction>>;
  /** Enums and classes whose constants and static methods a rule reaches as `T(name)`. */
  readonly types?: Readonly<Record<string, object>>;
  /** Values that a rule reads as `#name`. An argument of the same name comes first. */
  readonly variables?: Readonly<Record<string, unknown>>;
}

export interface ProviderReference {
  /** Where start-up looks for the provider's methods: its instance, or its prototype if it has no single instance. */
  readonly shape: object;
  /** True for a provider with no single instance, such as a request-scoped one. `resolve` then gives a Promise. */
  readonly scoped: boolean;
  resolve(context: EvaluationContext): MaybePromise<object>;
}

export interface ProviderDirectory {
  /** Finds the provider for `@name`. A string says why the name cannot be used, such as two providers sharing it. */
  find(name: string): ProviderReference | string | undefined;
  names(): Iterable<string>;
}

/** What answers `hasPermission`. Only `true` grants. */
export interface Permissions {
  /** True when answers always come as Promises. */
  readonly async: boolean;
  onObject(context: EvaluationContext, target: unknown, permission: unknown): MaybePromise<unknown>;
  onId(context: EvaluationContext, id: unknown, type: string, permission: unknown): MaybePromise<unknown>;
  /** Judges a call at start-up, given those of its arguments that are literals. Gives the problem, if any. */
  problemWith(call: { byId: boolean; type?: string; permission?: unknown }): string | undefined;
}

export type CallTrusted = (call: () => unknown) => unknown;

export const callDirectly: CallTrusted = (call) => call();

/** What the names in a rule mean in one application. */
export interface Environment extends ExpressionOptions {
  readonly providers?: ProviderDirectory;
  readonly permissions?: Permissions;
  /** Wraps every call from a rule into the application's code, so that it runs outside `@Scoped()`. */
  readonly callTrusted?: CallTrusted;
}

/** What is known about the place where a rule is written. */
export interface RuleSite {
  /** Argument names by position, with `undefined` for one that has no name. Absent: there are no arguments. */
  readonly parameters?: readonly (string | undefined)[];
  /** Further names for arguments, which count only where `parameters` lacks the name. */
  readonly aliases?: ReadonlyMap<string, number>;
  /** The position of a rest parameter, whose name stands for a list of all arguments from there on. */
  readonly restIndex?: number;
  /** The hint in the error for an unknown `#name`, when no known name is like it. */
  readonly unknownArgumentHint?: string;
  readonly hasReturnObject?: boolean;
  readonly hasFilterObject?: boolean;
}

/** Which parts of a call, other than the caller, a rule may read. */
export interface Reads {
  /** The positions of the arguments that the rule reads. */
  readonly args: ReadonlySet<number>;
  readonly target: boolean;
  readonly returnObject: boolean;
  readonly filterObject: boolean;
  /** True when the whole context goes to code that may read any of it: a custom function, or `#root` as a value. */
  readonly anything: boolean;
}

/** `true` grants. A string denies, and says which part of the rule failed without quoting any value. */
export type Verdict = true | string;

export interface CompiledRule {
  readonly text: string;
  readonly reads: Reads;
  /** True when it is certain at start-up that the rule calls something asynchronous. */
  readonly async: boolean;
  /** Synchronous unless something that it calls gives a Promise. Exceptions from such calls propagate. */
  decide(context: EvaluationContext): MaybePromise<Verdict>;
  /** Like `decide` before a method, but it makes no context unless the rule needs one. */
  decideCall?(source: CallSource, target: unknown, args: readonly unknown[]): MaybePromise<Verdict>;
  /** Tells, after a denial, whether a token with more OAuth scopes might have passed. */
  lacksScope?(authorities: ReadonlySet<string>): boolean;
}
