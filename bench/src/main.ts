import fs from 'node:fs';
import { Database } from './harness/database.js';
import { only, profile, quick, rowNames, stopWithUsage } from './harness/options.js';
import type { Comparison, Row } from './harness/row.js';
import { stopWorkers } from './harness/worker.js';
import { describeMachine } from './report/machine.js';
import { renderManual } from './report/manual.js';
import { format, MANUAL, plans, ratioTable } from './report/markdown.js';
import { call } from './rows/call.js';
import { delegation } from './rows/delegation.js';
import { filter } from './rows/filter.js';
import { outside, reads } from './rows/reads.js';
import { heap, route } from './rows/route.js';
import { startup } from './rows/startup.js';
import { scaling, writes } from './rows/writes.js';

const ROWS: Record<string, Row> = {
  route,
  call,
  reads,
  writes,
  scaling,
  delegation,
  outside,
  startup,
  filter,
  heap,
};

const unknown = rowNames.find((name) => !Object.hasOwn(ROWS, name));
if (unknown !== undefined)
  stopWithUsage(`There is no row '${unknown}'. The rows: ${Object.keys(ROWS).join(', ')}.`);

const database = new Database();

let cleaning: Promise<void> | undefined;
const cleanUp = (): Promise<void> => (cleaning ??= stopWorkers().then(() => database.drop()));

// Not `once`: npm passes a signal on, so it arrives twice.
for (const signal of ['SIGINT', 'SIGTERM']) {
  process.on(signal, () => void cleanUp().finally(() => process.exit(130)));
}

try {
  const all: Comparison[] = [];
  for (const name of rowNames.length > 0 ? rowNames : Object.keys(ROWS)) {
    console.log(`## ${name} (at ${Math.round(process.uptime())} s)\n`);
    const comparisons = await ROWS[name](database);
    await stopWorkers();
    all.push(...comparisons);
    console.log(await format(`${ratioTable(comparisons)}\n\n${plans(comparisons)}`));
  }
  if (rowNames.length === 0 && only === '' && profile === undefined) {
    // A quick run renders the page too, and so fails if that has lost its table.
    const manual = await renderManual(all, await describeMachine(database));
    if (!quick) fs.writeFileSync(MANUAL, manual);
  }
  if (quick) console.log('This was a quick run: its figures mean nothing.');
} finally {
  await cleanUp();
}
