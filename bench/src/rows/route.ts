import { MAJOR, withNewestNode } from '../../../scripts/newest-node.js';
import { BookClient } from '../harness/book-client.js';
import type { Tables } from '../harness/database.js';
import { connect } from '../harness/load.js';
import { chosen, quick } from '../harness/options.js';
import { type Comparison, count, rateRatio, type Row } from '../harness/row.js';
import { takeTurns } from '../harness/sampling.js';
import { startWorker, stopWorkers } from '../harness/worker.js';
import type { Way } from '../workers/book-server.js';

const REQUESTS_A_TURN = 64;
const OPEN = 'the open route';

async function startServer(tables: Tables, way: Way, tokens: 'repeated' | 'distinct', node?: string) {
  const client = new BookClient(tables.rows);
  const launch = { label: `${way}-${tokens}`, node, flags: ['--expose-gc'] };
  const worker = await startWorker('book-server', { ...tables, way, secret: client.secret }, launch);
  const port = await worker.ask('port');
  await client.verify(port, way !== 'unsecured');
  const send = await connect(port);
  return { worker, send: (length: number) => send(client.requests(length, tokens)) };
}

/** The rounds of each contender. With no `node` it runs on this one, where two more take part. */
async function roundsOf(tables: Tables, node?: string): Promise<number[][]> {
  const servers = await Promise.all([
    startServer(tables, 'ours', 'repeated', node),
    startServer(tables, 'unsecured', 'repeated', node),
    ...(node ? [] : [startServer(tables, 'ours', 'distinct'), startServer(tables, 'textbook', 'repeated')]),
  ]);
  const schedule = { warmUp: 9 * servers.length, seconds: 3 * servers.length };
  return takeTurns(servers, schedule, ({ send }) => send(REQUESTS_A_TURN)).finally(stopWorkers);
}

async function compare(tables: Tables, work: string, node?: string): Promise<Comparison[]> {
  // From one start of a server to the next its rate differs by up to a tenth, so several starts are pooled.
  const starts: number[][][] = [];
  while (starts.length < (quick ? 1 : 4)) starts.push(await roundsOf(tables, node));
  const [ours, open, distinct, textbook] = starts[0].map((_, index) => starts.flatMap((it) => it[index]));
  const main = rateRatio(work, OPEN, [ours, open], 1);
  if (node) return [main];
  return [
    main,
    rateRatio('The same, every token new', OPEN, [distinct, open]),
    rateRatio(work, 'the textbook guard', [ours, textbook]),
  ];
}

export const route: Row = async (database) => {
  const tables = await database.books();
  const on = (major: number): string => `Checked \`GET /:id\` on Node ${major}`;
  const comparisons: Comparison[] = [];
  for (const [which, work] of chosen({ own: on(parseInt(process.versions.node)), newest: on(MAJOR) })) {
    if (which === 'own') comparisons.push(...(await compare(tables, work)));
    else if (!quick || process.env.NEWEST_NODE) {
      comparisons.push(...(await withNewestNode((node) => compare(tables, work, node))));
    }
  }
  return comparisons;
};

export const heap: Row = async (database) => {
  const { worker, send } = await startServer(await database.books(), 'ours', 'distinct');
  // The first requests fill the cache of 5,000 verified tokens.
  const [first, more] = quick ? [100, 100] : [6_000, 15_000];
  await send(first);
  const before = await worker.ask('heap');
  await send(more);
  return [
    {
      work: `Heap after ${count(first + more)} requests, every token new`,
      beside: `itself after ${count(first)}`,
      samples: [((await worker.ask('heap')) - before) / 1e6],
      unit: ' MB more',
      goal: { atMost: 1 },
    },
  ];
};
