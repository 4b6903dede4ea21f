/** A rule that SQL can express in general turned out, for this caller, to need the row in memory. */
export class RowNeededError extends Error {
  override readonly name = 'RowNeededError';
}
