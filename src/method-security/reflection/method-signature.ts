import type { RuleSite } from '../../expression/environment.js';
import { chainOf } from './class-members.js';
import { declaredOnMember, type MemberKey, ofKind } from './declarations.js';
import { mayReturnPromise, parametersOf } from './function-source.js';
import { bindingsOf, metadataOf, transportOf } from './nest-metadata.js';
import { originalOf } from './wrapped-methods.js';

export interface Signature extends RuleSite {
  readonly parameters: readonly (string | undefined)[];
  readonly aliases: ReadonlyMap<string, number>;
  /** The positions of parameters that have a default value. */
  readonly defaults: readonly number[];
}

export function parameterTypesOf(prototype: object, key: MemberKey): readonly unknown[] {
  return metadataOf<unknown[]>('design:paramtypes', prototype, key) ?? [];
}

/** Names the arguments: by `@P`, else as declared, else by the name in `@Param('name')` and its kin. */
export function signatureOf(prototype: object, key: MemberKey): Signature {
  const original = originalOf(prototype, key);
  const { names = [], defaults = [], restIndex } = original ? parametersOf(original) : {};
  const count = Math.max(names.length, parameterTypesOf(prototype, key).length);
  const parameters = Array.from({ length: count }, (_, index) => names[index]);

  const aliases = new Map<string, number>();
  const bindings = bindingsOf(prototype, key, transportOf(prototype, key));
  for (const { name, index } of bindings) {
    // A name that two bindings share could mean either, so it means neither.
    if (name !== undefined && bindings.filter((other) => other.name === name).length === 1)
      aliases.set(name, index);
  }

  const explicit = chainOf(prototype).map((link) => ofKind(declaredOnMember(link, key), 'P'));
  const renamed = explicit.find((found) => found.length > 0) ?? [];
  for (const { index, name } of renamed) {
    const declared = parameters[index];
    if (declared !== undefined && index !== restIndex) aliases.set(declared, index);
    if (parameters.includes(name)) parameters[parameters.indexOf(name)] = undefined;
    parameters[index] = name;
  }

  // A rest parameter's name stands for a list of arguments, with two exceptions: it is the `(...args)` of another
  // decorator's wrapper, which hides the real parameters, or `@P` has named that position as one argument.
  const restIsForeign = count > names.length || renamed.some(({ index }) => index === restIndex);
  return {
    parameters,
    aliases,
    defaults,
    restIndex: restIsForeign ? undefined : restIndex,
    unknownArgumentHint:
      "If a minifier, destructuring or another decorator hides the name, mark the parameter with @P('name').",
  };
}

export function argumentIndex({ parameters, aliases }: Signature, name: string): number | undefined {
  if (parameters.includes(name)) return parameters.indexOf(name);
  const position = Number(/^[pa](\d+)$/.exec(name)?.[1]);
  return aliases.get(name) ?? (position < parameters.length ? position : undefined);
}

export function argumentNames({ parameters, aliases }: Signature): string[] {
  return [...parameters.filter((name) => name !== undefined), ...aliases.keys()];
}

/** How a method gives its result. `other` is a plain value, or a type that the method does not declare. */
export type ResultKind = 'promise' | 'observable' | 'async-iterable' | 'other';

function tagOf(fn: unknown): unknown {
  return (fn as Record<symbol, unknown> | undefined)?.[Symbol.toStringTag];
}

export function isAsyncFunction(fn: unknown): boolean {
  return tagOf(fn) === 'AsyncFunction';
}

function returnTypeOf(prototype: object, key: MemberKey): { name: string; prototype?: object } | undefined {
  return metadataOf('design:returntype', prototype, key);
}

export function resultKindOf(prototype: object, key: MemberKey): ResultKind {
  const original = originalOf(prototype, key);
  if (tagOf(original) === 'AsyncGeneratorFunction') return 'async-iterable';
  const declared = returnTypeOf(prototype, key)?.prototype ?? {};
  if (isAsyncFunction(original) || 'then' in declared) return 'promise';
  return 'subscribe' in declared && 'pipe' in declared ? 'observable' : 'other';
}

/** Whether a method of kind `other` might return a Promise. If it plainly does not, its callers do not await it. */
export function mayBeAwaited(prototype: object, key: MemberKey): boolean {
  const declared = returnTypeOf(prototype, key);
  const original = originalOf(prototype, key);
  return (
    (declared == null || ['Object', 'Function'].includes(declared.name)) &&
    original !== undefined &&
    mayReturnPromise(original)
  );
}
