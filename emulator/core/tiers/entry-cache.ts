import { ENTRY_CACHE, ENTRY_CACHE_SLOT_BYTES, ENTRY_CACHE_SLOTS } from "../layout.js";
import type { i32 } from "../types.js";
import type { Block } from "./block.js";

/** The words of a slot. The tag stands for the block's frame and variant. */
export const ENTRY_PC = 0;
export const ENTRY_TAG = 1;
/** The index of a region, or else the address of a threaded block. */
export const ENTRY_TARGET = 2;

export const TAG_HASH_SHIFT = 7;
/** No block has this tag. */
const EMPTY_TAG = -1;

/** Tells the dispatcher what to run for a block. */
export class EntryCache {
  constructor(
    private readonly words: Int32Array,
    private readonly tagOf: (block: Block) => i32,
  ) {
    words.fill(EMPTY_TAG, ENTRY_CACHE / 4, (ENTRY_CACHE + ENTRY_CACHE_SLOTS * ENTRY_CACHE_SLOT_BYTES) / 4);
  }

  set(block: Block, target: number): void {
    const slot = this.slotOf(block);
    this.words[slot + ENTRY_PC] = block.address;
    this.words[slot + ENTRY_TAG] = this.tagOf(block);
    this.words[slot + ENTRY_TARGET] = target;
  }

  forget(block: Block): void {
    this.words[this.slotOf(block) + ENTRY_TAG] = EMPTY_TAG;
  }

  private slotOf(block: Block): number {
    const hash = (block.address ^ (this.tagOf(block) >>> TAG_HASH_SHIFT)) & (ENTRY_CACHE_SLOTS - 1);
    return (ENTRY_CACHE + hash * ENTRY_CACHE_SLOT_BYTES) / 4;
  }
}
