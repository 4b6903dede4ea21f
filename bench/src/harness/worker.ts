// Each contender has a process of its own. In a shared one it would pay for the others' garbage and call
// sites, and for AsyncLocalStorage, which on Node 20 slows every Promise once anybody uses it.
import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { profile } from './options.js';

const PATIENCE_MS = 120_000;
const running = new Set<ChildProcess>();

export interface Worker {
  ask<Answer = number>(method: string, ...args: unknown[]): Promise<Answer>;
  stop(): Promise<void>;
}

async function stop(child: ChildProcess): Promise<void> {
  if (!running.has(child)) return;
  const exited = once(child, 'exit');
  if (child.connected) child.disconnect();
  const timer = setTimeout(() => child.kill('SIGKILL'), 30_000);
  await exited;
  clearTimeout(timer);
}

export async function stopWorkers(): Promise<void> {
  await Promise.all([...running].map(stop));
}

function nextMessage<Answer>(child: ChildProcess, name: string): Promise<Answer> {
  return new Promise((resolve, reject) => {
    const fail = (why: string) => () => reject(new Error(`The worker '${name}' ${why}.`));
    const onExit = fail('ended');
    const timer = setTimeout(fail('does not answer'), PATIENCE_MS).unref();
    child.once('exit', onExit).once('message', ({ answer }: { answer: Answer }) => {
      clearTimeout(timer);
      child.off('exit', onExit);
      resolve(answer);
    });
  });
}

interface Launch {
  /** Tells this worker's profile from the others'. */
  readonly label: string;
  readonly flags?: readonly string[];
  readonly node?: string;
}

let started = 0;

/** Starts `workers/<name>.js`, and waits until it has called `serve`. */
export async function startWorker(
  name: string,
  settings: object,
  { label, flags = [], node }: Launch,
): Promise<Worker> {
  const execArgv = [...process.execArgv, ...flags];
  if (profile !== undefined) {
    execArgv.push(
      '--cpu-prof',
      `--cpu-prof-dir=${profile}`,
      `--cpu-prof-name=${name}-${label}-${++started}.cpuprofile`,
    );
  }
  const file = new URL(`../workers/${name}.js`, import.meta.url);
  const child = fork(file, [JSON.stringify(settings)], { execArgv, execPath: node });
  running.add(child);
  child.once('exit', () => running.delete(child));
  await nextMessage(child, name);
  return {
    ask(method, ...args) {
      child.send({ method, args });
      return nextMessage(child, name);
    },
    stop: () => stop(child),
  };
}

/** The same worker with this package, and without it. */
export function startPair(name: string, settings: object): Promise<Worker[]> {
  return Promise.all([
    startWorker(name, { ...settings, isSecured: true }, { label: 'ours' }),
    startWorker(name, { ...settings, isSecured: false }, { label: 'plain' }),
  ]);
}
