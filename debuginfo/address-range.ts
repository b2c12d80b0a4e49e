/** From `start` up to, but not including, `end`. */
export interface AddressRange {
  readonly start: number;
  readonly end: number;
}

export function covers(ranges: readonly AddressRange[], address: number): boolean {
  return ranges.some((range) => range.start <= address && address < range.end);
}

/** The last item that starts at or below the address, in a list that is sorted by start. */
export function lastAtOrBelow<T extends { readonly start: number }>(items: readonly T[], address: number): number {
  let low = 0;
  let high = items.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (items[middle].start <= address) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}

export function rangeAt<T extends AddressRange>(sorted: readonly T[], address: number): T | undefined {
  const item: T | undefined = sorted[lastAtOrBelow(sorted, address)];
  return item && address < item.end ? item : undefined;
}

export function byStart(a: AddressRange, b: AddressRange): number {
  return a.start - b.start;
}
