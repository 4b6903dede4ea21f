import type { Database } from './database.js';
import { median } from './sampling.js';

/** One line of the manual's table. */
export interface Comparison {
  readonly work: string;
  readonly beside: string;
  /** One for each round. */
  readonly samples: readonly number[];
  /** Follows the figure, as in `× the rate`. */
  readonly unit: string;
  readonly goal?: { readonly atLeast: number } | { readonly atMost: number };
  /** The median microseconds of both sides. */
  readonly times?: readonly [number, number];
  /** PostgreSQL's plan of this work, which is printed below the table. */
  readonly plan?: string;
}

export type Row = (database: Database) => Promise<Comparison[]>;

/** The microseconds that one operation took in each round: ours, and those of what it is held against. */
type Sides = readonly [ours: readonly number[], theirs: readonly number[]];

export function timeRatio(work: string, beside: string, [ours, theirs]: Sides, atMost?: number): Comparison {
  return {
    work,
    beside,
    samples: ours.map((time, round) => time / theirs[round]),
    unit: '× the time',
    goal: atMost === undefined ? undefined : { atMost },
    times: [median(ours), median(theirs)],
  };
}

export function rateRatio(work: string, beside: string, sides: Sides, atLeast?: number): Comparison {
  const comparison = timeRatio(work, beside, sides);
  return {
    ...comparison,
    samples: comparison.samples.map((ratio) => 1 / ratio),
    unit: '× the rate',
    goal: atLeast === undefined ? undefined : { atLeast },
  };
}

export const count = (value: number): string => value.toLocaleString('en-US');
