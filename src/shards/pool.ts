/**
 * Maps `items` through `work`, `concurrency` at a time, and keeps their order. After a failure it
 * starts no more, and throws that failure once those that had started are over.
 */
export async function mapBounded<Item, Result>(
  items: readonly Item[],
  concurrency: number,
  work: (item: Item) => Promise<Result>,
): Promise<Result[]> {
  const results: Result[] = [];
  const errors: unknown[] = [];
  // The lanes share one iterator, so each item goes to the first lane that is free.
  const queue = items.entries();
  const lane = async (): Promise<void> => {
    for (const [at, item] of queue) {
      try {
        results[at] = await work(item);
      } catch (error) {
        errors.push(error);
      }
      if (errors.length > 0) return;
    }
  };
  await Promise.all(items.slice(0, concurrency).map(lane));
  if (errors.length > 0) throw errors[0];
  return results;
}
