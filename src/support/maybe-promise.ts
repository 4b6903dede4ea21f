/** A value that is only wrapped in a Promise when some step had to wait. */
export type MaybePromise<T> = T | Promise<T>;

/** True for any thenable, since `instanceof Promise` misses those of other libraries and `vm` contexts. */
export function isPromise<T>(value: MaybePromise<T> | PromiseLike<T>): value is Promise<T> {
  return (
    typeof value === 'object' && value !== null && typeof (value as { then?: unknown }).then === 'function'
  );
}

/** Goes on at once when the value is ready, so that synchronous work stays synchronous. */
export function andThen<T, U>(value: MaybePromise<T>, next: (value: T) => MaybePromise<U>): MaybePromise<U> {
  return isPromise(value) ? Promise.resolve(value).then(next) : next(value);
}

/** Like an `async` function around `work`, but it adds no Promise to the one that `work` gives. */
export function rejecting<T>(work: () => MaybePromise<T>): Promise<T> {
  try {
    return Promise.resolve(work());
  } catch (error) {
    // eslint-disable-next-line @typescript-eslint/prefer-promise-reject-errors -- passed on as it was thrown
    return Promise.reject(error);
  }
}

/** `Promise.all` that stays synchronous when nothing is pending. */
export function allOf<T>(values: readonly MaybePromise<T>[]): MaybePromise<T[]> {
  return values.some(isPromise) ? Promise.all(values) : (values as T[]);
}

/** Starts `work` on every item at once. If one throws, those already started leave no unhandled rejection. */
export function mapAll<T, U>(items: readonly T[], work: (item: T) => MaybePromise<U>): MaybePromise<U[]> {
  const results: MaybePromise<U>[] = [];
  try {
    for (const item of items) results.push(work(item));
  } catch (error) {
    results.forEach(abandon);
    throw error;
  }
  return allOf(results);
}

/** Keeps a Promise that nobody will wait for from causing an unhandled rejection. */
export function abandon(value: unknown): void {
  if (isPromise(value)) value.then(undefined, () => undefined);
}
