import { configError, type Problems } from '../../support/config-error.js';
import { suggestion } from '../../support/nearest-name.js';

/** The names that passport-jwt and `@nestjs/jwt` have for our options, so that an error can suggest ours. */
const OTHER_NAMES = new Map([
  ['secretOrKey', 'secret'],
  ['secretOrPrivateKey', 'secret'],
  ['jwtFromRequest', 'tokenFrom'],
]);

export const EMPTY =
  'is present but empty.\nGive it a value (is an environment variable unset?), or leave it out.';

export function isEmpty(value: unknown): boolean {
  if (Array.isArray(value)) return value.length === 0 || value.some(isEmpty);
  return value === undefined || value === null || (typeof value === 'string' && value.trim() === '');
}

export function textList(value: unknown, where: string): string[] {
  const list: unknown[] = Array.isArray(value) ? value : [value];
  if (list.every((item): item is string => typeof item === 'string')) return list.map((item) => item.trim());
  throw configError(where, 'must be a string or a list of strings.');
}

/** Gives the options that are known and have a value, and adds a problem for each of the others. */
export function usableEntries(
  given: unknown,
  where: string,
  known: readonly string[],
  problems: Problems,
): Record<string, unknown> {
  if (typeof given !== 'object' || given === null || Array.isArray(given)) {
    throw configError(where, `must be an object with some of: ${known.join(', ')}.`);
  }
  const entries = Object.entries(given).filter(([name, value]) => {
    const hint = (): string => suggestion(OTHER_NAMES.get(name) ?? name, known);
    if (!known.includes(name)) problems.add(`${where}.${name}`, `is not an option.${hint()}`);
    else if (isEmpty(value)) problems.add(`${where}.${name}`, EMPTY);
    else return true;
    return false;
  });
  return Object.fromEntries(entries);
}
