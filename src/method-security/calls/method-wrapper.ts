import type { AppSecurity } from '../../authentication/context/app-security.js';
import {
  type Access,
  accessWithin,
  missingContextError,
  securityStorage,
} from '../../authentication/context/security-store.js';
import {
  appSecurityOf,
  belongsElsewhere,
  isClaimed,
  revisionOfClaims,
  securityOfInstance,
  methodSecurityOf,
} from './applications.js';
import { chainOf, definerOf, methodKeysOf, methodOf } from '../reflection/class-members.js';
import type { MemberKey, Method } from '../reflection/declarations.js';
import type { EffectiveRules } from '../rules/effective-rules.js';
import { enforce, type Wrapping } from './enforce.js';
import type { Precheck, MethodPlan } from '../steps/method-plan.js';
import type { MethodSecurity } from '../method-security.js';
import { asFailure } from '../results/result-shapes.js';
import { resultKindOf } from '../reflection/method-signature.js';
import { transportOf } from '../reflection/nest-metadata.js';
import { scopedBody } from './scoped-body.js';
import { systemBody } from './system-body.js';
import { hasWrapper, innerOf, isWrapperOf, recordWrapper } from '../reflection/wrapped-methods.js';

function prototypeOf(instance: unknown): object | null {
  return instance === undefined || instance === null
    ? null
    : (Object.getPrototypeOf(instance) as object | null);
}

/**
 * True if the guard has let this call in as an HTTP route. A call that has lost its context is not known to be one, so
 * `publicPaths` does not open it.
 */
function isAdmittedOverHttp(prototype: object, key: MemberKey): boolean {
  const precheck = securityStorage.getStore()?.precheck as Precheck | undefined;
  return precheck?.overHttp === true && precheck.prototype === prototype && precheck.key === key;
}

/** The state behind one method's wrapper. It finds the plan for each call, and remembers the last one for speed. */
class WrappedMethod implements Wrapping {
  readonly between: Wrapping['between'];
  private lastPlan: MethodPlan | undefined = undefined;
  /** What `lastPlan` wraps, if that has `@Scoped()`. */
  private scoped: Wrapping | undefined = undefined;
  private lastPrototype: object | null = null;
  private wasCalled = false;
  /** The instance and application that `lastPlan` last fitted. A match skips the search for the plan, never a rule. */
  private lastFit: { instance: unknown; appSecurity: AppSecurity | undefined; revision: number } | undefined =
    undefined;

  constructor(
    private readonly holder: object,
    private readonly key: MemberKey,
    readonly inner: Method,
  ) {
    const overrides = chainOf(holder).some((link) => link !== holder && hasWrapper(link, key));
    this.between = hasWrapper(holder, key) ? 'decorator' : overrides ? 'override' : undefined;
  }

  call(instance: unknown, args: unknown[]): unknown {
    const store = securityStorage.getStore();
    const plan = this.lastPlan;
    if (plan === undefined || store?.caller === undefined || store.system)
      return this.callAfresh(instance, args);
    const { lastFit } = this;
    const fitsAgain =
      lastFit !== undefined &&
      lastFit.instance === instance &&
      lastFit.appSecurity === store.appSecurity &&
      lastFit.revision === revisionOfClaims();
    if (!fitsAgain && !this.fits(plan, instance, store.appSecurity)) return this.callAfresh(instance, args);
    const { scoped } = this;
    if (scoped !== undefined && store.scoping !== 'scoped') return this.callInScope(instance, args);
    const access =
      store.appSecurity === undefined ? plan.appSecurity.forMockUser(store as Access) : (store as Access);
    return enforce(plan, scoped ?? this, access, instance, args);
  }

  /** Goes on with the current call, which has a caller, under `@Scoped()`. */
  private callInScope(instance: unknown, args: unknown[]): unknown {
    const outer = securityStorage.getStore() as Access;
    const access = accessWithin(outer, outer.appSecurity, outer.caller, outer.system);
    access.scoping = 'scoped';
    access.precheck = outer.precheck;
    return securityStorage.run(access, () => this.call(instance, args));
  }

  /** Whether the plan also holds for this instance, called from this application or under `withMockUser`. */
  private fits(plan: MethodPlan, instance: unknown, appSecurity: AppSecurity | undefined): boolean {
    const fits =
      prototypeOf(instance) === this.lastPrototype &&
      (appSecurity === undefined
        ? securityOfInstance(instance, plan.prototype).appSecurity === plan.appSecurity
        : appSecurity === plan.appSecurity && !belongsElsewhere(instance, appSecurity));
    // Only a singleton or a test's object is remembered. Another may belong to a request, and must not be kept alive.
    if (fits && (appSecurity === undefined || isClaimed(instance)))
      this.lastFit = { instance, appSecurity, revision: revisionOfClaims() };
    return fits;
  }

  private callAfresh(instance: unknown, args: unknown[]): unknown {
    const { holder, key } = this;
    // Start-up does not see a class that is no provider, so its outermost wrapper is added at the first call. That is
    // in time even if a cache is around the method, since a cache calls through before its first hit.
    if (!this.wasCalled) ensureWrapped(holder, key);
    this.wasCalled = true;
    const actual = prototypeOf(instance);
    const prototype =
      actual !== null && typeof instance === 'object' && chainOf(actual).includes(holder) ? actual : holder;
    // An inherited method is judged as the subclass's; one reached through `super`, as its own class's.
    const level = definerOf(prototype, key) === holder ? prototype : holder;
    const security = this.securityFor(instance, prototype);
    const overHttp = isAdmittedOverHttp(prototype, key);
    const { name, effective } = security.placeOf(prototype, key, level, overHttp);
    const access = security.appSecurity.peek();
    const { mode } = effective;
    if (mode === 'Scoped' && access !== undefined && access.scoping !== 'scoped')
      return this.callInScope(instance, args);
    const wrapping = mode === undefined ? this : this.inMode(effective, security);

    const hasRowToLoad = effective.verifiedEntities.some(({ index }) => args[index] === undefined);
    const isLifted = access?.system === true && !hasRowToLoad;
    const hasNoRules = effective.rules.length === 0 && effective.verifiedEntities.length === 0;
    if (isLifted || (hasNoRules && mode !== 'Scoped')) return wrapping.inner.apply(instance, args);

    let plan: MethodPlan;
    try {
      if (access === undefined) throw missingContextError(name);
      plan = security.planOf(prototype, key, level, overHttp);
    } catch (error) {
      return asFailure({ result: resultKindOf(holder, key) }, error);
    }
    // The short way in `call` handles neither `@RunAsSystem()` nor rules that differ by transport.
    this.lastPlan = mode !== 'RunAsSystem' && plan.overHttp === undefined ? plan : undefined;
    this.scoped = mode === 'Scoped' ? wrapping : undefined;
    this.lastPrototype = actual;
    this.lastFit = undefined;
    return enforce(plan, wrapping, access, instance, args);
  }

  private inMode({ mode, rules }: EffectiveRules, security: MethodSecurity): Wrapping {
    const { inner, between, key } = this;
    if (mode === 'Scoped') return { inner: scopedBody(inner), between };
    // The rules are not lifted yet, because the inner wrapper must still judge what the decorator passes on to it.
    if (between === 'decorator' && rules.length > 0) return this;
    return { inner: systemBody(inner, key, appSecurityOf(security)), between };
  }

  private securityFor(instance: unknown, prototype: object): MethodSecurity {
    const owner = securityOfInstance(instance, prototype);
    const appSecurity = securityStorage.getStore()?.appSecurity;
    return appSecurity === undefined || belongsElsewhere(instance, appSecurity)
      ? owner
      : methodSecurityOf(appSecurity);
  }
}

/** Wraps `inner`. The wrapper takes the name and metadata of `model`, and is bound to `receiver` if there is one. */
function createWrapper(
  holder: object,
  key: MemberKey,
  inner: Method,
  model: Method,
  receiver?: object,
): Method {
  const wrapped = new WrappedMethod(holder, key, inner);
  const wrapper = function (this: unknown, ...args: unknown[]): unknown {
    return wrapped.call(receiver ?? this, args);
  };
  Object.defineProperties(wrapper, { name: { value: model.name }, length: { value: model.length } });
  Object.assign(wrapper, model);
  for (const name of Reflect.getOwnMetadataKeys(model)) {
    Reflect.defineMetadata(name, Reflect.getOwnMetadata(name, model), wrapper);
  }
  return wrapper;
}

/** Puts a wrapper around `method` on `holder`, unless `method` is that wrapper already. */
export function installWrapper(holder: object, key: MemberKey, method: Method): Method {
  if (isWrapperOf(holder, key, method)) return method;
  // A parent's wrapper is left out, since the subclass's wrapper enforces the rules of both.
  const definer = definerOf(holder, key) ?? holder;
  const inner = (isWrapperOf(definer, key, method) && innerOf(method)) || method;
  const wrapper = createWrapper(holder, key, inner, method);
  recordWrapper(holder, key, wrapper, inner);
  Object.defineProperty(holder, key, { value: wrapper, writable: true, configurable: true });
  return wrapper;
}

/** Wraps a function that an instance has put in front of a secured method, as by `this.find = this.find.bind(this)`. */
export function wrapOnInstance(instance: object, prototype: object, key: MemberKey): void {
  const own: unknown = Object.getOwnPropertyDescriptor(instance, key)?.value;
  const holder = definerOf(prototype, key);
  if (typeof own !== 'function' || holder === undefined || own === methodOf(prototype, key)) return;
  Reflect.set(instance, key, createWrapper(holder, key, own as Method, own as Method, instance));
}

/**
 * Makes a wrapper the first thing that a call of `prototype[key]` meets. It goes outside other decorators, which might
 * answer without calling through. It never goes on a parent that has no rule of its own, since sibling classes share
 * that.
 */
export function ensureWrapped(prototype: object, key: MemberKey): void {
  const method = methodOf(prototype, key);
  const definer = definerOf(prototype, key);
  if (method === undefined || definer === undefined) return;
  if (definer === prototype || hasWrapper(definer, key)) {
    installWrapper(definer, key, method);
    return;
  }
  // Wrapping an inherited route copies it to the subclass. Nest registers a class's own routes before inherited ones,
  // so all inherited routes are copied together, to keep their order.
  const isRoute = (name: MemberKey): boolean =>
    transportOf(prototype, name) === 'http' && !Object.hasOwn(prototype, name);
  for (const name of isRoute(key) ? methodKeysOf(prototype).filter(isRoute) : [key]) {
    installWrapper(prototype, name, methodOf(prototype, name) ?? method);
  }
}
