/** How much is kept of the stores to pages that may yet turn out to be tables. */
import { PAGE_SIZE } from "../../emulator/core/types.js";

/** How many stores that are unlike page-table entries make a page ordinary data. */
export const MAX_ODD_STORES = 24;
/** A longer history is no table's making, whatever its values: a failing `cmpxchg` stores a zero at every try. */
export const MAX_PAGE_RUNS = 4096;
/** After so many new runs, the longest histories are cut until no more than this are left in all. */
export const MAX_HELD_RUNS = 200_000;

/** Stores to consecutive entries. */
interface Run {
  readonly address: number;
  readonly count: number;
}

interface History {
  readonly runs: readonly Run[];
  readonly isTable: boolean;
}

export function runsHeldBy(pages: Iterable<History>): number {
  let held = 0;
  for (const { runs } of pages) held += runs.length;
  return held;
}

/** The pages whose histories have to be cut, if those that are held are too many. */
export function longestHistories<Page extends History>(pages: ReadonlyMap<number, Page>): Page[] {
  let excess = runsHeldBy(pages.values()) - MAX_HELD_RUNS;
  const candidates = excess > 0 ? [...pages.values()].filter((page) => !page.isTable) : [];
  const longest: Page[] = [];
  for (const page of candidates.sort((a, b) => b.runs.length - a.runs.length)) {
    longest.push(page);
    excess -= page.runs.length;
    if (excess <= 0) break;
  }
  return longest;
}

/** Of one page's runs, oldest first, those that hold the last store to some entry. */
export function survivingRuns<Kept extends Run>(runs: readonly Kept[], entrySize: number): Kept[] {
  const overwritten = new Uint8Array(PAGE_SIZE / entrySize);
  const survives = ({ address, count }: Run): boolean => {
    const entries = overwritten.subarray((address % PAGE_SIZE) / entrySize).subarray(0, count);
    const visible = entries.includes(0);
    entries.fill(1);
    return visible;
  };
  return runs.toReversed().filter(survives).reverse();
}
