// The worker's side of worker.ts.

export function workerSettings<Settings>(): Settings {
  return JSON.parse(process.argv[2]);
}

/** A method that throws ends the process, and with it the benchmark. */
export function serve(methods: Record<string, (...args: never[]) => unknown>): void {
  process.on('message', async ({ method, args }: { method: string; args: never[] }) => {
    process.send?.({ answer: await methods[method](...args) });
  });
  process.once('disconnect', () => process.exit());
  process.send?.({});
}

/** Needs `--expose-gc`. The second collection takes what the first one's weak callbacks let go. */
export function heapAfterCollection(): number {
  gc!();
  gc!();
  return process.memoryUsage().heapUsed;
}

const TURN_MS = 25;

/** Repeats `operation`, which gives the milliseconds of its timed part, for one turn. Gives the mean microseconds. */
export async function turn(operation: () => number | Promise<number>): Promise<number> {
  let [spent, times] = [0, 0];
  for (; spent < TURN_MS; times++) spent += await operation();
  return (spent * 1000) / times;
}
