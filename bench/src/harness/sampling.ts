import { quick } from './options.js';

export interface Schedule {
  /** The seconds of turns that do not count, in which V8 compiles the hot code. */
  readonly warmUp: number;
  readonly seconds: number;
}

const FEWEST_ROUNDS = quick ? 1 : 7;
const SHARE_OF_TIME = quick ? 0.02 : 1;

/**
 * Gives every contender one turn a round, until the time is up. Each round starts with the next contender, so that
 * drift hits all alike. The result has each contender's samples, round by round.
 */
export async function takeTurns<Contender>(
  contenders: readonly Contender[],
  { warmUp, seconds }: Schedule,
  turn: (contender: Contender) => Promise<number>,
): Promise<number[][]> {
  const play = async (duration: number, fewestRounds: number): Promise<number[][]> => {
    const samples = contenders.map((): number[] => []);
    const end = performance.now() + duration * 1000 * SHARE_OF_TIME;
    for (let round = 0; round < fewestRounds || performance.now() < end; round++) {
      for (let place = 0; place < contenders.length; place++) {
        const nth = (round + place) % contenders.length;
        samples[nth].push(await turn(contenders[nth]));
      }
    }
    return samples;
  };
  await play(warmUp, 0);
  return play(seconds, FEWEST_ROUNDS);
}

export function quantile(samples: readonly number[], share: number): number {
  const sorted = samples.toSorted((first, second) => first - second);
  const position = (sorted.length - 1) * share;
  const below = sorted[Math.floor(position)];
  return below + (sorted[Math.ceil(position)] - below) * (position % 1);
}

export const median = (samples: readonly number[]): number => quantile(samples, 0.5);
