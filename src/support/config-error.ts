import { shareInstanceCheck } from './process-wide.js';

/** One mistake in an `OwnershipConfigError`. */
export interface ConfigProblem {
  /** The class, `Class.method` or option at fault. */
  readonly where: string;
  /** What is wrong. Further lines show the place or the fix. */
  readonly message: string;
}

/** Stops start-up, and lists every mistake that was found in rules, policies and options. */
export class OwnershipConfigError extends Error {
  /** The name by which the error can be told without importing its class. */
  override readonly name = 'OwnershipConfigError';

  constructor(
    /** Each mistake as data. The message lists them all. */
    readonly problems: readonly ConfigProblem[],
  ) {
    const heading = problems.length === 1 ? '1 problem' : `${problems.length} problems`;
    const details = problems.map(({ where, message }) => `${where}: ${message.replaceAll('\n', '\n    ')}`);
    super([heading, ...details].join('\n\n'));
  }
}
shareInstanceCheck(OwnershipConfigError, 'OwnershipConfigError');

export function configError(where: string, message: string): OwnershipConfigError {
  return new OwnershipConfigError([{ where, message }]);
}

/** Gathers mistakes, so that one start-up reports them all. */
export class Problems {
  private readonly found = new Map<string, ConfigProblem>();

  add(where: string, message: string): void {
    this.found.set(`${where}\n${message}`, { where, message });
  }

  /** Runs `work`; if it throws an `OwnershipConfigError`, keeps its problems and gives `undefined`. */
  attempt<T>(work: () => T): T | undefined {
    try {
      return work();
    } catch (error) {
      if (!(error instanceof OwnershipConfigError)) throw error;
      for (const { where, message } of error.problems) this.add(where, message);
      return undefined;
    }
  }

  /** Throws one `OwnershipConfigError` for all the problems, with `hint` as one more line of each. */
  throwIfAny(hint?: string): void {
    if (this.found.size === 0) return;
    const problems = [...this.found.values()];
    throw new OwnershipConfigError(
      hint ? problems.map((it) => ({ ...it, message: `${it.message}\n${hint}` })) : problems,
    );
  }
}
