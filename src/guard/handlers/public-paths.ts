import { type Handler, joinPath } from './handler.js';

function toPattern(glob: string): RegExp {
  const segments = joinPath(glob.trim()).split('/').slice(1);
  const source = segments.map((segment) =>
    segment === '**' ? '(?:/[^/]*)*' : `/${segment.replace(/[^\w*]/g, '\\$&').replace(/\*+/g, '[^/]*')}`,
  );
  return new RegExp(`^${source.join('')}$`);
}

/**
 * The option `publicPaths`. It is matched against declared paths, never URLs, so no spelling of a URL makes a route
 * public.
 */
export class PublicPaths {
  private readonly patterns: ReadonlyMap<string, RegExp>;

  constructor(globs: readonly string[] = []) {
    this.patterns = new Map(globs.map((glob) => [glob, toPattern(glob)]));
  }

  get isEmpty(): boolean {
    return this.patterns.size === 0;
  }

  /** A handler with several paths is public only if all of them are. */
  covers(handler: Handler): boolean {
    return handler.transport === 'http' && handler.paths.every((path) => this.matches(path));
  }

  coversPartly(handler: Handler): boolean {
    return (
      handler.transport === 'http' &&
      !this.covers(handler) &&
      handler.paths.some((path) => this.matches(path))
    );
  }

  unused(handlers: readonly Handler[]): string[] {
    const paths = handlers.flatMap((handler) => (handler.transport === 'http' ? handler.paths : []));
    return [...this.patterns]
      .filter(([, pattern]) => !paths.some((path) => pattern.test(path)))
      .map(([glob]) => glob);
  }

  private matches(path: string): boolean {
    return [...this.patterns.values()].some((pattern) => pattern.test(path));
  }
}
