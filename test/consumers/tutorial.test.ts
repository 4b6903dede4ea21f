// Follows docs/tutorial.md as a reader would, in an empty folder. Only two things differ: the packed package
// stands in for the registry's, and the server gets a free port.
import { type ChildProcess, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { read } from '../package/checkout.js';
import { changed, patternOf, type Step, stepsIn, TUTORIAL } from '../package/tutorial-steps.js';
import { env, pack } from './outside.js';
import { freePort } from '../support/free-port.js';

vi.setConfig({ testTimeout: 15 * 60_000, hookTimeout: 15 * 60_000 });

let workspace: string;
let tarball: string;
let terminal: { cwd: string; env: NodeJS.ProcessEnv };
let server: ChildProcess | undefined;
let serverOutput = '';

/** Signals the server's whole process group, as Ctrl+C does: npm, its shell and Node. */
async function stopServer() {
  if (!server) return;
  const closed = once(server, 'close');
  process.kill(-server.pid, 'SIGINT');
  await closed;
}

async function startServer(command: string) {
  await stopServer();
  server = spawn('sh', ['-c', command], { ...terminal, detached: true });
  await new Promise<void>((resolve, reject) => {
    for (const stream of [server.stdout, server.stderr]) {
      stream.on('data', (chunk) => {
        serverOutput += chunk;
        if (/^Ready$/m.test(String(chunk))) resolve();
      });
    }
    server.on('close', () => {
      server = undefined;
      reject(new Error(`The server did not start:\n${serverOutput}`));
    });
  });
}

async function follow(step: Step) {
  const where = `${TUTORIAL}:${step.line}`;
  if (step.kind === 'start') return startServer(step.command);
  if (step.kind === 'run') {
    const command = step.command.replace('npm install nestjs-ownership', `npm install '${tarball}'`);
    const { status, stdout, stderr } = spawnSync('sh', ['-ec', command], {
      ...terminal,
      encoding: 'utf8',
      timeout: 10 * 60_000,
    });
    const output = (stdout + stderr).trim();
    if (step.answer === undefined) expect(status, `${where}\n${output}`).toBe(0);
    else expect.soft(output, `${where}: ${command}\n${output}\n`).toMatch(patternOf(step.answer));
    return;
  }
  const file = path.join(terminal.cwd, step.file);
  fs.mkdirSync(path.dirname(file), { recursive: true });
  fs.writeFileSync(
    file,
    step.kind === 'save' ? step.code : changed(fs.readFileSync(file, 'utf8'), step.code),
  );
}

beforeAll(async () => {
  workspace = fs.mkdtempSync(path.join(tmpdir(), 'ownership-tutorial-'));
  tarball = pack(workspace);
  const quickly = { npm_config_audit: 'false', npm_config_fund: 'false', npm_config_prefer_offline: 'true' };
  terminal = {
    cwd: path.join(workspace, 'notes'),
    env: { ...env, ...quickly, NO_COLOR: '1', PORT: String(await freePort()) },
  };
  fs.mkdirSync(terminal.cwd);
});

afterAll(async () => {
  await stopServer();
  if (process.env.KEEP_CONSUMERS) console.log(`The tutorial's application is in ${workspace}.`);
  else fs.rmSync(workspace, { recursive: true, force: true });
});

it('gives a reader of the tutorial each answer that it promises, and no warning', async () => {
  for (const step of stepsIn(read(TUTORIAL))) await follow(step);
  expect(serverOutput).not.toMatch(/WARN|ERROR/);
});
