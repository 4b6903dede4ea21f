import { dialect } from '../../support/database.js';

/**
 * The seeds of a property test: one on sql.js, to keep `npm test` quick, and more on a server.
 * `POLICY_SEED` sets the first, and `WRITE_SEEDS` how many there are.
 */
export function seedsToRun(onServer: number) {
  const byDefault = dialect === 'sqljs' ? 1 : onServer;
  const first = Number(process.env.POLICY_SEED ?? 1);
  return Array.from({ length: Number(process.env.WRITE_SEEDS ?? byDefault) }, (_, index) => first + index);
}

/** Choices that depend on the seed alone. A call is drawn from the rows that the calls before it left. */
export function randomFrom(seed: number) {
  let state = Math.imul(seed, 0x9e3779b1);
  // Mulberry32
  function fraction() {
    state = (state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  }
  const below = (limit: number) => Math.floor(fraction() * limit);
  const chance = (odds: number) => fraction() < odds;
  return {
    below,
    chance,
    pick: <T>(choices: readonly T[]): T => choices[below(choices.length)],
    some: <T>(choices: readonly T[], odds = 0.5): T[] => choices.filter(() => chance(odds)),
  };
}
