import { spawnSync } from 'node:child_process';
import path from 'node:path';
import { manifest, root } from '../package/checkout.js';

// A consumer must find nothing of this checkout, neither its tools on PATH nor its test runner's settings.
export const env = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(
      ([name]) => !/^(VITEST|NODE_(ENV|PATH|OPTIONS)$|npm_config_local_prefix$)/.test(name),
    ),
  ),
  PATH: process.env.PATH.split(path.delimiter)
    .filter((folder) => !folder.startsWith(root))
    .join(path.delimiter),
};

export function run(cwd, command, ...args) {
  const { status, stdout, stderr, error } = spawnSync(command, args, {
    cwd,
    env,
    encoding: 'utf8',
    timeout: 10 * 60_000,
  });
  if (status !== 0)
    throw new Error(`${command} ${args.join(' ')} failed in ${cwd}\n${error ?? ''}${stdout}${stderr}`);
  return stdout;
}

/** Builds and packs the package into a folder, and gives the tarball's path. */
export function pack(folder) {
  run(root, 'npm', 'pack', '--pack-destination', folder);
  return path.join(folder, `${manifest.name}-${manifest.version}.tgz`);
}
