import type { AppSecurity } from '../authentication/context/app-security.js';
import type { Environment } from '../expression/environment.js';
import { configError, Problems } from '../support/config-error.js';
import { andThen } from '../support/maybe-promise.js';
import { postAuthorizeStep, PreAuthorizeStep } from './steps/authorize-steps.js';
import { authorizedCopy, type CopyTools } from './results/authorized-copy.js';
import { memberName, methodOf } from './reflection/class-members.js';
import { checkContradictions } from './rules/contradictions.js';
import type { MemberKey } from './reflection/declarations.js';
import { compileMask, type ProviderFinder } from './steps/denial-handler.js';
import { type Additions, type AppliedRule, effectiveRules } from './rules/effective-rules.js';
import { postFilterStep, preFilterStep } from './steps/filter-steps.js';
import { GuardedMembers } from './results/guarded-members.js';
import { Masks } from './results/masks.js';
import type { AfterStep, BeforeStep, MethodPlace, MethodPlan } from './steps/method-plan.js';
import { resultKindOf } from './reflection/method-signature.js';
import { transportOf, transportsOf } from './reflection/nest-metadata.js';
import { canWait, NEEDS_PROMISE } from './results/result-shapes.js';
import { compileAppliedRule } from './rules/rule-compiler.js';

/** What method security needs from the application around it. */
export interface MethodSecuritySettings {
  readonly appSecurity: AppSecurity;
  readonly environment: Environment;
  readonly findProvider: ProviderFinder;
  additionsFor(prototype: object, key: MemberKey, overHttp: boolean): Additions;
  /** The steps for a method's `@VerifyOwnership` and `@VerifiedEntity` decorators. */
  ownershipSteps(place: MethodPlace): readonly BeforeStep[];
}

function cached<K, V>(
  cache: { get(key: K): V | undefined; set(key: K, value: V): unknown },
  key: K,
  create: () => V,
): V {
  let value = cache.get(key);
  if (value === undefined) cache.set(key, (value = create()));
  return value;
}

interface Entry {
  readonly place: MethodPlace;
  plan?: MethodPlan;
  /** A second entry for calls over HTTP, where `publicPaths` opens the method's routes but not its other transports. */
  readonly ofRoutes?: Entry;
}

/** Compiles the rules of each secured method into a plan for one application, and keeps the plans. */
export class MethodSecurity implements CopyTools {
  readonly appSecurity: AppSecurity;
  readonly masks = new Masks();
  private readonly entries = new WeakMap<object, Map<object, Map<MemberKey, Entry>>>();
  private readonly guardedMembers = new WeakMap<object, GuardedMembers | null>();

  constructor(private readonly settings: MethodSecuritySettings) {
    this.appSecurity = settings.appSecurity;
  }

  /** Tells which rules hold for a method, without compiling them. */
  placeOf(prototype: object, key: MemberKey, holder = prototype, overHttp = false): MethodPlace {
    return this.entryOf(prototype, key, holder, overHttp).place;
  }

  /** Gives the method's compiled plan, or throws an `OwnershipConfigError` with every mistake in its rules. */
  planOf(prototype: object, key: MemberKey, holder = prototype, overHttp = false): MethodPlan {
    const entry = this.entryOf(prototype, key, holder, overHttp);
    return (entry.plan ??= this.compile(entry.place));
  }

  membersOf(object: object): GuardedMembers | undefined {
    const prototype = Reflect.getPrototypeOf(object);
    if (prototype === null) return undefined;
    const create = (): GuardedMembers | null =>
      GuardedMembers.existOn(prototype)
        ? new GuardedMembers(prototype, (type, key) => this.planOf(type, key))
        : null;
    return cached(this.guardedMembers, prototype, create) ?? undefined;
  }

  private entryOf(prototype: object, key: MemberKey, holder: object, overHttp: boolean): Entry {
    const byHolder = cached(this.entries, prototype, () => new Map<object, Map<MemberKey, Entry>>());
    const byKey = cached(byHolder, holder, () => new Map<MemberKey, Entry>());
    const entry = cached(byKey, key, () => this.createEntry(prototype, key, holder));
    return overHttp ? (entry.ofRoutes ?? entry) : entry;
  }

  private createEntry(prototype: object, key: MemberKey, holder: object): Entry {
    const placeWith = (additions: Additions, overHttp: boolean | undefined): MethodPlace => {
      const effective = effectiveRules(holder, key, additions);
      return { prototype, holder, key, name: memberName(holder, key), effective, overHttp };
    };
    const general = this.settings.additionsFor(prototype, key, false);
    const ofRoutes =
      transportsOf(prototype, key).length > 1 ? this.settings.additionsFor(prototype, key, true) : general;
    return ofRoutes.onPublicPath === general.onPublicPath
      ? { place: placeWith(general, undefined) }
      : { place: placeWith(general, false), ofRoutes: { place: placeWith(ofRoutes, true) } };
  }

  private compile(place: MethodPlace): MethodPlan {
    const { prototype, holder, key, name, effective } = place;
    const problems = new Problems();
    checkContradictions(place, problems);
    const before: BeforeStep[] = [];
    const after: AfterStep[] = [];
    for (const applied of effective.rules)
      problems.attempt(() => this.addStep(applied, place, before, after));

    const verifies = effective.rules.some(({ declaration }) => declaration.kind === 'VerifyOwnership');
    if (verifies || effective.verifiedEntities.length > 0) {
      const steps = problems.attempt(() => this.settings.ownershipSteps(place)) ?? [];
      // A rule may read a `@VerifiedEntity()` argument, so the check that loads it goes before the first such rule.
      const firstReader = before.findIndex(
        (step) => !step.guardSettles && step.declaration.kind !== 'PreFilter',
      );
      const fillsFirst = effective.verifiedEntities.length > 0 && firstReader >= 0;
      before.splice(fillsFirst ? firstReader : before.length, 0, ...steps);
    }

    const [first] = before;
    // The properties are written out, because V8 would give plans made with `...place` several object layouts.
    const plan: MethodPlan = {
      prototype,
      holder,
      key,
      name,
      effective,
      overHttp: place.overHttp,
      appSecurity: this.appSecurity,
      before,
      after,
      onlyStep: first instanceof PreAuthorizeStep && before.length + after.length === 1 ? first : undefined,
      result: resultKindOf(holder, key),
      isHandler: transportOf(prototype, key) !== undefined,
      mask: problems.attempt(() => this.maskOf(place, after)),
    };
    const waits = [...before, ...after].some((step) => step.async);
    if (waits && methodOf(holder, key) !== undefined && !canWait(plan))
      problems.add(name, `It ${NEEDS_PROMISE}`);
    const { rules } = effective;
    const isHelper = !plan.isHandler && rules.length > 0 && rules.every(({ origin }) => origin === 'class');
    problems.throwIfAny(
      isHelper ? "If the class's rules are not meant for this method, lift them with @Public()." : undefined,
    );
    return plan;
  }

  private addStep(applied: AppliedRule, place: MethodPlace, before: BeforeStep[], after: AfterStep[]): void {
    const { declaration } = applied;
    if (declaration.kind === 'VerifyOwnership') return;
    if (declaration.kind === 'AuthorizeReturnObject') {
      if (after.at(-1)?.declaration.kind === declaration.kind) return;
      after.push({
        declaration,
        async: false,
        run: ({ access }, value) => authorizedCopy(this, access, value),
      });
      return;
    }
    const rule = compileAppliedRule(applied, place, this.settings.environment);
    const source = { declaration, rule, appSecurity: this.appSecurity, target: place.name };
    if (declaration.kind === 'PreFilter') before.push(preFilterStep(source, applied.namesFrom, place.key));
    else if (declaration.kind === 'PostFilter') after.push(postFilterStep(source));
    else if (declaration.kind === 'PostAuthorize') after.push(postAuthorizeStep(source));
    else before.push(new PreAuthorizeStep(source));
  }

  private maskOf({ name, effective }: MethodPlace, after: readonly AfterStep[]): MethodPlan['mask'] {
    if (effective.onDenied === undefined) return undefined;
    const mask = compileMask(name, effective.onDenied.handler, this.settings.findProvider, this.masks);
    if (mask === undefined || after.at(-1)?.declaration.kind !== 'AuthorizeReturnObject') return mask;
    // A denial handler may return part of the refused object, whose property rules must still be applied.
    return (call, refusal) =>
      andThen(mask(call, refusal), (value) => authorizedCopy(this, call.access, value));
  }
}

export function needsApplication({ name }: MethodPlace): never {
  throw configError(name, '@VerifyOwnership needs an application that imports OwnershipModule.forRoot().');
}
