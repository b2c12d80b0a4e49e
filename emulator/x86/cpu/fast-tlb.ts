import {
  FAST_TLB,
  FAST_TLB_GENERATION_WORD,
  FAST_TLB_LINE_SHIFT,
  RAM,
  READABLE_PAGES,
  WRITABLE_IN,
  WRITABLE_PAGES,
} from "../../core/layout.js";
import type { FastAccesses } from "../../core/memory/fast-accesses.js";
import { pageOf } from "../../core/memory/page-routines.js";
import { PageStack } from "../../core/memory/page-stack.js";
import { PAGE_SHIFT } from "../../core/types.js";
import { add, load, type Piece, shiftLeft, type Value } from "../../core/wasm/routine.js";

/** Words of a line. Add USER_SLOT for an access from ring 3. */
export const READ_SLOT = 0;
export const WRITE_SLOT = 2;
/** Stores are allowed, but the page's guards have to be consulted for each. */
export const GUARDED_SLOT = 4;
export const USER_SLOT = 1;
export const LISTED_SLOT = 6;
export const LISTED_FOR_WRITES_SLOT = 7;

/**
 * An entry is a physical page address plus this limit. An access is fast if its page offset is below the entry's low
 * twelve bits, so one comparison rejects both an empty entry and an access that might cross into the next page.
 */
export const OFFSET_LIMIT = 0xffd;
/** Added to an entry and a page offset, gives the address in shared memory. */
export const ENTRY_TO_HOST = RAM - OFFSET_LIMIT;

export const FAST_TLB_WORD = FAST_TLB / 4;
export const LINE_WORDS_SHIFT = FAST_TLB_LINE_SHIFT - 2;

/** A line for each virtual page. */
export class FastTlb implements FastAccesses {
  private readonly readable: PageStack;
  private readonly writable: PageStack;

  constructor(private readonly words: Int32Array) {
    this.readable = new PageStack(words, READABLE_PAGES);
    this.writable = new PageStack(words, WRITABLE_PAGES);
    words[FAST_TLB_GENERATION_WORD] = 1;
  }

  get pagesRead(): number {
    return this.readable.length;
  }

  entry(virtualPage: number, slot: number): number {
    return this.words[FAST_TLB_WORD + (virtualPage << LINE_WORDS_SHIFT) + slot];
  }

  allowReads(virtualPage: number, slot: number, entry: number): void {
    const line = FAST_TLB_WORD + (virtualPage << LINE_WORDS_SHIFT);
    this.words[line + slot] = entry;
    if (this.words[line + LISTED_SLOT] === 0) {
      this.words[line + LISTED_SLOT] = 1;
      this.readable.push(virtualPage);
    }
  }

  allowWrites(virtualPage: number, slot: number, frame: number): void {
    const line = FAST_TLB_WORD + (virtualPage << LINE_WORDS_SHIFT);
    this.words[line + slot] = (frame << PAGE_SHIFT) + OFFSET_LIMIT;
    this.words[WRITABLE_IN / 4 + frame] = this.words[FAST_TLB_GENERATION_WORD];
    if (this.words[line + LISTED_FOR_WRITES_SLOT] === 0) {
      this.words[line + LISTED_FOR_WRITES_SLOT] = 1;
      this.writable.push(virtualPage);
    }
  }

  forget(virtualPage: number): void {
    const line = FAST_TLB_WORD + (virtualPage << LINE_WORDS_SHIFT);
    for (let slot = 0; slot < LISTED_SLOT; slot++) this.words[line + slot] = 0;
  }

  forgetWritesTo(frame: number): void {
    if (this.words[WRITABLE_IN / 4 + frame] === this.words[FAST_TLB_GENERATION_WORD]) this.forgetWrites();
  }

  forgetWrites(): void {
    const { words } = this;
    const { items, length } = this.writable;
    for (let index = 0; index < length; index++) {
      const line = FAST_TLB_WORD + (items[index] << LINE_WORDS_SHIFT);
      words[line + WRITE_SLOT] = words[line + WRITE_SLOT + USER_SLOT] = 0;
      words[line + GUARDED_SLOT] = words[line + GUARDED_SLOT + USER_SLOT] = 0;
      words[line + LISTED_FOR_WRITES_SLOT] = 0;
    }
    this.writable.length = 0;
    words[FAST_TLB_GENERATION_WORD]++;
  }

  forgetAll(): void {
    const { words } = this;
    const { items, length } = this.readable;
    for (let index = 0; index < length; index++) {
      const line = FAST_TLB_WORD + (items[index] << LINE_WORDS_SHIFT);
      words[line + READ_SLOT] = words[line + READ_SLOT + USER_SLOT] = words[line + LISTED_SLOT] = 0;
    }
    this.readable.length = 0;
    this.forgetWrites();
  }
}

export const lineOf = (address: Value): Piece => shiftLeft(pageOf(address), FAST_TLB_LINE_SHIFT);
export const slotOf = (address: Value, slot: Value): Piece => add(lineOf(address), shiftLeft(slot, 2));

/** `FastTlb.entry` in WebAssembly. */
export function fastEntry(address: Value, slot: number, mode: Value): Piece {
  return load(FAST_TLB + slot * 4, slotOf(address, mode));
}
