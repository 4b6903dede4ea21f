import { rateRatio, type Row, timeRatio } from '../harness/row.js';
import { takeTurns } from '../harness/sampling.js';
import { startWorker, stopWorkers } from '../harness/worker.js';
import { quick } from '../harness/options.js';

export const call: Row = async () => {
  const times: Record<string, [number[], number[]]> = { granted: [[], []], denied: [[], []] };
  // What V8 inlines differs from one process to the next, so no single process speaks for a contender.
  for (let generation = 0; generation < (quick ? 1 : 3); generation++) {
    const workers = await Promise.all(
      ['ours', 'casl'].map((decider) => startWorker('call', { decider }, { label: decider })),
    );
    for (const [outcome, seconds] of Object.entries({ granted: 2, denied: 0.5 })) {
      const samples = await takeTurns(workers, { warmUp: 0.5, seconds }, (worker) =>
        worker.ask('turn', outcome),
      );
      samples.forEach((rounds, nth) => times[outcome][nth].push(...rounds));
    }
    await stopWorkers();
  }
  return [
    rateRatio('A granted `@PreAuthorize` call', "CASL's `can`", times.granted, 4),
    timeRatio('A denied call, which throws', "CASL's `can`, which does not", times.denied),
  ];
};
