/** The objects that `root` keeps alive, without going through those in `apart`. */
export function keptBy(root: object, apart: unknown[] = []) {
  const seen = new Set<unknown>(apart);
  const weakMaps = [];
  const waiting: unknown[] = [root];
  while (waiting.length > 0) {
    while (waiting.length > 0) {
      const item = waiting.pop();
      if (typeof item !== "object" || item === null || seen.has(item)) continue;
      seen.add(item);
      if (ArrayBuffer.isView(item)) continue;
      if (item instanceof WeakMap) weakMaps.push(item);
      if (item instanceof Map) for (const key of item.keys()) waiting.push(key);
      for (const held of item instanceof Map || item instanceof Set ? item.values() : Object.values(item))
        waiting.push(held);
    }
    for (const map of weakMaps)
      for (const key of seen)
        if (typeof map.get(key) === "object" && !seen.has(map.get(key))) waiting.push(map.get(key));
  }
  return [...seen];
}

/** Counts them, and the entries of those that are collections. */
export function census(root: object, apart: unknown[] = []) {
  const entriesOf = (item) =>
    item instanceof Map || item instanceof Set ? item.size : Array.isArray(item) ? item.length : 0;
  return keptBy(root, apart).reduce((count: number, item) => count + 1 + entriesOf(item), 0);
}
