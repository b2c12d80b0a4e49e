/** The RISC-V machine's own parts of shared memory, in the terms of core/layout.ts. */
import { ARCHITECTURE_AREA, ARCHITECTURE_WORD, FAST_TLB } from "../core/layout.js";
import { MAX_CPUS, RAM_PAGES } from "../core/types.js";

/** The kinds of access. */
export const LOAD = 0;
export const STORE = 1;
export const FETCH = 2;
export type Access = typeof LOAD | typeof STORE | typeof FETCH;

const FIRST_WORD = ARCHITECTURE_WORD + (ARCHITECTURE_WORD % 2);
/** Two words each: where results go that nobody wants, and the address and value of an access that is not fast. */
export const DISCARD_WORD = FIRST_WORD;
export const ACCESS_ADDRESS_WORD = FIRST_WORD + 2;
export const ACCESS_VALUE_WORD = FIRST_WORD + 4;
/** The high word that goes with INSTRUCTION_START. */
export const START_HIGH_WORD = FIRST_WORD + 6;
/** Address of the running hart's TLB. */
export const RUNNING_TLB_WORD = FIRST_WORD + 7;
/** Changes to the TLB that `Paging` has not counted yet. */
export const TLB_CHANGES_WORD = FIRST_WORD + 8;
export const RAM_SIZE_WORD = FIRST_WORD + 9;
export const BREAKPOINTS_WORD = FIRST_WORD + 10;
/** What a block's variant says of the running hart's privilege. */
export const MODE_WORD = FIRST_WORD + 11;
/** A word for each kind of access: the root table's offset in RAM, or one of the two values below. */
export const ROOT_WORDS = FIRST_WORD + 12;
export const ROOT_NONE = -1;
export const ROOT_UNUSUAL = -2;
/** Likewise: the bits of a TLB entry that decide, and the values that they need. */
export const MASK_WORDS = FIRST_WORD + 15;
export const NEEDED_WORDS = FIRST_WORD + 18;

/** A TLB is direct-mapped. Its lines for code follow those for data, so that no access evicts the code that makes it. */
export const DATA_LINES = 4096;
export const FETCH_LINES = 256;
export const TLB_LINES = DATA_LINES + FETCH_LINES;
const LINE_LIST_BYTES = TLB_LINES * 4 + 64;

/** The fast TLB has a line for each of those, and then a PageStack of the ones in use. */
export const FAST_LINE_SHIFT = 5;
export const FAST_LIST = FAST_TLB + (TLB_LINES << FAST_LINE_SHIFT);

/** Each hart's TLB is two words a line and then, at the offset TLB_LIST, a PageStack of the lines in use. */
export const TLBS = ARCHITECTURE_AREA;
export const TLB_LIST = TLB_LINES * 8;
export const TLB_BYTES = TLB_LIST + LINE_LIST_BYTES;

/** A word for each frame: while a loop fills it, the low word of the address of its store, plus 1. That store is not logged. */
export const FILLERS = TLBS + MAX_CPUS * TLB_BYTES;

export const LAYOUT_END = FILLERS + RAM_PAGES * 4;
