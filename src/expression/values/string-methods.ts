import { concatenate } from './arithmetic.js';
import { MAX_MATCHED_LENGTH, MAX_TEXT_LENGTH } from '../limits.js';
import { compilePattern, type Pattern } from './pattern.js';
import { OUT_OF_RANGE, TOO_LARGE, Unknown, WRONG_TYPE } from './unknown.js';

export type BuiltInMethod<Receiver> = (receiver: Receiver, first: unknown, second: unknown) => unknown;

const BAD_PATTERN = new Unknown('the pattern is not valid');

function withText(run: (text: string, other: string, second: unknown) => unknown): BuiltInMethod<string> {
  return (text, other, second) => (typeof other === 'string' ? run(text, other, second) : WRONG_TYPE);
}

function withPattern(
  run: (text: string, pattern: Pattern, second: unknown) => unknown,
): BuiltInMethod<string> {
  return withText((text, source, second) => {
    if (text.length > MAX_MATCHED_LENGTH) return TOO_LARGE;
    const pattern = compilePattern(source);
    return typeof pattern === 'string' ? BAD_PATTERN : run(text, pattern, second);
  });
}

function isInteger(value: unknown): value is number {
  return Number.isInteger(value);
}

export function slice(items: string | readonly unknown[], from: unknown, to: unknown): unknown {
  if (!isInteger(from) || !isInteger(to)) return WRONG_TYPE;
  return from >= 0 && from <= to && to <= items.length ? items.slice(from, to) : OUT_OF_RANGE;
}

export function elementAt(items: string | readonly unknown[], index: unknown): unknown {
  // A route parameter arrives as text, and a number equals its plain decimal text.
  const position = typeof index === 'string' && String(Number(index)) === index ? Number(index) : index;
  if (typeof position === 'bigint') return elementAt(items, Number(position));
  if (!isInteger(position)) return WRONG_TYPE;
  return position >= 0 && position < items.length ? items[position] : OUT_OF_RANGE;
}

function replaceText(text: string, target: string, replacement: unknown): unknown {
  if (typeof replacement !== 'string') return WRONG_TYPE;
  const parts = target === '' ? ['', ...text.split(''), ''] : text.split(target);
  const length = text.length + (parts.length - 1) * (replacement.length - target.length);
  return length > MAX_TEXT_LENGTH ? TOO_LARGE : parts.join(replacement);
}

/** Makes `replaceAll` or `replaceFirst`. As in Java, `$1` in the replacement stands for a group. */
function replaceMatches(limit: number): BuiltInMethod<string> {
  return withPattern((text, pattern, replacement) => {
    if (typeof replacement !== 'string') return WRONG_TYPE;
    const pieces = replacement.split(/(\$\d|\\.)/s);
    const isGroup = (piece: string): boolean => /^\$\d$/.test(piece);
    if (pieces.some((piece) => isGroup(piece) && Number(piece[1]) > pattern.groupCount()))
      return OUT_OF_RANGE;
    if (pieces.length * text.length > MAX_TEXT_LENGTH) return TOO_LARGE;
    const matcher = pattern.matcher(text);
    let result = '';
    let position = 0;
    for (let count = 0; count < limit && matcher.find(); count++) {
      result += text.slice(position, matcher.start());
      for (const piece of pieces) {
        result += isGroup(piece) ? (matcher.group(Number(piece[1])) ?? '') : piece.replace(/^\\/, '');
      }
      if (result.length > MAX_TEXT_LENGTH) return TOO_LARGE;
      position = matcher.end();
    }
    return result + text.slice(position);
  });
}

function compareTo(text: string, other: string): number {
  const shared = Math.min(text.length, other.length);
  for (let index = 0; index < shared; index++) {
    if (text[index] !== other[index]) return text.charCodeAt(index) - other.charCodeAt(index);
  }
  return text.length - other.length;
}

/** Methods whose first argument is a pattern, which must be a literal. */
export const PATTERN_METHODS: ReadonlySet<string> = new Set([
  'matches',
  'split',
  'replaceAll',
  'replaceFirst',
]);

/** Java's methods, by name and number of arguments. */
export const STRING_METHODS: Readonly<Record<string, BuiltInMethod<string>>> = {
  'length/0': (text) => text.length,
  'isEmpty/0': (text) => text === '',
  'isBlank/0': (text) => text.trim() === '',
  'trim/0': (text) => text.trim(),
  'strip/0': (text) => text.trim(),
  'toLowerCase/0': (text) => text.toLowerCase(),
  'toUpperCase/0': (text) => text.toUpperCase(),
  // In Java these are called on an enum constant and on an authority. Here both are strings.
  'name/0': (text) => text,
  'getAuthority/0': (text) => text,
  'contains/1': withText((text, part) => text.includes(part)),
  'includes/1': withText((text, part) => text.includes(part)),
  'startsWith/1': withText((text, part) => text.startsWith(part)),
  'endsWith/1': withText((text, part) => text.endsWith(part)),
  'equalsIgnoreCase/1': (text, other) => {
    if (other === null) return false;
    return typeof other === 'string' ? text.toLowerCase() === other.toLowerCase() : WRONG_TYPE;
  },
  'compareTo/1': withText(compareTo),
  'compareToIgnoreCase/1': withText((text, other) => compareTo(text.toLowerCase(), other.toLowerCase())),
  'indexOf/1': withText((text, part) => text.indexOf(part)),
  'indexOf/2': withText((text, part, from) => (isInteger(from) ? text.indexOf(part, from) : WRONG_TYPE)),
  'lastIndexOf/1': withText((text, part) => text.lastIndexOf(part)),
  'charAt/1': elementAt,
  'substring/1': (text, from) => slice(text, from, text.length),
  'substring/2': slice,
  'concat/1': withText(concatenate),
  'replace/2': withText(replaceText),
  'matches/1': withPattern((text, pattern) => pattern.matches(text)),
  'split/1': withPattern((text, pattern) => pattern.split(text)),
  'split/2': withPattern((text, pattern, limit) =>
    isInteger(limit) ? pattern.split(text, limit) : WRONG_TYPE,
  ),
  'replaceAll/2': replaceMatches(Infinity),
  'replaceFirst/2': replaceMatches(1),
};
