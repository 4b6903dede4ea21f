import { parseArgs } from 'node:util';

export const USAGE = `Usage: nestjs-ownership audit <built module file> [options]

Lists every route with the rules that guard it. Starts nothing and opens no connection.

  nestjs-ownership audit dist/app.module.js --prefix api

Options:
  --policies                 List each entity's policy in place of the routes
  --json                     Print the list as JSON
  --module <name>            The export that is the root module, if the file has several
  --prefix <prefix>          As in app.setGlobalPrefix()
  --prefix-exclude <path>    A path that has no prefix; may be repeated
  --uri-versioning           As in app.enableVersioning({ type: VersioningType.URI })
  --default-version <value>  Its defaultVersion; may be repeated
  --skip-options             Do not read the module's options: publicPaths and pointcuts will not count
  -h, --help                 Print this

Exit code: 0 every route is annotated; 1 some route is not; 2 the audit could not be made.
`;

/** A failure whose message says all that the user needs. */
export class CommandError extends Error {}

export interface AuditCommand {
  readonly file: string;
  readonly json: boolean;
  readonly policies: boolean;
  readonly exportName: string | undefined;
  readonly prefix: string | undefined;
  readonly prefixExclusions: string[];
  readonly uriVersioning: boolean;
  readonly defaultVersions: string[] | undefined;
  readonly skipOptions: boolean;
}

const OPTIONS = {
  json: { type: 'boolean' },
  policies: { type: 'boolean' },
  module: { type: 'string' },
  prefix: { type: 'string' },
  'prefix-exclude': { type: 'string', multiple: true },
  'uri-versioning': { type: 'boolean' },
  'default-version': { type: 'string', multiple: true },
  'skip-options': { type: 'boolean' },
  help: { type: 'boolean', short: 'h' },
} as const;

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

function misuse(problem: string): CommandError {
  return new CommandError(`${problem}\nSee nestjs-ownership --help.`);
}

function parseFlags(
  args: string[],
): ReturnType<typeof parseArgs<{ options: typeof OPTIONS; allowPositionals: true }>> {
  try {
    return parseArgs({ args, options: OPTIONS, allowPositionals: true });
  } catch (error) {
    throw misuse(messageOf(error).replace(/ To specify a positional.*/s, ''));
  }
}

export function parseCommandLine(args: string[]): AuditCommand | 'help' {
  const { values, positionals } = parseFlags(args);
  if (values.help) return 'help';
  const [command, file, extra] = positionals;
  if (command !== 'audit')
    throw misuse(`${command ? `There is no command '${command}'` : 'No command is given'}. Use 'audit'.`);
  if (!file) throw misuse('Name the built file of the root module, such as dist/app.module.js.');
  if (extra !== undefined) throw misuse(`It takes one file, but '${extra}' is given too.`);
  if (values['prefix-exclude'] && !values.prefix) throw misuse('--prefix-exclude needs --prefix.');
  if (values['default-version'] && !values['uri-versioning'])
    throw misuse('--default-version needs --uri-versioning.');
  return {
    file,
    json: values.json ?? false,
    policies: values.policies ?? false,
    exportName: values.module,
    prefix: values.prefix,
    prefixExclusions: values['prefix-exclude'] ?? [],
    uriVersioning: values['uri-versioning'] ?? false,
    defaultVersions: values['default-version'],
    skipOptions: values['skip-options'] ?? false,
  };
}
