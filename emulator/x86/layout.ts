/** The PC's own parts of shared memory, in the terms of core/layout.ts. */
import { ARCHITECTURE_AREA, ARCHITECTURE_WORD, PAGE_STACK_BYTES, RAM, VIRTUAL_PAGES } from "../core/layout.js";
import { MAX_CPUS, PAGE_SIZE } from "../core/types.js";

/** Address of the running CPU's TLB. */
export const RUNNING_TLB_WORD = ARCHITECTURE_WORD;
/** Changes to the TLB that `Paging` has not counted yet. */
export const TLB_CHANGES_WORD = ARCHITECTURE_WORD + 1;

/** A page that holds the local APIC's ID. It is an offset from RAM, so that a fast-TLB entry can point there. */
export const APIC_WINDOW = ARCHITECTURE_AREA - RAM;

/** Each CPU's TLB is a word per virtual page and then, at the offset TLB_LIST, a PageStack of those that are not zero. */
export const TLBS = ARCHITECTURE_AREA + PAGE_SIZE;
export const TLB_LIST = VIRTUAL_PAGES * 4;
/** A word that is nonzero if an entry may be part of a large page. */
export const TLB_HOLDS_LARGE = TLB_LIST + PAGE_STACK_BYTES;
export const TLB_BYTES = TLB_HOLDS_LARGE + 64;

/** Room for a TLB as pairs of page and entry, and a byte for each group of its pages; see cpu/tlb-sweeps.ts. */
export const TLB_PAIRS = TLBS + MAX_CPUS * TLB_BYTES;
export const TLB_GROUPS = TLB_PAIRS + VIRTUAL_PAGES * 8;
export const TLB_GROUP_SHIFT = 9;

export const LAYOUT_END = TLB_GROUPS + (VIRTUAL_PAGES >> TLB_GROUP_SHIFT);
