import { Logger } from '@nestjs/common';
import { dependenciesOf, instanceOf, membersOf } from '../../guard/application-classes.js';
import { checkOf, describeCheck } from '../../guard/verify-ownership/resolved-check.js';
import { markingWaysIn } from '../../guard/handlers/ways-in.js';
import { chainOf, classOf, memberName, methodOf } from '../../method-security/reflection/class-members.js';
import {
  type Declaration,
  declaredMembers,
  declaredOnClass,
  declaredOnMember,
  ofKind,
} from '../../method-security/reflection/declarations.js';
import type { MethodPlan } from '../../method-security/steps/method-plan.js';
import {
  openNeighbours,
  ungovernedPlaces,
  unscopedVirtualColumns,
} from '../../scope/entry/scope-warnings.js';
import { checkScopedRepository } from '../../scope/entry/scoped-repository.providers.js';
import { ScopedRepository } from '../../scope/entry/scoped-repository.js';
import { checkHandler, checkWayIn, type Findings } from './handler-checks.js';
import { type OwnershipRuntime, RUNTIME } from '../ownership-runtime.js';
import { isCachedForAll } from '../discovery/response-cache.js';

/** Compiles every rule of the application, so that all mistakes are reported at once. */
class StartupCheck implements Findings {
  private readonly warnings = new Set<string>();

  constructor(private readonly runtime: OwnershipRuntime) {}

  problem(where: string, message: string): void {
    this.runtime.problems.add(where, message);
  }

  warning(where: string, message: string): void {
    this.warnings.add(`${where}: ${message}`);
  }

  async run(): Promise<void> {
    const { problems, policies, evaluator, coverage, authenticator } = this.runtime;
    if ([...membersOf(this.runtime.modules)].filter(({ node }) => node.token === RUNTIME).length > 1) {
      this.problem(
        'OwnershipModule',
        'forRoot is imported more than once.\nKeep the one in the root module.',
      );
    }
    await evaluator?.prepare(problems);
    policies.validateAll(problems);
    const classes = coverage.classes();
    for (const prototype of new Set(classes.map((member) => member.prototype))) this.checkClass(prototype);
    for (const { target } of policies.entities())
      if (typeof target === 'function') this.plansOf(target.prototype as object);
    for (const { node, prototype } of classes) this.checkArrows(prototype, instanceOf(node));
    this.checkHandlers();
    this.checkRepositories();
    this.checkScopes();
    for (const index of coverage.idlePointcuts())
      this.warning(`pointcuts[${index}]`, 'It matches no method.');

    this.report(authenticator?.warnings);
  }

  runOnSchemas(): void {
    const { handlers, modules, security } = this.runtime;
    for (const handler of handlers.all().map(markingWaysIn(modules))) {
      if (handler.isWayIn === true)
        checkWayIn(handler, security.planOf(handler.prototype, handler.key), this.runtime, this);
    }
    this.report();
  }

  private report(earlier: readonly string[] = []): void {
    this.runtime.problems.throwIfAny();
    const logger = new Logger('Ownership');
    for (const warning of [...earlier, ...this.warnings]) logger.warn(warning);
  }

  private planOf(prototype: object, key: string | symbol, overHttp = false): MethodPlan | undefined {
    return this.runtime.problems.attempt(() =>
      this.runtime.security.planOf(prototype, key, prototype, overHttp),
    );
  }

  private plansOf(prototype: object): (MethodPlan | undefined)[] {
    const declared = chainOf(prototype).flatMap((link) => [...declaredMembers(link)]);
    return [...new Set([...this.runtime.coverage.candidatesOf(prototype), ...declared])].map((key) =>
      this.planOf(prototype, key),
    );
  }

  private checkClass(prototype: object): void {
    const plans = this.plansOf(prototype);
    for (const plan of plans) {
      if (
        plan?.result !== 'other' ||
        plan.isHandler ||
        ![...plan.before, ...plan.after].some((step) => step.async)
      )
        continue;
      this.warning(
        plan.name,
        'Its rule is asynchronous, so its callers must wait for it. Make it async, or declare that it returns a Promise or an Observable.',
      );
    }
    this.checkIdleStrategies(prototype);
    const type = classOf(prototype);
    for (const key of declaredMembers(type)) this.planOf(type, key);

    for (const link of chainOf(prototype)) {
      for (const key of declaredMembers(link)) {
        const [declaration] = declaredOnMember(link, key);
        const shadowed = methodOf(prototype, key) === undefined;
        if (shadowed)
          this.problem(
            memberName(prototype, key),
            `@${declaration?.kind} cannot guard a property of a provider.\nMake it a method.`,
          );
      }
    }
    // An optional check that no method can supply an id for is a misspelling, not a choice.
    for (const declaration of plans.includes(undefined)
      ? []
      : ofKind(declaredOnClass(prototype), 'VerifyOwnership')) {
      const covered = plans.filter((plan) =>
        plan?.effective.rules.some((rule) => rule.declaration === declaration),
      );
      const runs = covered.some((plan) =>
        plan?.before.some((step) => step.declaration === declaration && step.async),
      );
      if (covered.length > 0 && !runs)
        this.problem(
          type.name,
          `${describeCheck(checkOf(declaration))} finds its id on none of the class's methods.`,
        );
    }
  }

  /** Refuses `@AuthenticateWith` on a method that is no handler. It would restrict nothing there. */
  private checkIdleStrategies(prototype: object): void {
    const handlers = this.runtime.handlers.of(prototype);
    const check = (where: string, declarations: readonly Declaration[]): void => {
      if (ofKind(declarations, 'AuthenticateWith').length > 0)
        this.problem(where, '@AuthenticateWith is for handlers.\nMove it to the route that calls this.');
    };
    if (handlers.size === 0) check(classOf(prototype).name, declaredOnClass(prototype));
    for (const key of declaredMembers(prototype))
      if (!handlers.has(key)) check(memberName(prototype, key), declaredOnMember(prototype, key));
  }

  private checkArrows(prototype: object, instance: object | undefined): void {
    const classRules = chainOf(prototype).flatMap(declaredOnClass);
    if (!classRules.some((it) => 'rule' in it || 'names' in it || it.kind === 'Scoped')) return;
    for (const [key, value] of Object.entries<unknown>({ ...instance })) {
      if (typeof value !== 'function' || ![key, ''].includes(value.name) || key in prototype) continue;
      this.warning(
        memberName(prototype, key),
        "It is a function in a property, which the class's rules do not cover. Make it a method.",
      );
    }
  }

  private checkHandlers(): void {
    const handlers = this.runtime.handlers.all();
    for (const handler of handlers) {
      const plan = this.planOf(handler.prototype, handler.key, handler.transport === 'http');
      if (plan !== undefined) checkHandler(handler, plan, this.runtime, this);
    }
    for (const glob of this.runtime.coverage.publicPaths.unused(handlers)) {
      this.warning(
        'publicPaths',
        `'${glob}' matches no route. Write the path as declared, with no global prefix or version.`,
      );
    }
  }

  /** The scope's warnings go only to an application that uses a scope, since they mean nothing to any other. */
  private checkScopes(): void {
    const { scopes, options, coverage, security, modules, problems } = this.runtime;
    const hasScopedMethod = ({ prototype }: { prototype: object }): boolean =>
      coverage
        .candidatesOf(prototype)
        .some((key) => security.placeOf(prototype, key).effective.mode === 'Scoped');
    const scopesPlainCalls =
      (options.scope ?? 'declared') !== 'declared' || coverage.classes().some(hasScopedMethod);
    const hasRepository = [...membersOf(modules)].some(
      ({ node }) => node.instance instanceof ScopedRepository,
    );
    for (const scope of scopes.all()) problems.attempt(() => scope.fields);
    if (!scopesPlainCalls && !hasRepository) return;
    const checks = [ungovernedPlaces, ...(scopesPlainCalls ? [openNeighbours, unscopedVirtualColumns] : [])];
    for (const scope of scopes.all())
      for (const check of checks)
        for (const warning of problems.attempt(() => check(scope)) ?? []) this.warning(...warning);
  }

  private checkRepositories(): void {
    const { modules, problems, coverage, handlers } = this.runtime;
    const nodes = [...membersOf(modules)].map(({ node }) => node);
    const injected = new Set(nodes.flatMap(dependenciesOf));
    for (const node of nodes) checkScopedRepository(instanceOf(node), injected.has(node), problems);

    if (!nodes.some(({ instance }) => instance instanceof ScopedRepository)) return;
    for (const { node, prototype, isController } of coverage.classes()) {
      const cached = isController
        ? [...handlers.of(prototype).values()].filter((it) => isCachedForAll(it, this.runtime))
        : [];
      if (cached.length === 0) continue;
      const reachable = new Set([node]);
      for (const dependent of reachable) dependenciesOf(dependent).forEach((it) => reachable.add(it));
      if (![...reachable].some((it) => it.instance instanceof ScopedRepository)) continue;
      for (const { name } of cached) {
        this.warning(
          name,
          "CacheInterceptor answers by URL. If this reads a ScopedRepository, one caller gets another's rows.",
        );
      }
    }
  }
}

/** Checks the resolvers that only a GraphQL schema shows to be ways in. Call it once every module is initialized. */
export function checkSchemas(runtime: OwnershipRuntime): void {
  new StartupCheck(runtime).runOnSchemas();
}

export function checkAtStartup(runtime: OwnershipRuntime): Promise<void> {
  return new StartupCheck(runtime).run();
}
