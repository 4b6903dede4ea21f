import { createHash } from 'node:crypto';
import { processWide } from '../../support/process-wide.js';
import type { MemberKey } from '../reflection/declarations.js';

const MOST_TEXTS_PER_PROPERTY = 1000;

const maskedCopies = processWide('masked-copies', () => new WeakMap<object, Map<MemberKey, unknown>>());

/** The properties of a copy that still hold the mask they were given. */
export function maskedKeysOf(copy: object): MemberKey[] {
  const masks = maskedCopies.get(copy);
  if (masks === undefined) return [];
  return [...masks].filter(([key, mask]) => Object.is(Reflect.get(copy, key), mask)).map(([key]) => key);
}

const MASK_CHARACTERS = /[*•●█]/;

/**
 * The text by which a mask is recognized when a client sends it back. Starred text is no row's real value, so it is its
 * own mark. Other text, such as a first name in place of a full one, may be another row's real value, so its mark
 * includes the value that it hid.
 */
function markOf(mask: string, hidden: unknown): string {
  return MASK_CHARACTERS.test(mask)
    ? mask
    : createHash('sha256')
        .update(`${mask}\0${String(hidden)}`)
        .digest('base64');
}

/** Remembers the masks that one application has handed out, so that none is ever stored. */
export class Masks {
  private readonly marks = new WeakMap<object, Map<MemberKey, Set<string>>>();
  private readonly listeners: (() => void)[] = [];
  private hasAny = false;

  /** Calls `listener` just before the first mask is handed out, or at once if that has happened. */
  whenUsed(listener: () => void): void {
    if (this.hasAny) listener();
    else this.listeners.push(listener);
  }

  record(copy: object, original: object, key: MemberKey, mask: unknown): void {
    this.hasAny = true;
    for (const listener of this.listeners.splice(0)) listener();
    maskedCopies.set(copy, (maskedCopies.get(copy) ?? new Map<MemberKey, unknown>()).set(key, mask));
    const prototype = Reflect.getPrototypeOf(original);
    // Null, zero and empty text are ordinary values too, so they count as masks only on the copy itself.
    if (typeof mask !== 'string' || mask === '' || prototype === null) return;
    const byKey = this.marks.get(prototype) ?? new Map<MemberKey, Set<string>>();
    const marks = byKey.get(key) ?? new Set<string>();
    this.marks.set(prototype, byKey.set(key, marks.add(markOf(mask, Reflect.get(original, key)))));
    if (marks.size > MOST_TEXTS_PER_PROPERTY) marks.delete(marks.values().next().value as string);
  }

  /** Finds a property in which `values` would overwrite the stored value with a mask that was recently handed out. */
  copiedMaskIn(prototype: object, values: object, stored: object = {}): MemberKey | undefined {
    for (const [key, marks] of this.marks.get(prototype) ?? []) {
      const [value, before] = [values, stored].map((holder): unknown => Reflect.get(holder, key));
      const isChange = typeof value === 'string' && value !== before && !maskedKeysOf(values).includes(key);
      if (isChange && marks.has(markOf(value, before))) return key;
    }
    return undefined;
  }
}
