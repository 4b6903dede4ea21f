// Runs `npm test` on the newest long-term Node. Arguments go to Vitest.
import path from 'node:path';
import { MAJOR, withNewestNode } from './newest-node.js';
import { run } from './project.js';

await withNewestNode((binary) => {
  const env = { ...process.env, PATH: [path.dirname(binary), process.env.PATH].join(path.delimiter) };
  const insist = `node -e "console.log(process.version); process.exit(+(parseInt(process.versions.node) !== ${MAJOR}))"`;
  run('npm', ['exec', '--call', insist], { env });
  run('npm', ['test', '--', ...process.argv.slice(2)], { env });
});
