// Runs the project's own tests in a copy that has Nest 11 and TypeORM 0.3, which is what shows that
// our reaches into their internals hold there. Arguments go to Vitest, in place of the whole suites.
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { manifest, root, run } from './project.js';

const matrix = JSON.parse(fs.readFileSync(path.join(root, 'test/consumers/matrix.json'), 'utf8'));
const { nest, others } = matrix.previousMajors;
const notCopied = new Set(['.git', 'node_modules', 'dist', 'bench', 'package-lock.json']);

function previousManifest() {
  const devDependencies = Object.entries(manifest.devDependencies).map(([name, range]) => [
    name,
    others[name] ?? (name.startsWith('@nestjs/') ? nest : range),
  ]);
  return { ...manifest, devDependencies: Object.fromEntries(devDependencies) };
}

const cwd = fs.mkdtempSync(path.join(tmpdir(), 'ownership-previous-'));
try {
  fs.cpSync(root, cwd, { recursive: true, filter: (file) => !notCopied.has(path.basename(file)) });
  fs.writeFileSync(path.join(cwd, 'package.json'), JSON.stringify(previousManifest()));
  run('npm', ['install', '--no-audit', '--no-fund'], { cwd });
  run('npm', ['ls', '--depth=0', '@nestjs/core', 'typeorm'], { cwd });
  const args = process.argv.slice(2);
  if (args.length > 0) {
    run('npx', ['vitest', 'run', ...args], { cwd });
  } else {
    // test/package is about this checkout, which the copy differs from on purpose.
    fs.rmSync(path.join(cwd, 'test/package'), { recursive: true });
    run('npm', ['test'], { cwd });
    run('npm', ['run', 'test:cli'], { cwd });
    run('npm', ['run', 'test:servers'], { cwd });
  }
} finally {
  fs.rmSync(cwd, { recursive: true, force: true });
}
