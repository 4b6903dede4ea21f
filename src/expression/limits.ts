/** The most characters that a rule may have. */
export const MAX_RULE_LENGTH = 4096;
/** The most levels of nesting in a rule. */
export const MAX_DEPTH = 64;
/** The most characters in a string that a rule builds. */
export const MAX_TEXT_LENGTH = 1_000_000;
/** The most characters in a string that a pattern is tried on. */
export const MAX_MATCHED_LENGTH = 10_000;
/** The most digits in an integer that a rule computes, and in text that is read as a number. */
export const MAX_DIGITS = 1000;
/** The most elements that nested selections and projections may visit in all, or one `containsAll` may search. */
export const MAX_NESTED_VISITS = 1_000_000;
