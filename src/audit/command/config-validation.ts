// `ConfigModule.forRoot` validates the environment while the application's file loads, so this file wraps it. Skipping
// the failed import later would not do: nothing says which module it was, and it may have had routes.
import { createRequire } from 'node:module';
import { CommandError, messageOf } from './command-line.js';
import { exportsOf } from './root-module.js';

interface ConfigModule {
  forRoot(options?: object): unknown;
}

async function configModuleOf(path: string): Promise<ConfigModule | undefined> {
  try {
    return (await exportsOf(createRequire(path).resolve('@nestjs/config'))).ConfigModule as ConfigModule;
  } catch {
    return undefined;
  }
}

/**
 * Handles an environment that fails validation: with `skipOptions` it is used as it is, and otherwise the audit stops.
 */
export async function watchConfigValidation(
  path: string,
  skipOptions: boolean,
  warn: (text: string) => void,
): Promise<void> {
  const module = await configModuleOf(path);
  if (module === undefined) return;
  const forRoot = module.forRoot.bind(module);
  module.forRoot = async (options) => {
    try {
      return await forRoot(options);
    } catch (error) {
      const failure = `ConfigModule refused the environment: ${messageOf(error)}`;
      if (!skipOptions) throw new CommandError(`${failure}\nSet what it needs, or pass --skip-options.`);
      warn(`${failure}\nThe audit goes on without that check.`);
      return forRoot({ ...options, validate: undefined, validationSchema: undefined });
    }
  };
}
