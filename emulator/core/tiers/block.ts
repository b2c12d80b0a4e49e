import type { i32 } from "../types.js";

export const MAX_BLOCK_INSTRUCTIONS = 40;
export const MAX_REGION_INSTRUCTIONS = 200;
/** No path through a translation is longer than this without passing a check of the budget. */
export const MAX_UNCHECKED_STEPS = MAX_REGION_INSTRUCTIONS + MAX_BLOCK_INSTRUCTIONS;
export const NO_FRAME = -1;

/** A straight run of decoded instructions within one page, or one instruction that straddles two. */
export class Block<Instruction = unknown> {
  readonly instructions: Instruction[] = [];
  length = 0;
  secondFrame = NO_FRAME;
  /** Another block at the same linear address, in another address space or mode. */
  alias: Block<Instruction> | undefined = undefined;
  /** How often it has run outside regions, and how often it then did not fall through. */
  runs = 0;
  taken = 0;
  /** Entries from the interpreter that a region starting here would have served. */
  heat = 0;
  /** How many of its instructions, from the first, can be translated; undefined until that is asked. */
  translatable: number | undefined = undefined;
  /** The address of its threaded form in shared memory, or 0, and the highest index of a handler that this uses. */
  threaded = 0;
  lastHandler = 0;
  /** The region that starts here, and all that include it. */
  region: Region | undefined = undefined;
  includedIn: Region[] = [];
  /** The coverage period in which it was last noted. */
  coveredIn = -1;

  constructor(
    /** Its low word. */
    readonly address: i32,
    readonly frame: number,
    /** 1 for user mode, plus any higher bits that decoding depends on, and the rest of a longer address. */
    readonly variant: number,
  ) {}

  get mode(): number {
    return this.variant & 1;
  }
}

/** One WebAssembly function, entered at its first block. */
export interface Region {
  index: number;
  blocks: Block[];
  /** The same code, assuming less of the stack. It is made once the check at the entry has failed often enough. */
  fallback: Region | undefined;
  stackFailures: number;
}
