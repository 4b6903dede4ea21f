interface Batch<Item, Result> {
  readonly identity: readonly unknown[];
  readonly items: Item[];
  readonly results: Promise<readonly Result[]>;
}

/** Resolves once the promise jobs that are queued now, and those that they queue, have run. */
function endOfTick(): Promise<void> {
  return new Promise((resolve) => queueMicrotask(() => process.nextTick(resolve)));
}

/** Joins the work that is asked for in one tick into one call. Nothing is kept afterwards. */
export class TickBatcher<Item, Result> {
  private readonly open = new Map<unknown, Batch<Item, Result>[]>();

  /**
   * Adds items to this tick's batch, and gives their results. Calls share a batch when their `identity` lists are equal
   * part by part, and the first call's `run` serves them all.
   */
  async add(
    identity: readonly unknown[],
    items: readonly Item[],
    run: (items: readonly Item[]) => Promise<readonly Result[]>,
  ): Promise<Result[]> {
    const [group] = identity;
    const batches = this.open.get(group) ?? [];
    let batch = batches.find((candidate) =>
      candidate.identity.every((part, index) => part === identity[index]),
    );
    if (batch === undefined) {
      const collected: Item[] = [];
      const results = endOfTick().then(() => {
        const others = (this.open.get(group) ?? []).filter((candidate) => candidate.items !== collected);
        if (others.length === 0) this.open.delete(group);
        else this.open.set(group, others);
        return run(collected);
      });
      batch = { identity, items: collected, results };
      this.open.set(group, [...batches, batch]);
    }
    const end = batch.items.push(...items);
    return (await batch.results).slice(end - items.length, end);
  }
}
