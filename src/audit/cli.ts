#!/usr/bin/env node
import { CommandError, messageOf, parseCommandLine, USAGE } from './command/command-line.js';
import { locateFile } from './command/root-module.js';
import { formatPolicies } from './policies/policy-table.js';
import { formatRouteTable } from './routes/route-table.js';

const [PASSED, UNANNOTATED, FAILED] = [0, 1, 2];

const { stdout, stderr, env } = process;
const writeOut = stdout.write.bind(stdout);
const writeError = stderr.write.bind(stderr);
// What the application prints while it loads must not end up in the table or the JSON.
stdout.write = writeError;

let isEnding = false;

/** Exits outright, since loading the application may have left timers running. */
function end(code: number, write: typeof writeOut, text: string): void {
  if (isEnding) return;
  isEnding = true;
  write(text, () => process.exit(code));
}

function fail(error: unknown): void {
  const isExplained =
    error instanceof CommandError || (error as Error | undefined)?.name === 'OwnershipConfigError';
  const text = (!isExplained && (error as Error | undefined)?.stack) || messageOf(error);
  end(FAILED, writeError, `nestjs-ownership: ${text}\n`);
}

const asJson = (list: unknown): string => `${JSON.stringify(list, null, 2)}\n`;

function usesColour(): boolean {
  if (env.NO_COLOR) return false;
  if (env.FORCE_COLOR !== undefined) return !['0', 'false'].includes(env.FORCE_COLOR);
  return stdout.isTTY && env.TERM !== 'dumb';
}

async function main(): Promise<void> {
  const command = parseCommandLine(process.argv.slice(2));
  if (command === 'help') {
    end(PASSED, writeOut, USAGE);
    return;
  }
  const path = locateFile(command.file);
  // The audit is loaded late, so that `--help` and a mistyped file name do not wait for Nest to load.
  const { auditFile, auditPolicies } = await import('./command/audit-file.js');
  const warn = (text: string): unknown => writeError(`nestjs-ownership: ${text}\n`);
  if (command.policies) {
    const policies = await auditPolicies(path, command, warn);
    end(PASSED, writeOut, command.json ? asJson(policies) : formatPolicies(policies));
    return;
  }
  const routes = await auditFile(path, command, warn);
  const text = command.json ? asJson(routes) : formatRouteTable(routes, usesColour());
  end(routes.some(({ status }) => status === 'unannotated') ? UNANNOTATED : PASSED, writeOut, text);
}

// If the application's code stops the audit, the exit code must be 2, since 0 and 1 are verdicts on the routes.
process.on('uncaughtException', fail);
process.on('exit', () => {
  if (isEnding) return;
  writeError(
    'nestjs-ownership: The module ended the process, or waits for a connection, while it is loaded.\n',
  );
  process.exitCode = FAILED;
});
main().catch(fail);
