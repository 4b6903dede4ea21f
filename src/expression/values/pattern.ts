import { RE2JS } from 're2js';
import { boundedCache } from '../../support/bounded-cache.js';
import { MAX_MATCHED_LENGTH } from '../limits.js';
import { TOO_LARGE, WRONG_TYPE, type Unknown } from './unknown.js';

export type Pattern = RE2JS;

/**
 * A compiled pattern, or what is wrong with it. RE2 runs in linear time, whereas with `RegExp` a pattern
 * such as `(\w+ ?)+` lets 40 characters from a user stop the process.
 */
export const compilePattern = boundedCache(200, (source): Pattern | string => {
  try {
    return RE2JS.compile(source);
  } catch (error) {
    return (error as Error).message.replace('error parsing regexp: ', '');
  }
});

export function matchesWhole(pattern: Pattern, text: unknown): boolean | Unknown {
  if (typeof text !== 'string') return WRONG_TYPE;
  return text.length > MAX_MATCHED_LENGTH ? TOO_LARGE : pattern.matches(text);
}
