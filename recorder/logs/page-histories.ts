/** The stores to pages that may yet turn out to be tables, and how much of them is kept. */
import type { Machine } from "../../emulator/core/machine.js";
import { GUARD_FOLLOWED, GUARD_LOGGED } from "../../emulator/core/memory/physical-memory.js";
import { PAGE_SIZE } from "../../emulator/core/types.js";
import type { RowBuffer } from "./row-buffer.js";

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

function runsHeldBy(pages: Iterable<History>): number {
  let held = 0;
  for (const { runs } of pages) held += runs.length;
  return held;
}

/** What a `TableLog` holds, whatever its entries are like. At first, every page is logged. */
export abstract class PageHistories<Page extends History> {
  readonly missed = new Set<number>();
  protected readonly pages = new Map<number, Page>();
  protected nextId = 1;
  protected newRuns = 0;

  constructor(
    protected readonly machine: Machine,
    protected readonly currentPid: () => number | null,
    protected readonly rows: RowBuffer,
    protected readonly pinned: ReadonlySet<number>,
  ) {
    machine.memory.setGuardEverywhere(GUARD_LOGGED, true);
    for (const number of pinned) machine.memory.setGuard(number, GUARD_FOLLOWED, true);
  }

  /** How many runs wait in memory. */
  get heldRuns(): number {
    return runsHeldBy(this.pages.values());
  }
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
