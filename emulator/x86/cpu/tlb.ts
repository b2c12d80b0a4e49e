import { VIRTUAL_PAGES } from "../../core/layout.js";
import { PageStack } from "../../core/memory/page-stack.js";
import type { i32 } from "../../core/types.js";
import { TLB_BYTES, TLB_HOLDS_LARGE, TLB_LIST, TLB_PAIRS, TLBS } from "../layout.js";
import { PTE_GLOBAL, PTE_LARGE } from "./page-table.js";
import { LISTED, type TlbSweeps } from "./tlb-sweeps.js";

const PAGES_PER_TABLE_SHIFT = 10;

/**
 * One CPU's architectural TLB. An entry has the format of a page-table entry, with the permissions of both levels
 * combined. Nothing is ever evicted, so a missing flush always shows.
 */
export class Tlb {
  /** Where it lies in shared memory. */
  readonly address: number;
  private readonly entries: Int32Array;
  private readonly listed: PageStack;
  private readonly pairs: Int32Array;
  /** Only its first word counts. */
  private readonly holdsLarge: Int32Array;

  constructor(
    words: Int32Array,
    private readonly sweeps: TlbSweeps,
    cpu: number,
  ) {
    this.pairs = words.subarray(TLB_PAIRS / 4, TLB_PAIRS / 4 + 2 * VIRTUAL_PAGES);
    this.address = TLBS + cpu * TLB_BYTES;
    this.entries = words.subarray(this.address / 4, this.address / 4 + VIRTUAL_PAGES);
    this.holdsLarge = words.subarray((this.address + TLB_HOLDS_LARGE) / 4);
    this.listed = new PageStack(words, this.address + TLB_LIST);
  }

  /** The entry, which lacks PTE_PRESENT if there is none. */
  get(virtualPage: number): i32 {
    return this.entries[virtualPage] & ~LISTED;
  }

  set(virtualPage: number, entry: i32): void {
    if (this.entries[virtualPage] === 0) this.listed.push(virtualPage);
    this.entries[virtualPage] = entry | LISTED;
    if (entry & PTE_LARGE) this.holdsLarge[0] = PTE_LARGE;
  }

  /** Drops a page's entry. Returns whether others may have gone with it, as parts of the same large page. */
  invalidate(virtualPage: number): boolean {
    this.entries[virtualPage] &= LISTED;
    if (this.holdsLarge[0] === 0) return false;
    const first = (virtualPage >> PAGES_PER_TABLE_SHIFT) << PAGES_PER_TABLE_SHIFT;
    for (let page = first; page < first + (1 << PAGES_PER_TABLE_SHIFT); page++) {
      if (this.entries[page] & PTE_LARGE) this.entries[page] = LISTED;
    }
    return true;
  }

  flush(keepGlobal: boolean): void {
    if (!keepGlobal) this.holdsLarge[0] = 0;
    this.sweeps.flushTlb(this.address, keepGlobal ? PTE_GLOBAL : 0);
  }

  /** Pairs of virtual page and entry, in ascending order. */
  save(): Int32Array {
    return this.pairs.slice(0, this.sweeps.gatherTlb(this.address));
  }

  restore(pairs: Int32Array): void {
    this.flush(false);
    const fitting = pairs.subarray(0, this.pairs.length);
    this.pairs.set(fitting);
    this.holdsLarge[0] = this.sweeps.scatterTlb(this.address, fitting.length) & PTE_LARGE;
  }
}
