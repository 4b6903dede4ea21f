import { count, type Row, timeRatio } from '../harness/row.js';
import { takeTurns } from '../harness/sampling.js';
import { startWorker } from '../harness/worker.js';

const [MANY, FEW] = [100_000, 10_000];

export const filter: Row = async () => {
  const workers = await Promise.all(
    [MANY, FEW].map((length) => startWorker('filter', { length, total: MANY }, { label: String(length) })),
  );
  const [long, short] = await takeTurns(workers, { warmUp: 0.5, seconds: 2 }, (worker) => worker.ask('turn'));
  return [
    timeRatio(`\`@PostFilter\` on ${count(MANY)} items`, `itself with ${count(FEW)}`, [long, short], 13),
  ];
};
