import { parseArgs } from 'node:util';

const USAGE = `Usage: npm run bench -- [--quick] [--only <text>] [--profile <folder>] [row…]
       node bench/dist/main.js …    the same, with nothing built first

  --quick    few turns on small tables, to show that the benchmark works. Its figures mean nothing.
  --only     of a row's lines, times only those whose name has this text, such as 'upsert'.
  --profile  writes a CPU profile of each worker to this folder.

Only a full run of every row rewrites docs/performance.md.
POSTGRES_URL names the server, on which a database is made and dropped.
NEWEST_NODE names a binary of the newest long-term Node. Without it a full run installs one.`;

export function stopWithUsage(problem?: string): never {
  console.error(problem === undefined ? USAGE : `${problem}\n\n${USAGE}`);
  process.exit(problem === undefined ? 0 : 2);
}

function readArguments() {
  try {
    return parseArgs({
      options: {
        quick: { type: 'boolean', default: false },
        only: { type: 'string', default: '' },
        profile: { type: 'string' },
        help: { type: 'boolean' },
      },
      allowPositionals: true,
    });
  } catch (error) {
    return stopWithUsage((error as Error).message);
  }
}

const { values, positionals } = readArguments();
if (values.help) stopWithUsage();

export const { quick, only, profile } = values;
export const rowNames = positionals;

/** The entries of a row's table of work that `--only` leaves in. */
export function chosen<Key extends string>(lines: Record<Key, string>): [Key, string][] {
  return (Object.entries(lines) as [Key, string][]).filter(([, name]) => name.includes(only));
}
