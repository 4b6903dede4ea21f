/** Remembers the last `limit` results of `compute`, for keys of up to `longest` characters. */
export function boundedCache<Value>(
  limit: number,
  compute: (key: string) => Value,
  longest = Infinity,
): (key: string) => Value {
  const known = new Map<string, Value>();
  return (key) => {
    if (key.length > longest) return compute(key);
    let value = known.get(key);
    if (value === undefined) {
      value = compute(key);
      if (known.size >= limit) known.delete(known.keys().next().value as string);
      known.set(key, value);
    }
    return value;
  };
}
