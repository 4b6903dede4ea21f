import type { MaybePromise } from '../support/maybe-promise.js';
import type { RuleContext, Scope } from '../support/rule-context.js';

/** Called as `(context, ...args)`. May be async. */
export type ExpressionFunction = (context: RuleContext, ...args: never[]) => unknown;

/** The application's additions to the language. */
export interface ExpressionOptions {
  /** Called as `name(…)`. */
  readonly functions?: Readonly<Record<string, ExpressionFunction>>;
  /** Reached as `T(name)`. */
  readonly types?: Readonly<Record<string, object>>;
  /** Read as `#name`. */
  readonly variables?: Readonly<Record<string, unknown>>;
}

export interface ProviderReference {
  /** The instance, or the prototype of a scoped provider: where its methods are looked for at start-up. */
  readonly shape: object;
  /** True when `resolve` always gives a Promise. */
  readonly scoped: boolean;
  resolve(scope: Scope): MaybePromise<object>;
}

export interface ProviderDirectory {
  /** A string says why the name cannot be used, such as two providers sharing it. */
  find(name: string): ProviderReference | string | undefined;
  names(): Iterable<string>;
}

/** What answers `hasPermission`. Only `true` grants. */
export interface Permissions {
  /** True when answers always come as Promises. */
  readonly async: boolean;
  onObject(scope: Scope, target: unknown, permission: unknown): MaybePromise<unknown>;
  onId(scope: Scope, id: unknown, type: string, permission: unknown): MaybePromise<unknown>;
  /** Judges a call at start-up, given those of its arguments that are literals. Gives the problem, if any. */
  problemWith(call: { byId: boolean; type?: string; permission?: unknown }): string | undefined;
}

export type CallTrusted = (call: () => unknown) => unknown;

export const callDirectly: CallTrusted = (call) => call();

/** What the names in a rule mean in one application. */
export interface Environment extends ExpressionOptions {
  readonly providers?: ProviderDirectory;
  readonly permissions?: Permissions;
  /** Goes around every call from a rule into the application's code. */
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
  /** Said after an unknown `#name` when no known name is near. */
  readonly unknownArgumentHint?: string;
  readonly hasReturnObject?: boolean;
  readonly hasFilterObject?: boolean;
}

/** Which parts of a scope, other than the caller, a rule may read. */
export interface Reads {
  /** Positions of arguments. */
  readonly args: ReadonlySet<number>;
  readonly target: boolean;
  readonly returnObject: boolean;
  readonly filterObject: boolean;
  /** The whole scope is handed to code that may read any of it: a custom function, or `#root` as a value. */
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
  decide(scope: Scope): MaybePromise<Verdict>;
  /** After a denial: whether a token with more scopes might have passed. */
  lacksScope?(authorities: ReadonlySet<string>): boolean;
}
