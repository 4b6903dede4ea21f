import { chainOf, memberKeysOf, methodOf } from '../reflection/class-members.js';
import { declaredMembers, hasDeclarations, type MemberKey } from '../reflection/declarations.js';
import type { MethodPlan } from '../steps/method-plan.js';
import { getterOf } from '../values/object-graph.js';

export type PlanFinder = (prototype: object, key: MemberKey) => MethodPlan;

const ANY_PROPERTY = '*';

/** Where TypeORM keeps a lazy relation that is loaded or loading, such as `__card__` for `card`. */
const LAZY_RELATION_FIELD = /^__(?:promise_)?(.+)__$/;

/** How the members of one class are guarded in an authorized copy. */
export class GuardedMembers {
  /** Getters that have a rule. */
  readonly getters: readonly MemberKey[];
  /** Methods that have a rule. */
  readonly methods: readonly MemberKey[];
  private readonly declared: ReadonlySet<MemberKey>;

  constructor(
    private readonly prototype: object,
    private readonly findPlan: PlanFinder,
  ) {
    this.declared = new Set(chainOf(prototype).flatMap((link) => [...declaredMembers(link)]));
    const members = memberKeysOf(prototype);
    const ruled = members.filter((key) => this.planIfRuled(key) !== undefined);
    this.getters = ruled.filter((key) => getterOf(prototype, key) !== undefined);
    this.methods = ruled.filter((key) => methodOf(prototype, key) !== undefined);
  }

  static existOn(prototype: object): boolean {
    return chainOf(prototype).some(hasDeclarations);
  }

  /** True for a member with a decorator of its own, which runs on the original. Any other runs on the masked copy. */
  hasOwnRule(key: MemberKey): boolean {
    return this.declared.has(key);
  }

  /** The rules of a property or getter. A field with none of its own, such as `_x`, takes those of `x` or `getX()`. */
  planOf(key: MemberKey): MethodPlan | undefined {
    const declared = (name: MemberKey): boolean => this.declared.has(name);
    if (typeof key === 'symbol' || declared(key)) return this.planIfRuled(key);
    // Serializers read the field `number` and not `getNumber()`, so the method's rule must hide the field too.
    const name = LAZY_RELATION_FIELD.exec(key)?.[1] ?? key.replace(/^_/, '');
    const capitalized = name.charAt(0).toUpperCase() + name.slice(1);
    const accessor = [name, `get${capitalized}`, `is${capitalized}`].find(
      (candidate) => declared(candidate) && (methodOf(this.prototype, candidate)?.length ?? 0) === 0,
    );
    // Plans are cached and an object's keys may come from data, so all undeclared keys share one plan.
    return this.planIfRuled(accessor ?? (this.getters.includes(key) ? key : ANY_PROPERTY));
  }

  private planIfRuled(key: MemberKey): MethodPlan | undefined {
    const plan = this.findPlan(this.prototype, key);
    return plan.effective.rules.length > 0 ? plan : undefined;
  }
}
