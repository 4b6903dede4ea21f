/** The third truth value: the rule cannot tell. It spreads as SQL's NULL does, and denies. */
export class Unknown {
  /** `reason` names the part of the rule that is unknown, and never quotes a value. */
  constructor(readonly reason: string) {}
}

export function isUnknown(value: unknown): value is Unknown {
  return typeof value === 'object' && value instanceof Unknown;
}

/** What operations on values give when they cannot answer. The compiler adds where in the rule it was. */
export const WRONG_TYPE = new Unknown('a value is missing or of the wrong type');
export const OUT_OF_RANGE = new Unknown('an index is out of range');
export const TOO_LARGE = new Unknown('a value is past the limit of size');
export const NOT_A_NUMBER = new Unknown('the result is not a finite number');
