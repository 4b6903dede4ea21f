/** Remembers the last `limit` results of `compute`. */
export function boundedCache<Value>(limit: number, compute: (key: string) => Value): (key: string) => Value {
  const known = new Map<string, Value>();
  return (key) => {
    let value = known.get(key);
    if (value === undefined) {
      value = compute(key);
      if (known.size >= limit) known.delete(known.keys().next().value as string);
      known.set(key, value);
    }
    return value;
  };
}
