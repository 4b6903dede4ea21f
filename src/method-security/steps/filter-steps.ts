import { types } from 'node:util';
import type { Verdict } from '../../expression/environment.js';
import { configError } from '../../support/config-error.js';
import { andThen, mapAll, type MaybePromise } from '../../support/maybe-promise.js';
import { suggestion } from '../../support/nearest-name.js';
import { createEvaluationContext } from '../../support/rule-context.js';
import { DROPPED, isAsyncIterable, mapAsyncIterable } from '../values/async-iterables.js';
import type { StepSource } from './authorize-steps.js';
import { type DeclarationOf, describeDeclaration, type MemberKey } from '../reflection/declarations.js';
import type { AfterStep, BeforeStep, Call } from './method-plan.js';
import {
  argumentIndex,
  argumentNames,
  parameterTypesOf,
  signatureOf,
} from '../reflection/method-signature.js';

type Filter = (call: Call, value: unknown, inStream?: boolean) => MaybePromise<unknown>;

function createFilter({ declaration, rule, appSecurity, target }: StepSource): Filter {
  const text = describeDeclaration(declaration);

  const judge = ({ access, instance, args }: Call, element: unknown): MaybePromise<Verdict> =>
    rule.decide(createEvaluationContext(access, instance, args, undefined, element));

  const conclude = <T>(call: Call, kept: T[], total: number): T[] => {
    appSecurity.report(
      kept.length === total,
      call.access.caller,
      target,
      text,
      `kept ${kept.length} of ${total}`,
    );
    return kept;
  };

  // Once one element's rule has to wait, the rest start at once, so that `hasPermission` can answer all with one query.
  const keepLater = <T>(
    call: Call,
    kept: T[],
    rest: T[],
    first: Promise<Verdict>,
    total: number,
  ): MaybePromise<T[]> =>
    andThen(
      mapAll([...rest.keys()], (index) => (index === 0 ? first : judge(call, rest[index]))),
      (verdicts) => conclude(call, kept.concat(rest.filter((_, index) => verdicts[index] === true)), total),
    );

  /** Filters in place, so `copy` must be nobody else's. Growing a second large array would cost more than the rule. */
  const keep = <T>(call: Call, copy: T[]): MaybePromise<T[]> => {
    const total = copy.length;
    let kept = 0;
    for (let index = 0; index < total; index++) {
      const element = copy[index] as T;
      const verdict = judge(call, element);
      if (verdict === true) copy[kept++] = element;
      else if (typeof verdict === 'object')
        return keepLater(call, copy.slice(0, kept), copy.slice(index), verdict, total);
    }
    copy.length = kept;
    return conclude(call, copy, total);
  };
  const keepOne = (call: Call, element: unknown): MaybePromise<unknown> =>
    andThen(keep(call, [element]), (kept) => (kept.length > 0 ? element : DROPPED));

  return (call, value, inStream = false) => {
    if (value === null || value === undefined) return value;
    if (Array.isArray(value)) return keep(call, [...(value as unknown[])]);
    if (types.isSet(value)) return andThen(keep(call, [...value]), (kept) => new Set(kept));
    if (types.isMap(value)) {
      const entries = [...value].map(([key, entry]) => ({ key, value: entry }));
      return andThen(keep(call, entries), (kept) => new Map(kept.map((entry) => [entry.key, entry.value])));
    }
    if (isAsyncIterable(value)) return mapAsyncIterable(value, (element) => keepOne(call, element));
    if (inStream) return keepOne(call, value);
    throw new TypeError(
      `${target}: @${declaration.kind} takes an array, a Set, a Map or an async iterable, but got a value ` +
        `of type ${typeof value}. To filter a page and keep its total right, use ScopedRepository.`,
    );
  };
}

const COLLECTIONS: readonly unknown[] = ['Array', 'Set', 'Map'];

function filterIndex(
  where: string,
  prototype: object,
  key: MemberKey,
  filterTarget: string | undefined,
): number {
  const signature = signatureOf(prototype, key);
  if (filterTarget !== undefined) {
    const name = filterTarget.replace(/^#/, '');
    const index = argumentIndex(signature, name);
    if (index !== undefined) return index;
    const hint = suggestion(name, argumentNames(signature)) || ` ${signature.unknownArgumentHint}`;
    throw configError(where, `@PreFilter names '${name}', but the method has no such parameter.${hint}`);
  }
  if (signature.parameters.length === 1) return 0;
  const [only, second] = parameterTypesOf(prototype, key).flatMap((type, index) =>
    COLLECTIONS.includes((type as { name?: string } | undefined)?.name) ? [index] : [],
  );
  if (only !== undefined && second === undefined) return only;
  throw configError(where, "@PreFilter cannot tell which argument to filter.\nAdd { filterTarget: 'name' }.");
}

export function preFilterStep(source: StepSource, prototype: object, key: MemberKey): BeforeStep {
  const { declaration, rule, target } = source;
  const index = filterIndex(target, prototype, key, (declaration as DeclarationOf<'PreFilter'>).filterTarget);
  const isRest = signatureOf(prototype, key).restIndex === index;
  const filter = createFilter(source);
  return {
    declaration,
    async: rule.async,
    guardSettles: false,
    run: (call) =>
      andThen(filter(call, isRest ? call.args.slice(index) : call.args[index]), (kept) => {
        if (isRest) call.args.splice(index, Infinity, ...(kept as unknown[]));
        else call.args[index] = kept;
        return undefined;
      }),
  };
}

export function postFilterStep(source: StepSource): AfterStep {
  return { declaration: source.declaration, async: source.rule.async, run: createFilter(source) };
}
