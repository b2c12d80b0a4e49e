import { PageStack } from "../../core/memory/page-stack.js";
import { type i32, PAGE_SHIFT } from "../../core/types.js";
import { type Access, DATA_LINES, FETCH, FETCH_LINES, TLB_BYTES, TLB_LIST, TLBS } from "../layout.js";

/** An entry is a page's physical address plus the low eight bits of its leaf, and this one if that maps a large page. */
export const ENTRY_LARGE = 0x100;
export const ENTRY_FLAGS = 0xff;

/** A line is a key and an entry. The key is the page's number plus 1, or 0, or this for an empty line that is still listed. */
const VACATED = -1;

export function lineOfPage(pageNumber: number, access: Access): number {
  return access === FETCH ? DATA_LINES + (pageNumber & (FETCH_LINES - 1)) : pageNumber & (DATA_LINES - 1);
}

/** The low word of an address decides. */
export function lineOf(low: i32, access: Access): number {
  return lineOfPage(low >>> PAGE_SHIFT, access);
}

/** One hart's translations. They are machine state: one goes only when it is flushed, or another takes its line. */
export class Tlb {
  readonly address: number;
  private readonly lines: Int32Array;
  private readonly used: PageStack;

  constructor(words: Int32Array, hart: number) {
    this.address = TLBS + hart * TLB_BYTES;
    this.lines = words.subarray(this.address / 4, (this.address + TLB_LIST) / 4);
    this.used = new PageStack(words, this.address + TLB_LIST);
  }

  /** 0 if there is none. */
  get(pageNumber: number, access: Access): i32 {
    const at = lineOfPage(pageNumber, access) * 2;
    return this.lines[at] === pageNumber + 1 ? this.lines[at + 1] : 0;
  }

  set(pageNumber: number, access: Access, entry: i32): void {
    const line = lineOfPage(pageNumber, access);
    if (this.lines[line * 2] === 0) this.used.push(line);
    this.lines[line * 2] = pageNumber + 1;
    this.lines[line * 2 + 1] = entry;
  }

  /** Drops one page, and every part of a large one, since any of them may share its leaf. */
  invalidate(pageNumber: number): void {
    const { lines } = this;
    for (const line of this.used.items.subarray(0, this.used.length))
      if (lines[line * 2] === pageNumber + 1 || lines[line * 2 + 1] & ENTRY_LARGE) lines[line * 2] = VACATED;
  }

  flush(): void {
    const { items, length } = this.used;
    for (let index = 0; index < length; index++) this.lines[items[index] * 2] = 0;
    this.used.length = 0;
  }

  /** Pairs in the order of their lines: twice a page's number, plus 1 for code; and its entry. */
  save(): Int32Array {
    const { lines } = this;
    const held = this.used.items.subarray(0, this.used.length).filter((line) => lines[line * 2] !== VACATED);
    const pairs = new Int32Array(held.length * 2);
    for (const [index, line] of held.sort().entries()) {
      pairs[index * 2] = (lines[line * 2] - 1) * 2 + (line < DATA_LINES ? 0 : 1);
      pairs[index * 2 + 1] = lines[line * 2 + 1];
    }
    return pairs;
  }

  restore(pairs: Int32Array): void {
    this.flush();
    for (let at = 0; at < pairs.length; at += 2) this.set(pairs[at] >>> 1, pairs[at] & 1 ? FETCH : 0, pairs[at + 1]);
  }
}
