import type { CompiledValue } from '../../expression/compile/compile.js';
import { isPromise, type MaybePromise } from '../../support/maybe-promise.js';
import { createEvaluationContext, type EvaluationContext } from '../../support/rule-context.js';
import type { Condition } from '../conditions/condition.js';
import type { Recursion } from './delegated-policy.js';
import { RowNeededError } from './row-needed.error.js';
import type { Table } from '../conditions/tables.js';

const WAITING = new Error('A value is not ready yet.');
const TRAPS = ['get', 'has', 'ownKeys', 'getPrototypeOf', 'getOwnPropertyDescriptor'] as const;

/** One caller's values for the parts of a rule that do not read the row. Each is evaluated once, if needed at all. */
export class RuleBinding {
  private readonly values = new Map<CompiledValue, unknown>();
  private pending: Promise<unknown> | undefined;
  private rowNeeded: RowNeededError | undefined;

  constructor(
    readonly scope: EvaluationContext,
    readonly row: Table,
    readonly isOwner: () => Condition,
    /** For a delegated rule: the binding of the rule that delegates, which keeps the values for both. */
    private readonly outer?: RuleBinding,
    readonly recursion?: Recursion,
  ) {}

  /** The binding for a delegated rule, which is about another row. */
  at(row: Table, isOwner: () => Condition, recursion: Recursion | undefined): RuleBinding {
    return new RuleBinding(this.scope, row, isOwner, this, recursion);
  }

  /** Runs `build`, and starts it again after each value that it had to wait for. */
  run(build: () => Condition): MaybePromise<Condition> {
    try {
      return build();
    } catch (error) {
      if (error !== WAITING || this.pending === undefined) throw this.rowNeeded ?? error;
      return this.pending.then(
        () => this.run(build),
        (failure: unknown) => {
          throw this.rowNeeded ?? failure;
        },
      );
    }
  }

  valueOf(part: CompiledValue): unknown {
    if (this.outer) return this.outer.valueOf(part);
    if (!this.values.has(part)) {
      const value = part.evaluate(
        part.reads.anything
          ? createEvaluationContext(this.scope, this.missingRow(), this.scope.args)
          : this.scope,
      );
      if (isPromise(value)) {
        this.pending = Promise.resolve(value).then((ready) => this.values.set(part, ready));
        throw WAITING;
      }
      this.values.set(part, value);
    }
    if (this.rowNeeded) throw this.rowNeeded;
    return this.values.get(part);
  }

  /** Stands for the row, and notes when a custom function reads it through `context.target`, even one that catches errors. */
  private missingRow(): object {
    const refuse = (): never => {
      throw (this.rowNeeded ??= new RowNeededError(
        'a function that it calls reads the row through context.target',
      ));
    };
    return new Proxy({}, Object.fromEntries(TRAPS.map((trap) => [trap, refuse])));
  }
}
