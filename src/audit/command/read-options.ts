import { setTimeout as delay } from 'node:timers/promises';
import type { ModulesContainer } from '@nestjs/core';
import type { ProviderNode } from '../../guard/application-classes.js';
import type { OwnershipOptions } from '../../module/options/ownership-options.js';
import { validateOptions } from '../../module/options/validate-options.js';
import { OwnershipConfigError, Problems } from '../../support/config-error.js';
import { CommandError, messageOf } from './command-line.js';
import { LazyProviders } from './lazy-providers.js';

const GRACE_AFTER_CONNECTING_MS = 1000;

/** Fails once a factory of options is seen to wait for a connection. */
export async function stalled(connectionAttempt: Promise<void>): Promise<never> {
  await connectionAttempt;
  await delay(GRACE_AFTER_CONNECTING_MS);
  throw new Error('they wait for a network connection, and the audit opens none');
}

/** Picks the options that change the audit, so that a mistake in another, such as an unset secret, does not stop it. */
function relevantPart(given: unknown): OwnershipOptions {
  if (typeof given !== 'object' || given === null) throw new Error('they are not an object');
  const relevant = Object.entries(given).filter(([name]) =>
    /^(publicPaths|pointcuts|expressions)$/.test(name),
  );
  return Object.fromEntries(relevant);
}

async function callFactory(providers: LazyProviders, node: ProviderNode): Promise<OwnershipOptions> {
  const attempt = (omitted?: ProviderNode[]): Promise<{ options: OwnershipOptions; summary: string }> =>
    providers.settle(async () => {
      const options = relevantPart(await providers.create(node, omitted));
      const { publicPaths, pointcuts, expressions } = options;
      return { options, summary: JSON.stringify([publicPaths, pointcuts, Object.keys(expressions ?? {})]) };
    });
  const first = await attempt();
  // A stand-in cannot notice that it is tested, as in `flag ? a : b`. So the factory is tried without the untouched
  // ones too. If the options then differ, their values matter, and they are made.
  const untouched = providers.unmadeFactoriesOf(node);
  if (untouched.length === 0) return first.options;
  const without = await attempt(untouched).catch(() => first);
  if (without.summary === first.summary) return first.options;
  for (const dependency of untouched) await providers.make(dependency);
  return (await attempt()).options;
}

/**
 * Reads the module's options with no database or other connection, and calls `use` with them, perhaps several times.
 */
export async function withOptions<T>(
  modules: ModulesContainer,
  node: ProviderNode,
  connectionAttempt: Promise<void>,
  use: (options: OwnershipOptions) => T,
): Promise<T> {
  const providers = new LazyProviders(modules);
  const work = async (): Promise<T> => {
    const problems = new Problems();
    const options = validateOptions(await callFactory(providers, node), problems);
    problems.throwIfAny();
    // A pointcut's `match` may be the first to touch what the factory was given.
    return providers.settle(() => use(options));
  };
  return Promise.race([work(), stalled(connectionAttempt)]).catch((error: unknown) => {
    if (error instanceof OwnershipConfigError) throw error;
    throw new CommandError(
      `The options of OwnershipModule.forRootAsync could not be read: ${messageOf(error)}\n` +
        'Their publicPaths and pointcuts would change the result. If they have neither, pass --skip-options.\n' +
        'Otherwise set what the factory needs, or call auditRoutes(app) in a test.',
    );
  });
}
