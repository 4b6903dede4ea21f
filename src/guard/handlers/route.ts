import type { ServedHandler } from '../../authentication/context/security-store.js';
import type { BeforeStep, MethodPlan } from '../../method-security/steps/method-plan.js';
import type { MethodSecurity } from '../../method-security/method-security.js';
import type { HandlerDirectory } from './handler-directory.js';
import { isUnannotated, lateRuleOf, needsCaller, type UnannotatedMode } from './handler-status.js';
import type { Handler } from './handler.js';
import type { Invocation } from '../transports/invocation.js';

/** What the guard does for one handler. */
export interface Route {
  readonly handler: Handler | undefined;
  readonly plan: MethodPlan;
  readonly served: ServedHandler;
  readonly needsCaller: boolean;
  /** The method has rules, though `publicPaths` may lift them from this transport. */
  readonly hasRules: boolean;
  /** A decorator has put `OwnershipGuard` on it. */
  readonly hasOwnGuard: boolean;
  /** It has no annotation, so the option `unannotated` refuses the calls for which it is the way in. */
  readonly isDeniedAsWayIn: boolean;
  /** `@Scoped()` is all that says who may do what here. */
  readonly isOnlyScoped: boolean;
  readonly lateRule: string | undefined;
  readonly earlySteps: readonly { run: NonNullable<BeforeStep['runEarly']> }[];
}

export interface RouteSettings {
  readonly security: MethodSecurity;
  readonly handlers: HandlerDirectory;
  readonly unannotated: UnannotatedMode;
  isCachedForAll(handler: Handler): boolean;
  hasOwnGuard(handler: Handler): boolean;
}

export function describeRoute(settings: RouteSettings, { prototype, method, transport }: Invocation): Route {
  const { security, handlers, unannotated } = settings;
  const key = handlers.keyOf(prototype, method);
  const handler = handlers.of(prototype).get(key);
  const plan = security.planOf(prototype, key, prototype, transport === 'http');
  // A denial handler's value stands for the method's, and only the wrapper can give that.
  const steps = plan.mask === undefined ? plan.before : [];
  return {
    handler,
    plan,
    served: {
      name: plan.name,
      isCachedForAll: handlers.everyOf(prototype).some((it) => it.key === key && settings.isCachedForAll(it)),
    },
    needsCaller: needsCaller(handler, plan.effective),
    hasRules: security.placeOf(prototype, key).effective.rules.length > 0,
    hasOwnGuard: handler !== undefined && settings.hasOwnGuard(handler),
    isDeniedAsWayIn: unannotated !== 'warn' && isUnannotated(undefined, plan.effective),
    isOnlyScoped:
      plan.effective.mode === 'Scoped' && isUnannotated(handler, { ...plan.effective, mode: undefined }),
    lateRule: lateRuleOf(plan),
    earlySteps: steps.flatMap(({ runEarly }) => (runEarly ? [{ run: runEarly }] : [])),
  };
}
