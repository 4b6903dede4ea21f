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
  /**
   * Whether the method has rules on any transport. `publicPaths` may have lifted them from `plan`, which is this
   * transport's.
   */
  readonly hasRules: boolean;
  /** Whether `@UseGuards` names `OwnershipGuard` on the method or its class. */
  readonly hasOwnGuard: boolean;
  /** The method has no annotation, and the option `unannotated` denies it wherever no other resolver is above it. */
  readonly isDeniedAsWayIn: boolean;
  /** `@Scoped()` is the method's only annotation. */
  readonly isOnlyScoped: boolean;
  /** The method has a `@VerifyOwnership`, whose source was resolved for another of the method's transports. */
  readonly cannotFindId: boolean;
  /** The first decorator that is judged only when the method is called, and that a response cache would skip. */
  readonly lateRule: string | undefined;
  /** The rules that can be judged from the caller and the raw request, before pipes and interceptors. */
  readonly earlySteps: readonly { run: NonNullable<BeforeStep['runEarly']> }[];
}

export interface RouteSettings {
  readonly security: MethodSecurity;
  readonly handlers: HandlerDirectory;
  readonly unannotated: UnannotatedMode;
  isCachedForAll(handler: Handler): boolean;
  hasOwnGuard(handler: Handler): boolean;
}

function describeRoute(settings: RouteSettings, { prototype, method, transport }: Invocation): Route {
  const { security, handlers, unannotated } = settings;
  const key = handlers.keyOf(prototype, method);
  const described = handlers.everyOf(prototype).filter((it) => it.key === key);
  // A method may be a field resolver, which needs no caller, and a gateway's handler, which does.
  const handler = described.find((it) => it.transport === transport) ?? described[0];
  const plan = security.planOf(prototype, key, prototype, transport === 'http');
  // A denial handler's value stands for the method's, and only the wrapper can give that.
  const steps = plan.mask === undefined ? plan.before : [];
  return {
    handler,
    plan,
    served: {
      name: plan.name,
      isCachedForAll: described.some((it) => settings.isCachedForAll(it)),
    },
    needsCaller: needsCaller(handler, plan.effective),
    hasRules: security.placeOf(prototype, key).effective.rules.length > 0,
    hasOwnGuard: handler !== undefined && settings.hasOwnGuard(handler),
    isDeniedAsWayIn: unannotated !== 'warn' && isUnannotated(undefined, plan.effective),
    isOnlyScoped:
      plan.effective.mode === 'Scoped' && isUnannotated(handler, { ...plan.effective, mode: undefined }),
    cannotFindId:
      (described[0]?.transport ?? transport) !== transport &&
      plan.effective.rules.some(({ declaration }) => declaration.kind === 'VerifyOwnership'),
    lateRule: lateRuleOf(plan),
    earlySteps: steps.flatMap(({ runEarly }) => (runEarly ? [{ run: runEarly }] : [])),
  };
}

/** The routes of one application. Each is described at its first call. */
export class Routes {
  private readonly byTransport = new Map<string, WeakMap<object, WeakMap<object, Route>>>();

  constructor(private readonly settings: RouteSettings) {}

  of(invocation: Invocation): Route {
    const { transport, prototype, method } = invocation;
    let byClass = this.byTransport.get(transport);
    if (byClass === undefined) this.byTransport.set(transport, (byClass = new WeakMap()));
    let byMethod = byClass.get(prototype);
    if (byMethod === undefined) byClass.set(prototype, (byMethod = new WeakMap()));
    let route = byMethod.get(method);
    if (route === undefined) byMethod.set(method, (route = describeRoute(this.settings, invocation)));
    return route;
  }
}
