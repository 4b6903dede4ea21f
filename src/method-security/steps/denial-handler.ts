import type { ProviderReference } from '../../expression/environment.js';
import { configError } from '../../support/config-error.js';
import { andThen } from '../../support/maybe-promise.js';
import {
  createEvaluationContext,
  type RuleContext,
  ruleContextOf,
  type EvaluationContext,
} from '../../support/rule-context.js';
import type { Masks } from '../results/masks.js';
import type { MethodPlan } from './method-plan.js';
import { deepCopies } from '../values/object-graph.js';

/** What a denial handler is told. `returnObject` is a copy, and set only when a post rule refused. */
export interface AuthorizationDenial extends Omit<RuleContext, 'filterObject'> {
  /** The decorator that refused, as written. */
  readonly rule: string;
  /** Why the rule refused, in words for a log. */
  readonly reason: string;
}

/** A provider that `@HandleAuthorizationDenied` can name. */
export interface AuthorizationDeniedHandler {
  /** Gives the value to use in place of the denied result or property. */
  handleDenied(denial: AuthorizationDenial): unknown;
}

export type ProviderFinder = (type: unknown) => ProviderReference | undefined;

function handlesDenials(value: unknown): value is AuthorizationDeniedHandler {
  return typeof (value as Partial<AuthorizationDeniedHandler> | undefined)?.handleDenied === 'function';
}

function resolveHandler(
  where: string,
  handler: unknown,
  findProvider: ProviderFinder,
): (denial: AuthorizationDenial, scope: EvaluationContext) => unknown {
  if (handlesDenials(handler)) return (denial) => handler.handleDenied(denial);
  if (typeof handler !== 'function') {
    throw configError(
      where,
      '@HandleAuthorizationDenied needs a function, or a provider with handleDenied().',
    );
  }
  const provider = findProvider(handler);
  if (provider !== undefined && handlesDenials(provider.shape)) {
    return (denial, scope) =>
      andThen(provider.resolve(scope), (it) => (it as AuthorizationDeniedHandler).handleDenied(denial));
  }
  if (!/^class\b/.test(Function.prototype.toString.call(handler)))
    return (denial) => (handler as (denial: AuthorizationDenial) => unknown)(denial);
  const fix =
    provider === undefined ? "Add it to a module's providers." : 'Give it a handleDenied(denial) method.';
  throw configError(where, `@HandleAuthorizationDenied cannot use ${handler.name}.\n${fix}`);
}

function isRecord(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === '[object Object]';
}

export function compileMask(
  where: string,
  handler: unknown,
  findProvider: ProviderFinder,
  masks: Masks,
): MethodPlan['mask'] {
  const handle = resolveHandler(where, handler, findProvider);
  return ({ access, instance, args }, { rule, reason, returnObject: original }) => {
    // The handler gets a copy of the result, since handlers ported from Spring often blank a field and return the
    // object.
    const copies = deepCopies(original);
    const scope = createEvaluationContext(access, instance, args, copies.get(original) ?? original);
    return andThen(handle({ ...ruleContextOf(scope), rule, reason }, scope), (masked) => {
      const isCopy = (value: unknown, of: unknown): boolean =>
        Object.is(value, of) || value === copies.get(of);
      for (const [source, result] of [...copies, [original, masked]]) {
        if (!isRecord(source) || !isRecord(result)) continue;
        for (const [key, value] of Object.entries(result)) {
          if (key in source && !isCopy(value, source[key])) masks.record(result, source, key, value);
        }
      }
      return masked;
    });
  };
}
