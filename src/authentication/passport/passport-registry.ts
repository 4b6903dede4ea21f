import passport from 'passport';
import { configError } from '../../support/config-error.js';
import { suggestion } from '../../support/nearest-name.js';
import { processWide } from '../../support/process-wide.js';
import type { PassportStrategy } from './run-strategy.js';

// Passport has no public way to find a strategy by name, so this file reads `_strategies`.
interface Registry {
  readonly _strategies: Readonly<Record<string, PassportStrategy>>;
  use(...args: unknown[]): unknown;
}

/** A strategy made with @nestjs/passport. */
interface NestStrategy extends PassportStrategy {
  getPassportInstance(): Registry;
}

const registry = passport as unknown as Registry;

// Passport keeps only the last strategy of each name in the process, and @nestjs/passport keeps the name in a closure.
// So `passport.use` is wrapped to note each name: nothing else tells which name an application's provider has.
const givenNames = processWide('strategy-names', () => {
  const names = new WeakMap<object, Set<string>>();
  const note = (): void => {
    for (const [name, strategy] of Object.entries(registry._strategies)) {
      if (Object(strategy) === strategy)
        names.set(strategy, (names.get(strategy) ?? new Set<string>()).add(name));
    }
  };
  const use = registry.use.bind(registry);
  registry.use = (...args) => {
    const result = use(...args);
    note();
    return result;
  };
  note();
  return names;
});

function isNestStrategy(instance: object): instance is NestStrategy {
  // The prototype is asked, since a provider can be a proxy that throws outside a request.
  const prototype = Object.getPrototypeOf(instance) as Partial<NestStrategy> | null;
  return typeof prototype?.getPassportInstance === 'function';
}

function namesOf(provider: object): string[] {
  const noted = givenNames.get(provider);
  if (noted !== undefined) return [...noted];
  if (!isNestStrategy(provider)) return [];
  // No name was noted, so the application uses another copy of Passport than this package does.
  const entries = Object.entries(provider.getPassportInstance()._strategies);
  return entries.filter(([, strategy]) => strategy === provider).map(([name]) => name);
}

/** The strategies that one application may run: its own providers, and those given to `passport.use` by hand. */
export class StrategyDirectory {
  private readonly byName: Map<string, PassportStrategy>;

  constructor(providers: Iterable<object>) {
    this.byName = new Map(Object.entries(registry._strategies).filter(([, one]) => !isNestStrategy(one)));
    for (const provider of providers) {
      for (const name of namesOf(provider)) this.byName.set(name, provider as PassportStrategy);
    }
  }

  get(name: string, where: string): PassportStrategy {
    const strategy = this.byName.get(name);
    if (strategy !== undefined) return strategy;
    throw configError(
      where,
      `this application has no Passport strategy named '${name}'.${suggestion(name, this.byName.keys())}\n` +
        'List its class as a provider that is not request-scoped, or call passport.use before app.init().',
    );
  }
}
