import { FAST_TLB, FAST_TLB_GENERATION_WORD, RAM, WRITABLE_IN } from "../../core/layout.js";
import type { FastAccesses } from "../../core/memory/fast-accesses.js";
import { PageStack } from "../../core/memory/page-stack.js";
import { type i32, PAGE_OFFSET_MASK, PAGE_SHIFT } from "../../core/types.js";
import { FAST_LINE_SHIFT, FAST_LIST, FETCH, LOAD, STORE, TLB_LINES } from "../layout.js";
import { lineOf } from "./tlb.js";

/**
 * The words of a line. A tag is a page's address, in two words. An access is fast if its address equals the tag once the
 * offset is cleared, except for the bits that make it misaligned.
 */
export const READ_TAG = 0;
export const WRITE_TAG = 2;
/** Added to the low word of an address, gives its place in shared memory. A line for code has the tag of its blocks here. */
export const TARGET = 4;
export const LISTED = 5;
/** No address has this low word once it is masked. */
export const EMPTY_TAG = PAGE_OFFSET_MASK;

/** A block's variant is 1 in user mode or 2 in machine mode, plus the high word of its address from this bit on. */
export const VARIANT_HIGH_SHIFT = 2;
export const VARIANT_HIGH_MASK = 0xff;
export const MACHINE_VARIANT = 2;
/** Keeps the tag of blocks from being 0. */
export const CODE_TAG_MARK = 0x800;

export function codeTagOf(frame: number, variant: number): i32 {
  return (frame << PAGE_SHIFT) | CODE_TAG_MARK | variant;
}

export function firstWordOf(line: number): number {
  return (FAST_TLB + (line << FAST_LINE_SHIFT)) >> 2;
}

/** It holds for one privilege, and is emptied when that changes. A line is emptied when the TLB's own is replaced. */
export class FastTlb implements FastAccesses {
  private readonly used: PageStack;

  constructor(private readonly words: Int32Array) {
    this.used = new PageStack(words, FAST_LIST);
    words[FAST_TLB_GENERATION_WORD] = 1;
    for (let line = 0; line < TLB_LINES; line++) this.forget(line);
  }

  get pagesRead(): number {
    return this.used.length;
  }

  /** Where in shared memory to make an access, or 0 if it is not fast. `tag` is READ_TAG or WRITE_TAG. */
  locate(low: i32, high: i32, width: number, tag: number): number {
    const { words } = this;
    const at = firstWordOf(lineOf(low, LOAD));
    const matches = words[at + tag] === (low & (~PAGE_OFFSET_MASK | (width - 1))) && words[at + tag + 1] === high;
    return matches ? (words[at + TARGET] + low) | 0 : 0;
  }

  /** 0 if it has none. */
  codeTag(low: i32, high: i32): i32 {
    const { words } = this;
    const at = firstWordOf(lineOf(low, FETCH));
    return words[at + READ_TAG] === (low & ~PAGE_OFFSET_MASK) && words[at + READ_TAG + 1] === high
      ? words[at + TARGET]
      : 0;
  }

  allowData(low: i32, high: i32, access: typeof LOAD | typeof STORE, frame: number): void {
    const { words } = this;
    const page = low & ~PAGE_OFFSET_MASK;
    const tag = access === STORE ? WRITE_TAG : READ_TAG;
    const other = access === STORE ? READ_TAG : WRITE_TAG;
    const at = this.allow(lineOf(low, access), tag, page, high, RAM + (frame << PAGE_SHIFT) - page);
    if (words[at + other] !== page || words[at + other + 1] !== high) words[at + other] = EMPTY_TAG;
    if (access === STORE) words[WRITABLE_IN / 4 + frame] = words[FAST_TLB_GENERATION_WORD];
  }

  allowCode(low: i32, high: i32, codeTag: i32): void {
    this.allow(lineOf(low, FETCH), READ_TAG, low & ~PAGE_OFFSET_MASK, high, codeTag);
  }

  forget(line: number): void {
    const at = firstWordOf(line);
    this.words[at + READ_TAG] = this.words[at + WRITE_TAG] = EMPTY_TAG;
  }

  forgetWritesTo(frame: number): void {
    if (this.words[WRITABLE_IN / 4 + frame] === this.words[FAST_TLB_GENERATION_WORD]) this.forgetAll();
  }

  /** A kernel has it emptied at every trap, so it holds too little to be worth sorting out. */
  forgetWrites(): void {
    this.forgetAll();
  }

  forgetAll(): void {
    const { words } = this;
    const { items, length } = this.used;
    if (length === 0) return;
    for (let index = 0; index < length; index++) {
      const at = firstWordOf(items[index]);
      words[at + READ_TAG] = words[at + WRITE_TAG] = EMPTY_TAG;
      words[at + LISTED] = 0;
    }
    this.used.length = 0;
    words[FAST_TLB_GENERATION_WORD]++;
  }

  private allow(line: number, tag: number, page: i32, high: i32, target: number): number {
    const { words } = this;
    const at = firstWordOf(line);
    words[at + tag] = page;
    words[at + tag + 1] = high;
    words[at + TARGET] = target;
    if (words[at + LISTED] === 0) this.used.push(line);
    words[at + LISTED] = 1;
    return at;
  }
}
