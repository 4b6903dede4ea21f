import fs from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { manifest, root } from '../package/checkout.js';
import { consumerFiles } from './consumer-files.js';
import { pack, run } from './outside.js';

vi.setConfig({ testTimeout: 15 * 60_000, hookTimeout: 15 * 60_000 });

const readJson = (...parts) => JSON.parse(fs.readFileSync(path.join(...parts), 'utf8'));
const { consumers } = readJson(root, 'test/consumers/matrix.json');

let workspace;
let tarball;

beforeAll(() => {
  workspace = fs.mkdtempSync(path.join(tmpdir(), 'ownership-consumers-'));
  tarball = pack(workspace);
});

afterAll(() => {
  if (process.env.KEEP_CONSUMERS) console.log(`The consumers are in ${workspace}.`);
  else fs.rmSync(workspace, { recursive: true, force: true });
});

describe.each(consumers)('$name: Nest $nest, $modules, $compiler, from a $from', (consumer) => {
  let folder;
  const tool = (...args) => run(folder, 'npm', 'exec', '--no', '--', ...args);

  beforeAll(() => {
    folder = path.join(workspace, consumer.name);
    fs.mkdirSync(path.join(folder, 'src'), { recursive: true });
    const spec =
      consumer.from === 'tarball'
        ? `file:${tarball}`
        : `git+${pathToFileURL(path.resolve(root)).href}#${run(root, 'git', 'rev-parse', 'HEAD').trim()}`;
    for (const [name, text] of Object.entries(consumerFiles(consumer, spec))) {
      fs.writeFileSync(path.join(folder, name), text);
    }
    run(folder, 'npm', 'install', '--no-audit', '--no-fund', '--prefer-offline');
    // This also checks the application against the package's types.
    tool('tsc', ...(consumer.compiler === 'SWC' ? ['--noEmit'] : []));
    if (consumer.compiler === 'SWC') tool('swc', 'src', '--out-dir', 'dist', '--strip-leading-paths');
  });

  it('has one copy of each peer, and only the optional peers that it asked for', () => {
    const installed = Object.keys(readJson(folder, 'package-lock.json').packages);
    for (const peer of Object.keys(manifest.peerDependencies)) {
      const expected = !manifest.peerDependenciesMeta[peer]?.optional || peer in consumer.optionalPeers;
      const copies = installed.filter((place) => place.endsWith(`node_modules/${peer}`));
      expect(copies).toEqual(expected ? [`node_modules/${peer}`] : []);
    }
  });

  it.each(consumer.checks)('passes the checks on %s', (check) => {
    if (consumer.compiler === 'ts-jest') {
      expect(JSON.parse(tool('jest', '--json', `src/${check}.spec.ts`)).numPassedTests).toBeGreaterThan(0);
    } else {
      expect(run(folder, process.execPath, '--test-reporter=tap', `dist/${check}.spec.js`)).toMatch(
        /^# pass [1-9]/m,
      );
    }
  });

  it('has its routes audited by the installed command', () => {
    const routes = JSON.parse(tool('nestjs-ownership', 'audit', 'dist/reports.js', '--json'));
    expect(routes).toContainEqual(expect.objectContaining({ path: '/reports/health', status: 'public' }));
    expect(routes).toContainEqual(expect.objectContaining({ path: '/reports/totals', status: 'rule' }));
  });
});
