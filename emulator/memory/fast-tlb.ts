import { FAST_TLB, FAST_TLB_LINE_SHIFT, RAM } from "../layout.js";
import { PAGE_SHIFT, RAM_PAGES } from "../types.js";
import { PageStack } from "./page-stack.js";

/** Words of a line. Add USER_SLOT for an access from ring 3. */
export const READ_SLOT = 0;
export const WRITE_SLOT = 2;
/** Stores are allowed, but the page's guards have to be consulted for each. */
export const GUARDED_SLOT = 4;
export const USER_SLOT = 1;
const LISTED_SLOT = 6;
const LISTED_FOR_WRITES_SLOT = 7;

/**
 * An entry is a physical page address plus this limit. An access is fast if its page offset is below the entry's low
 * twelve bits, so one comparison rejects both an empty entry and an access that might cross into the next page.
 */
export const OFFSET_LIMIT = 0xffd;
/** Added to an entry and a page offset, gives the address in shared memory. */
export const ENTRY_TO_HOST = RAM - OFFSET_LIMIT;

export const FAST_TLB_WORD = FAST_TLB / 4;
export const LINE_WORDS_SHIFT = FAST_TLB_LINE_SHIFT - 2;

/**
 * The accesses that need no checks, for the running CPU. Unlike the architectural TLB, of which it is a cache, it is not
 * machine state: it can be emptied at any time without a visible effect.
 */
export class FastTlb {
  private readonly lines = new PageStack();
  private readonly writableLines = new PageStack();
  /** The generation in which each physical page was last given a write or guarded entry. */
  private readonly writableIn = new Int32Array(RAM_PAGES);
  private generation = 1;

  constructor(private readonly words: Int32Array) {}

  entry(virtualPage: number, slot: number): number {
    return this.words[FAST_TLB_WORD + (virtualPage << LINE_WORDS_SHIFT) + slot];
  }

  allowReads(virtualPage: number, slot: number, entry: number): void {
    const line = FAST_TLB_WORD + (virtualPage << LINE_WORDS_SHIFT);
    this.words[line + slot] = entry;
    if (this.words[line + LISTED_SLOT] === 0) {
      this.words[line + LISTED_SLOT] = 1;
      this.lines.push(line);
    }
  }

  allowWrites(virtualPage: number, slot: number, frame: number): void {
    const line = FAST_TLB_WORD + (virtualPage << LINE_WORDS_SHIFT);
    this.words[line + slot] = (frame << PAGE_SHIFT) + OFFSET_LIMIT;
    this.writableIn[frame] = this.generation;
    if (this.words[line + LISTED_FOR_WRITES_SLOT] === 0) {
      this.words[line + LISTED_FOR_WRITES_SLOT] = 1;
      this.writableLines.push(line);
    }
  }

  forget(virtualPage: number): void {
    const line = FAST_TLB_WORD + (virtualPage << LINE_WORDS_SHIFT);
    for (let slot = 0; slot < LISTED_SLOT; slot++) this.words[line + slot] = 0;
  }

  /** Call when a physical page's guards change. */
  forgetWritesTo(frame: number): void {
    if (this.writableIn[frame] === this.generation) this.forgetWrites();
  }

  forgetWrites(): void {
    const { words, writableLines } = this;
    while (writableLines.length > 0) {
      const line = writableLines.items[--writableLines.length];
      words[line + WRITE_SLOT] = words[line + WRITE_SLOT + USER_SLOT] = 0;
      words[line + GUARDED_SLOT] = words[line + GUARDED_SLOT + USER_SLOT] = 0;
      words[line + LISTED_FOR_WRITES_SLOT] = 0;
    }
    this.generation = (this.generation + 1) | 0;
  }

  forgetAll(): void {
    const { words, lines } = this;
    while (lines.length > 0) {
      const line = lines.items[--lines.length];
      words[line + READ_SLOT] = words[line + READ_SLOT + USER_SLOT] = words[line + LISTED_SLOT] = 0;
    }
    this.forgetWrites();
  }
}
