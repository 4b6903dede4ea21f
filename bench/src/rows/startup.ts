import { BookClient } from '../harness/book-client.js';
import { quick } from '../harness/options.js';
import { count, type Row, timeRatio } from '../harness/row.js';
import { takeTurns } from '../harness/sampling.js';
import { startWorker } from '../harness/worker.js';

export const startup: Row = async (database) => {
  const tables = await database.books();
  const client = new BookClient(tables.rows);
  const handlers = quick ? 200 : 2_000;
  const [ours, plain] = await takeTurns([true, false], { warmUp: 0, seconds: 35 }, async (isSecured) => {
    const settings = { ...tables, handlers, isSecured, secret: client.secret };
    const worker = await startWorker('startup', settings, { label: isSecured ? 'ours' : 'plain' });
    await client.verify(await worker.ask('port'), isSecured);
    return worker.ask('microseconds').finally(() => worker.stop());
  });
  return [
    timeRatio(
      `Start-up with ${count(handlers)} secured handlers`,
      'the same, unsecured',
      [ours, plain],
      1.25,
    ),
  ];
};
