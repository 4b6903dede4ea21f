// Before version 14, Nest's GraphQL drivers write the first request into a `context` object that requests share, and
// keep it there: every later caller would be taken for the first. No hook runs before that write, so the driver's
// options are changed. test/guard/nest-internals.test.ts pins this use of Nest's internals.
import type { ModulesContainer } from '@nestjs/core';
import { NEST_KEYS } from '../../method-security/reflection/nest-metadata.js';
import { andThen } from '../../support/maybe-promise.js';
import { instanceOf } from '../application-classes.js';
import { propertyOf } from './transport.js';

interface DriverOptions {
  readonly context?: unknown;
  readonly subscriptions?: { readonly 'graphql-ws'?: unknown };
}

interface Driver {
  mergeDefaultOptions?(options: DriverOptions, ...rest: unknown[]): unknown;
}

// The connection is kept in an enumerable property, so that it survives the drivers' own copies of the context.
const CONNECTION = Symbol.for('nestjs-ownership:connection');

/** graphql-ws's state of the connection, where the application's `context` option was given it. */
export function connectionBehind(context: unknown): unknown {
  return (context as { [CONNECTION]?: unknown } | null | undefined)?.[CONNECTION];
}

function copyOf(context: unknown, source: unknown): unknown {
  if (typeof context !== 'object' || context === null) return context;
  const isConnection = propertyOf(source, 'extra', 'socket') !== undefined;
  const copy = Object.create(Reflect.getPrototypeOf(context)) as object;
  return Object.assign(copy, context, isConnection && { [CONNECTION]: source });
}

function withCopiedContext(options: DriverOptions): DriverOptions {
  const { context } = options;
  if (!context) return options;
  const make = typeof context === 'function' ? (context as (...args: unknown[]) => unknown) : () => context;
  return {
    ...options,
    context: (...args: unknown[]) => andThen(make.apply(options, args), (made) => copyOf(made, args[0])),
  };
}

function isolated(given: DriverOptions): DriverOptions {
  const options = withCopiedContext(given);
  // graphql-ws's own `context` option takes the place of the module's.
  const socket = options.subscriptions?.['graphql-ws'];
  if (typeof socket !== 'object' || socket === null) return options;
  return { ...options, subscriptions: { ...options.subscriptions, 'graphql-ws': withCopiedContext(socket) } };
}

/** Gives each operation a shallow copy of the application's context. Call it before `onModuleInit`. */
export function isolateContexts(modules: ModulesContainer): void {
  for (const { providers } of modules.values()) {
    if (!providers.has(NEST_KEYS.graphqlOptions)) continue;
    for (const node of providers.values()) {
      const driver: Driver | undefined = instanceOf(node);
      const merge = driver?.mergeDefaultOptions?.bind(driver);
      if (driver && merge)
        driver.mergeDefaultOptions = (options, ...rest) => merge(isolated(options), ...rest);
    }
  }
}
