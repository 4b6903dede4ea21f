import { types } from 'node:util';

/** Property names, with `EACH` for "every element". */
export type IdPath = readonly string[];
export const EACH = '[]';
export const MOST_IDS = 1000;

export function parseIdPath(text: string): IdPath | undefined {
  return /^[^.[\]\s]+(\.[^.[\]\s]+|\[\])*$/.test(text)
    ? (text.match(/[^.[\]]+|\[\]/g) ?? undefined)
    : undefined;
}

export interface Reading {
  /** `undefined` marks a place where no id was given. At most one more than `MOST_IDS`. */
  readonly values: readonly unknown[];
  readonly isList: boolean;
}

/** Stands for a value of the wrong shape, which no column type accepts. */
const MISSHAPEN = Object.freeze({});

function isList(value: unknown): value is Iterable<unknown> {
  return Array.isArray(value) || types.isSet(value);
}

/** The values at `path`. A shape other than the path describes is never mistaken for absence. */
export function readIdPath(root: unknown, path: IdPath): Reading {
  const values: unknown[] = [];
  let sawList = path.includes(EACH);
  const visitEach = (items: Iterable<unknown>, visitItem: (item: unknown) => void): void => {
    sawList = true;
    for (const item of items) {
      if (values.length > MOST_IDS) return;
      visitItem(item);
    }
  };
  const visit = (value: unknown, depth: number): void => {
    const step = path[depth];
    if (value === undefined || value === null) values.push(undefined);
    else if (step === undefined && isList(value)) visitEach(value, (item) => values.push(item ?? MISSHAPEN));
    else if (step === undefined) values.push(value);
    else if (step === EACH && isList(value)) visitEach(value, (item) => visit(item, depth + 1));
    else if (step === EACH || typeof value !== 'object' || isList(value)) values.push(MISSHAPEN);
    else visit((value as Record<string, unknown>)[step], depth + 1);
  };
  visit(root, 0);
  return { values, isList: sawList };
}

export function hasNoId({ values }: Reading): boolean {
  return values.every((value) => value === undefined);
}
