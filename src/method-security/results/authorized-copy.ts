import { type Access, securityStorage } from '../../authentication/context/security-store.js';
import { andThen, mapAll, type MaybePromise } from '../../support/maybe-promise.js';
import { methodOf } from '../reflection/class-members.js';
import type { MemberKey, Method } from '../reflection/declarations.js';
import { isBound, keepsItsThis, readsOfThis } from '../reflection/fixed-this.js';
import type { GuardedMembers } from './guarded-members.js';
import { isLazy, mapLazy } from '../values/lazy-values.js';
import type { Masks } from './masks.js';
import { type Call, type MethodPlan, Refusal } from '../steps/method-plan.js';
import {
  containersReaching,
  define,
  emptyLike,
  fillCollection,
  getterOf,
  holdersOf,
  isContainer,
  privateReadersOf,
} from '../values/object-graph.js';
import { runAfter, runBefore } from '../steps/run-steps.js';

export interface CopyTools {
  readonly masks: Masks;
  membersOf(object: object): GuardedMembers | undefined;
}

/** One caller's view of a returned value. Only what leads to a rule is copied, and no original is changed. */
class AuthorizedCopy {
  private readonly copies = new Map<object, object>();
  /** Whether each container seen so far leads to a rule. Many rows may share one large object. */
  private readonly searched = new Map<object, boolean>();
  /** The copies in which some property is denied or masked. */
  private readonly hiding = new Set<object>();
  private holders: { readonly among: Set<object>; readonly found: Set<object> } | undefined;
  private unfilled: [original: object, copy: object][] = [];

  constructor(
    private readonly tools: CopyTools,
    private readonly access: Access,
  ) {}

  of(value: unknown): MaybePromise<unknown> {
    const copy = this.shellOf(value);
    return andThen(this.fillAll(), () => copy);
  }

  /**
   * Gives the copy that stands for `value`, still empty until `fillAll` runs. A value with no rule in it is not copied.
   */
  private shellOf(value: unknown): unknown {
    if (!isContainer(value)) return this.known(value);
    if (!this.searched.has(value)) {
      const hasRules = (object: object): boolean => this.tools.membersOf(object) !== undefined;
      for (const original of containersReaching(value, hasRules, this.searched)) {
        const copy = emptyLike(original);
        this.copies.set(original, copy).set(copy, copy);
        this.searched.set(copy, true);
        this.unfilled.push([original, copy]);
      }
    }
    return this.copies.get(value) ?? value;
  }

  /** Gives the copy of a value that `shellOf` has already searched. What a lazy value yields is copied as it comes. */
  private known(value: unknown): unknown {
    return (
      this.copies.get(value as object) ??
      (isLazy(value) ? mapLazy(value, (item) => this.afresh(item)) : value)
    );
  }

  private afresh(value: unknown): MaybePromise<unknown> {
    return securityStorage.run(this.access, () => authorizedCopy(this.tools, this.access, value));
  }

  private fillAll(): MaybePromise<unknown> {
    const batch = this.unfilled;
    if (batch.length === 0) return undefined;
    this.unfilled = [];
    return andThen(
      mapAll(batch, ([original, copy]) => this.fill(original, copy)),
      () => this.fillAll(),
    );
  }

  private fill(original: object, copy: object): MaybePromise<unknown> {
    if (fillCollection(original, copy, (item) => this.known(item))) return undefined;
    const members = this.tools.membersOf(original);
    for (const key of new Set([...privateReadersOf(original), ...(members?.methods ?? [])])) {
      this.delegate(original, copy, key, this.readsOriginal(original, key) ? original : copy);
    }
    const keys = new Set([...Object.keys(original), ...(members?.getters ?? [])]);
    return mapAll([...keys], (key) => {
      const plan = members?.planOf(key);
      const enumerable = Object.prototype.propertyIsEnumerable.call(original, key);
      // The property is defined at once, so that the copy's keys keep their order when a rule has to wait.
      const value = plan ? undefined : this.known(Reflect.get(original, key));
      define(copy, key, this.forCopy(value, original, copy, key), enumerable);
      return plan && this.fillGuarded(plan, original, copy, key);
    });
  }

  private fillGuarded(
    plan: MethodPlan,
    original: object,
    copy: object,
    key: MemberKey,
  ): MaybePromise<unknown> {
    const call: Call = { access: this.access, instance: original, args: [], precheck: undefined };
    const show = (value: unknown): unknown =>
      Reflect.set(copy, key, this.forCopy(this.shellOf(value), original, copy, key));
    const showMask = (mask: unknown): unknown => {
      show(mask);
      this.hiding.add(copy);
      this.tools.masks.record(copy, original, key, Reflect.get(copy, key));
      return mask;
    };
    const refused = (refusal: Refusal): MaybePromise<unknown> => {
      plan.appSecurity.report(false, this.access.caller, plan.name, refusal.rule, refusal.reason);
      if (plan.mask !== undefined) return andThen(plan.mask(call, refusal), showMask);
      this.hiding.add(copy);
      // A denied property is deleted. If the class has a getter of that name, an own `undefined` covers it.
      Reflect.deleteProperty(copy, key);
      if (key in copy) define(copy, key, undefined, false);
      return undefined;
    };
    return andThen(runBefore(plan.before, call), (refusal) => {
      if (refusal !== undefined) return refused(refusal);
      const isDerived = getterOf(original, key) !== undefined && !this.readsOriginal(original, key);
      if (isDerived && plan.after.length === 0) {
        this.delegate(original, copy, key, copy);
        return undefined;
      }
      const value: unknown = Reflect.get(original, key);
      if (plan.after.length === 0) return show(value);
      return andThen(value, (settled) =>
        andThen(runAfter(plan.after, call, settled, false), (outcome) => {
          if (outcome instanceof Refusal) return refused(outcome);
          // Saving a filtered list would unlink the rows that were left out, so such a list is recorded as a mask.
          return outcome === settled ? show(outcome) : showMask(outcome);
        }),
      );
    });
  }

  /**
   * Keeps an arrow or bound function in a property from giving away what is hidden. Such a function reads the original,
   * whichever object it is called on, and JSON, class-transformer and GraphQL all call them.
   */
  private forCopy(value: unknown, original: object, copy: object, key: MemberKey): unknown {
    if (typeof value !== 'function' || Array.isArray(original)) return value;
    const reads = readsOfThis(value);
    if (!keepsItsThis(value) && (key !== 'toJSON' || reads !== undefined)) return value;
    const isShown = (name: string | undefined): boolean =>
      name !== undefined &&
      Object.hasOwn(copy, name) &&
      Reflect.get(copy, name) === Reflect.get(original, name);
    const run = (args: unknown[]): unknown => {
      const call = (method: unknown): unknown => (method as Method).apply(copy, args);
      if (!this.holdsHidden(copy) || reads?.every(isShown)) return this.of(call(value));
      // After `this.describe = this.describe.bind(this)` the class still has the method, which can run on the copy.
      const unbound = isBound(value) && methodOf(Reflect.getPrototypeOf(original) ?? {}, key);
      if (unbound && !this.readsOriginal(original, key)) return this.of(call(unbound));
      return key === 'toJSON' ? this.shownPartOf(call(value), copy) : undefined;
    };
    return (...args: unknown[]): unknown => securityStorage.run(this.access, run, args);
  }

  /** Whether something is denied or masked in the copy, at any depth. */
  private holdsHidden(copy: object): boolean {
    if (this.holders?.among.has(copy) !== true) {
      const among = new Set(this.copies.values());
      this.holders = { among, found: holdersOf(this.hiding, among) };
    }
    return this.holders.found.has(copy);
  }

  private readsOriginal(original: object, key: MemberKey): boolean {
    return (
      privateReadersOf(original).includes(key) || this.tools.membersOf(original)?.hasOwnRule(key) === true
    );
  }

  private delegate(original: object, copy: object, key: MemberKey, receiver: object): void {
    const method = methodOf(original, key);
    if (method === undefined) {
      const get = (): unknown => this.afresh(Reflect.get(original, key, receiver));
      Object.defineProperty(copy, key, { get, configurable: true });
      return;
    }
    const run = (...args: unknown[]): unknown => {
      const result = securityStorage.run(this.access, () => method.apply(receiver, args));
      const mayTell = key === 'toJSON' && receiver === original && this.hiding.has(copy);
      return mayTell ? this.shownPartOf(result, copy) : this.afresh(result);
    };
    define(copy, key, run, false);
  }

  /**
   * Takes only the keys from what `toJSON` gave, and the values from the copy. `toJSON` has read the original, and may
   * have put a hidden value anywhere.
   */
  private shownPartOf(json: unknown, copy: object): object {
    const keys = isContainer(json) && !Array.isArray(json) ? Object.keys(json) : [];
    return Object.fromEntries(keys.map((key) => [key, Reflect.get(copy, key)]));
  }
}

export function authorizedCopy(tools: CopyTools, access: Access, value: unknown): MaybePromise<unknown> {
  return new AuthorizedCopy(tools, access).of(value);
}
