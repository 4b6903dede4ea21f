// Runs `npm test` on the newest long-term Node. That is installed outside the checkout, where it cannot
// take the place of the machine's own in other scripts. Arguments go to Vitest.
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { run } from './project.js';

const MAJOR = 26;

const folder = fs.mkdtempSync(path.join(tmpdir(), 'ownership-node-'));
try {
  // The package's install script is what fetches the binary for this platform.
  const manifest = { private: true, dependencies: { node: `^${MAJOR}` }, allowScripts: { node: true } };
  fs.writeFileSync(path.join(folder, 'package.json'), JSON.stringify(manifest));
  run('npm', ['install', '--no-audit', '--no-fund'], { cwd: folder });

  const bin = path.join(folder, 'node_modules', 'node', 'bin');
  const env = { ...process.env, PATH: [bin, process.env.PATH].join(path.delimiter) };
  const insist = `node -e "console.log(process.version); process.exit(+(parseInt(process.versions.node) !== ${MAJOR}))"`;
  run('npm', ['exec', '--call', insist], { env });
  run('npm', ['test', '--', ...process.argv.slice(2)], { env });
} finally {
  fs.rmSync(folder, { recursive: true, force: true });
}
