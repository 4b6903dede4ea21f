import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { run } from './project.js';

export const MAJOR = 26;

function checked(binary) {
  const version = execFileSync(binary, ['--version'], { encoding: 'utf8' }).trim();
  if (!version.startsWith(`v${MAJOR}.`)) throw new Error(`${binary} is Node ${version}, not ${MAJOR}.`);
  return binary;
}

/**
 * Calls `work` with the path of the newest long-term Node: the binary that `NEWEST_NODE` names, or one that is
 * installed for this call. That is outside the checkout, where it cannot take the place of the machine's own.
 */
export async function withNewestNode(work) {
  if (process.env.NEWEST_NODE) return work(checked(path.resolve(process.env.NEWEST_NODE)));
  const folder = fs.mkdtempSync(path.join(tmpdir(), 'ownership-node-'));
  try {
    // The package's install script is what fetches the binary for this platform.
    const manifest = { private: true, dependencies: { node: `^${MAJOR}` }, allowScripts: { node: true } };
    fs.writeFileSync(path.join(folder, 'package.json'), JSON.stringify(manifest));
    run('npm', ['install', '--no-audit', '--no-fund'], { cwd: folder });
    return await work(checked(path.join(folder, 'node_modules', 'node', 'bin', 'node')));
  } finally {
    fs.rmSync(folder, { recursive: true, force: true });
  }
}
