/**
 * Where things lie in the one WebAssembly.Memory that the interpreter and translated code share. Addresses are in
 * bytes; names ending in `_WORD` index 32-bit words. The host commits a page only when it is touched, so the large,
 * sparse tables cost little.
 */
import { MAX_CPUS, PAGE_SIZE, RAM_PAGES, RAM_SIZE } from "./types.js";

const MIB = 1024 * 1024;
const WASM_PAGE = 65536;
export const VIRTUAL_PAGES = 1 << 20;
/** A PageStack with room for every virtual page. */
export const PAGE_STACK_BYTES = VIRTUAL_PAGES * 4 + 64;

/** The running CPU's registers are words 0 to CPU_WORDS - 1. The others wait behind them. */
export const CPU_WORDS = 128;
export const PARKED_CPUS_WORD = CPU_WORDS;

const CONTROL_WORD = PARKED_CPUS_WORD + MAX_CPUS * CPU_WORDS;
/** Steps that may still run before the machine has to look at its clock, its interrupts or the next CPU. */
export const BUDGET_WORD = CONTROL_WORD;
/** Nonzero while an interrupt waits for the running CPU to enable interrupts. */
export const INTERRUPT_WAITING_WORD = CONTROL_WORD + 1;
/** Address of the next free record of the write log. */
export const LOG_CURSOR_WORD = CONTROL_WORD + 2;
/** Translated code logs a store before making it. The value is copied afterwards, between these two addresses. */
export const LOG_SOURCE_WORD = CONTROL_WORD + 3;
export const LOG_TARGET_WORD = CONTROL_WORD + 4;
export const LOG_NOWHERE = (CONTROL_WORD + 5) * 4;
/** The low word of the program counter before the step that the interpreter is taking. Meaningless between steps. */
export const INSTRUCTION_START = CONTROL_WORD + 6;
/** Advances whenever the fast TLB forgets its write entries. */
export const FAST_TLB_GENERATION_WORD = CONTROL_WORD + 7;
/** How many watches are virtual or see reads. Any other is found through its page's guard. */
export const UNGUARDED_WATCHES_WORD = CONTROL_WORD + 8;
/** Steps of threaded code that have not been counted yet. */
export const THREADED_STEPS_WORD = CONTROL_WORD + 9;
/** How many of the pages written since the last snapshot were not lazy. */
export const PAGES_DIRTIED_WORD = CONTROL_WORD + 10;
/** The words from here to the write log are the architecture's own. */
export const ARCHITECTURE_WORD = CONTROL_WORD + 11;

export const WRITE_LOG = 0x2000;
export const WRITE_LOG_RECORD_BYTES = 20;
export const WRITE_LOG_END = WRITE_LOG + 2048 * WRITE_LOG_RECORD_BYTES;

/** One word per region: how often it has been entered since the coverage was last taken. */
export const REGION_ENTRIES = 0x10000;
export const MAX_REGIONS = 0x2000;
/** One word per region: the region to try when its check of the stack fails. */
export const REGION_FALLBACKS = REGION_ENTRIES + MAX_REGIONS * 4;
/** A direct-mapped cache from (program counter, fast-TLB entry) to translated region. */
export const ENTRY_CACHE = 0x20000;
export const ENTRY_CACHE_SLOTS = 0x2000;
export const ENTRY_CACHE_SLOT_BYTES = 16;

/** One byte per physical page: the reasons why a store to it needs a closer look. */
export const PAGE_GUARDS = 0x40000;
/** Room for eight words per 32-bit virtual page; see the architecture's FastTlb. */
export const FAST_TLB = PAGE_GUARDS + RAM_PAGES;
export const FAST_TLB_LINE_SHIFT = 5;
/** One byte per word of RAM: which of its bytes are decoded code, and whether it is watched. */
export const WORD_MARKS = 33 * MIB;
export const RAM = WORD_MARKS + RAM_SIZE / 4;
/**
 * The first word of each lazy page, which is all that an allocator keeps in a free one. This and the next lie behind RAM
 * and are given as offsets from it, so that a fast-TLB entry can point there.
 */
export const LAZY_FIRST_WORDS = RAM_SIZE + PAGE_SIZE;
/** For each restored page that has only been read in one place, a copy of that line; see `PhysicalMemory.peek`. */
export const PEEKED_LINES = LAZY_FIRST_WORDS + RAM_PAGES * 4;
export const PEEKED_LINE_BYTES = 16;
/** A 16-bit word for each page: the offset of its peeked line plus 1, or 0. */
export const PEEKED_TAGS = RAM + PEEKED_LINES + RAM_PAGES * PEEKED_LINE_BYTES;
/** The word that the rest of each lazy page repeats. */
export const LAZY_FILLS = PEEKED_TAGS + RAM_PAGES * 2;
/** For each physical page, the generation in which the fast TLB last gave it a write or guarded entry. */
export const WRITABLE_IN = LAZY_FILLS + RAM_PAGES * 4;

/** Three PageStacks: the frames written since the last snapshot, and the virtual pages in the fast TLB. */
export const WRITTEN_PAGES = WRITABLE_IN + RAM_PAGES * 4;
export const READABLE_PAGES = WRITTEN_PAGES + PAGE_STACK_BYTES;
export const WRITABLE_PAGES = READABLE_PAGES + PAGE_STACK_BYTES;

/** Room for a page; see memory/sweeps.ts. */
export const SWEEP_SCRATCH = WRITABLE_PAGES + PAGE_STACK_BYTES;

/** Blocks in the form that handlers run; see tiers/threaded-format.ts. */
export const THREADED_CODE = SWEEP_SCRATCH + PAGE_SIZE;
export const THREADED_CODE_END = THREADED_CODE + 8 * MIB;

/** What lies from here on, such as the TLBs, is laid out by the architecture. */
export const ARCHITECTURE_AREA = Math.ceil(THREADED_CODE_END / WASM_PAGE) * WASM_PAGE;

export class SharedMemory {
  readonly wasm: WebAssembly.Memory;
  readonly bytes: Uint8Array;
  readonly words: Int32Array;
  readonly view: DataView;

  /** `end` is the end of the architecture's area. */
  constructor(end = ARCHITECTURE_AREA) {
    const pages = Math.ceil(end / WASM_PAGE);
    // Without a maximum, V8 reserves up to 4 GB of whatever `ulimit -v` leaves.
    this.wasm = new WebAssembly.Memory({ initial: pages, maximum: pages });
    this.bytes = new Uint8Array(this.wasm.buffer);
    this.words = new Int32Array(this.wasm.buffer);
    this.view = new DataView(this.wasm.buffer);
  }
}
