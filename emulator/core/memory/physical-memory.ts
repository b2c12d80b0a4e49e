import {
  LAZY_FILLS,
  LAZY_FIRST_WORDS,
  PAGE_GUARDS,
  PAGES_DIRTIED_WORD,
  PEEKED_LINE_BYTES,
  PEEKED_LINES,
  PEEKED_TAGS,
  RAM,
  type SharedMemory,
  SWEEP_SCRATCH,
  WORD_MARKS,
  WRITTEN_PAGES,
} from "../layout.js";
import { type i32, PAGE_OFFSET_MASK, PAGE_SHIFT, PAGE_SIZE, type PhysicalAddress, RAM_PAGES } from "../types.js";
import type { FastAccesses } from "./fast-accesses.js";
import { copyImage, imageOf, isUniform, PAGE_WORDS, type PageImage } from "./page-image.js";
import { PageMap } from "./page-map.js";
import { PageStack } from "./page-stack.js";
import type { Sweeps } from "./sweeps.js";

/** The page's contents are in an image, not in shared memory. */
export const GUARD_LAZY = 1;
/** The page has not been written since the last snapshot. */
export const GUARD_CLEAN = 2;
/** Some of its words are marked as code. */
export const GUARD_CODE = 4;
/** Some of its words are marked as watched. */
export const GUARD_WATCHED = 8;
/** Stores to it go to the write log. */
export const GUARD_LOGGED = 16;
/** It is logged, and the log's listener has to be told whenever it is filled. */
export const GUARD_FOLLOWED = 32;

/** A word's mark has one bit per byte that is code, and this one. */
const MARK_WATCHED = 16;
const WHOLE_WORD = 0b1111;
const RAM_WORD = RAM / 4;
/** An allocator fills pages in order at boot. A snapshot copies such a run in bulk if it seems to be this long. */
const MIN_RUN = 32;

export interface RamShape {
  start: PhysicalAddress;
  /** At most RAM_SIZE. */
  size: number;
  /** A free page starts with a pointer. In a uniform image, one of two words has a high word of 0; see `secondWord`. */
  pointerWords: 1 | 2;
}

/**
 * The guest's RAM, by offset from its start. A page stays an image until the guest really uses it: kernels fill hundreds of megabytes at boot, and
 * a replay restores far more pages than it touches.
 */
export class PhysicalMemory {
  readonly guards: Uint8Array;
  /** Told when bytes marked as code are about to change. It has to call `unmarkCode`. */
  onCodeChange: (page: number) => void = () => {};

  private readonly marks: Uint8Array;
  private readonly words: Int32Array;
  private readonly bytes: Uint8Array;
  /** What memory held at the last snapshot or restore. */
  private base = PageMap.EMPTY;
  private readonly written: PageStack;
  private writtenBefore = 0;
  /** The contents of pages that are lazy but not clean. */
  private readonly lazyFill: Int32Array;
  private readonly lazyFirst: Int32Array;
  private readonly peekedTags: Uint16Array;
  private readonly peeked = new Int32Array(PEEKED_LINE_BYTES / 4);

  constructor(
    shared: SharedMemory,
    private readonly fastTlb: FastAccesses,
    private readonly sweeps: Sweeps,
    readonly shape: RamShape,
  ) {
    this.words = shared.words;
    this.bytes = shared.bytes;
    this.guards = shared.bytes.subarray(PAGE_GUARDS, PAGE_GUARDS + RAM_PAGES).fill(GUARD_LAZY | GUARD_CLEAN);
    this.lazyFirst = shared.words.subarray((RAM + LAZY_FIRST_WORDS) / 4);
    this.lazyFill = shared.words.subarray(LAZY_FILLS / 4);
    this.peekedTags = new Uint16Array(shared.wasm.buffer, PEEKED_TAGS, RAM_PAGES);
    this.written = new PageStack(shared.words, WRITTEN_PAGES);
    this.marks = shared.bytes.subarray(WORD_MARKS, RAM);
  }

  /** Counts first stores to clean pages. */
  get pagesWritten(): number {
    return this.writtenBefore + this.written.length;
  }

  setGuard(page: number, guard: number, on: boolean): void {
    const guards = on ? this.guards[page] | guard : this.guards[page] & ~guard;
    if (guards === this.guards[page]) return;
    this.guards[page] = guards;
    if (on) this.fastTlb.forgetWritesTo(page);
  }

  setGuardEverywhere(guard: number, on: boolean): void {
    const inEachByte = guard * 0x01010101;
    this.sweeps.changeGuards(~inEachByte, on ? inEachByte : 0);
    this.fastTlb.forgetWrites();
  }

  /** Brings a page's contents into shared memory. */
  materialize(page: number): void {
    if ((this.guards[page] & GUARD_LAZY) === 0) return;
    const image = this.lazyImage(page);
    const words = this.pageWords(page);
    copyImage(image, words);
    if (isUniform(image)) words[1] = this.secondWord(image.first, image.fill);
    this.guards[page] &= ~GUARD_LAZY;
  }

  /** Whether the page is held as a uniform image, whose first word can be read and written as it is. */
  isLazyUniform(page: number): boolean {
    const guards = this.guards[page];
    return (guards & GUARD_LAZY) !== 0 && ((guards & GUARD_CLEAN) === 0 || !this.base.full(page));
  }

  /** The second word of a uniform page. */
  secondWord(first: i32, fill: i32): i32 {
    return this.shape.pointerWords === 2 && first !== fill ? 0 : fill;
  }

  /** The aligned word that holds `address`. */
  word(address: PhysicalAddress): i32 {
    const page = address >>> PAGE_SHIFT;
    const guards = this.guards[page];
    if (guards & GUARD_LAZY) {
      const isFirst = (address & PAGE_OFFSET_MASK) < 4;
      if ((address & PAGE_OFFSET_MASK) >> 2 === 1 && this.isLazyUniform(page))
        return this.secondWord(this.word(address - 4), this.word(address + 4));
      if ((guards & GUARD_CLEAN) === 0) return isFirst ? this.lazyFirst[page] : this.lazyFill[page];
      const word = this.base.uniformWord(page, isFirst);
      if (word !== undefined) return word;
      this.materialize(page);
    }
    return this.words[RAM_WORD + (address >>> 2)];
  }

  /** Fills `into` from a range that lies within one page. */
  copyOut(address: PhysicalAddress, into: Uint8Array): void {
    if (this.isLazyUniform(address >>> PAGE_SHIFT)) {
      for (let at = 0; at < into.length; at++) into[at] = this.word(address + at) >>> (((address + at) & 3) * 8);
      return;
    }
    this.materialize(address >>> PAGE_SHIFT);
    into.set(this.bytes.subarray(RAM + address, RAM + address + into.length));
  }

  /** Copies bytes in, as a boot loader does. */
  load(address: PhysicalAddress, bytes: Uint8Array): void {
    for (let done = 0; done < bytes.length; ) {
      const length = Math.min(bytes.length - done, PAGE_SIZE - ((address + done) & PAGE_OFFSET_MASK));
      this.prepareWrite(address + done, length);
      this.bytes.set(bytes.subarray(done, done + length), RAM + address + done);
      done += length;
    }
  }

  /** Call before storing into shared memory, for a range within one page. */
  prepareWrite(address: PhysicalAddress, length: number): void {
    const page = address >>> PAGE_SHIFT;
    this.materialize(page);
    this.noteWritten(page);
    if (this.holdsCode(address, length)) this.onCodeChange(page);
  }

  /** Where, as an offset from RAM, to access the first word of a page for which `isLazyUniform` holds. */
  firstWordOf(page: number, write: boolean): number {
    if (this.guards[page] & GUARD_CLEAN) {
      this.lazyFill[page] = this.base.fill(page);
      this.lazyFirst[page] = this.base.first(page);
      if (write) this.noteWritten(page);
    }
    return LAZY_FIRST_WORDS + page * 4;
  }

  /**
   * Where, as an offset from RAM, to load a word from a lazy page without bringing it in; 0 if it has to be. A walk through
   * a linked list reads one line in each of thousands of pages, and bringing them in would be most of a seek.
   */
  peek(address: PhysicalAddress): number {
    const page = address >>> PAGE_SHIFT;
    const within = address % PEEKED_LINE_BYTES;
    if (~this.guards[page] & (GUARD_LAZY | GUARD_CLEAN) || address % 4 !== 0) return 0;
    const start = (address & PAGE_OFFSET_MASK) - within;
    const line = PEEKED_LINES + page * PEEKED_LINE_BYTES;
    if (this.peekedTags[page] !== 0) return this.peekedTags[page] === start + 1 ? line + within : 0;
    if (!this.base.full(page)?.peek?.(start / 4, this.peeked)) return 0;
    this.words.set(this.peeked, RAM_WORD + line / 4);
    this.peekedTags[page] = start + 1;
    return line + within;
  }

  fillPage(page: number, value: i32): void {
    if (this.guards[page] & GUARD_CODE) this.onCodeChange(page);
    this.noteWritten(page);
    if (this.guards[page] & GUARD_LAZY) this.lazyFill[page] = this.lazyFirst[page] = value;
    else this.words.fill(value, RAM_WORD + page * PAGE_WORDS, RAM_WORD + (page + 1) * PAGE_WORDS);
  }

  markCode(address: PhysicalAddress, length: number): void {
    const { marks } = this;
    for (let at = address, end = address + length; at < end; at = (at | 3) + 1) {
      const bytes = end - at < 4 ? (1 << (end - at)) - 1 : WHOLE_WORD;
      marks[at >>> 2] |= (bytes << (at & 3)) & WHOLE_WORD;
    }
    this.setGuard(address >>> PAGE_SHIFT, GUARD_CODE, true);
  }

  unmarkCode(page: number): void {
    if ((this.guards[page] & GUARD_WATCHED) === 0) this.marks.fill(0, page * PAGE_WORDS, (page + 1) * PAGE_WORDS);
    else for (let word = page * PAGE_WORDS; word < (page + 1) * PAGE_WORDS; word++) this.marks[word] &= MARK_WATCHED;
    this.setGuard(page, GUARD_CODE, false);
  }

  holdsCode(address: PhysicalAddress, length: number): boolean {
    if ((this.guards[address >>> PAGE_SHIFT] & GUARD_CODE) === 0) return false;
    for (let at = address; at < address + length; at++) {
      if (this.marks[at >>> 2] & (1 << (at & 3))) return true;
    }
    return false;
  }

  /** Marks or unmarks a range within one page as watched. The caller keeps GUARD_WATCHED in step. */
  markWatched(address: PhysicalAddress, length: number, on: boolean): void {
    for (let word = address >>> 2; word <= (address + length - 1) >>> 2; word++) {
      this.marks[word] = on ? this.marks[word] | MARK_WATCHED : this.marks[word] & ~MARK_WATCHED;
    }
  }

  /** The images of all pages. */
  snapshot(): PageMap {
    const { guards, lazyFill, lazyFirst, peekedTags } = this;
    const written = this.takeWritten();
    this.base = this.base.with((pages) => {
      for (let index = 0, count = written.length; index < count; ) {
        const page = written[index++];
        const guard = guards[page];
        if (guard & GUARD_LAZY && index + MIN_RUN < count && written[index + MIN_RUN] === page + 1 + MIN_RUN) {
          const end = page + this.sweeps.runLength(written.byteOffset + (index - 1) * 4, count - index + 1);
          index += end - page - 1;
          pages.setUniformRun(page, lazyFill.subarray(page, end), lazyFirst.subarray(page, end));
          guards.fill(guard | GUARD_CLEAN, page, end);
          peekedTags.fill(0, page, end);
          continue;
        }
        if (guard & GUARD_LAZY) pages.setUniform(page, lazyFill[page], lazyFirst[page]);
        else pages.set(page, this.imageOfPage(page));
        guards[page] = guard | GUARD_CLEAN;
        peekedTags[page] = 0;
      }
    });
    this.fastTlb.forgetWrites();
    return this.base;
  }

  restore(pages: PageMap): void {
    const { guards, peekedTags, base: previous } = this;
    const revert = (page: number): void => {
      peekedTags[page] = 0;
      if (guards[page] & GUARD_CODE) this.revertCode(page);
      else guards[page] |= GUARD_LAZY | GUARD_CLEAN;
    };
    this.base = pages;
    this.takeWritten().forEach(revert);
    // A lazy, clean page follows `base` by itself.
    const untouched = GUARD_LAZY | GUARD_CLEAN;
    pages.forEachChange(previous, revert, (page, count) =>
      this.sweeps.areUnpeekedWith(page, count, untouched | GUARD_CODE, untouched),
    );
    this.fastTlb.forgetAll();
  }

  /** The result is valid until the next store. */
  private takeWritten(): Int32Array {
    const { items, length } = this.written;
    this.writtenBefore += length;
    this.written.length = this.words[PAGES_DIRTIED_WORD] = 0;
    return items.subarray(0, length);
  }

  /** Code often shares its page with data. Its translation survives if only the data differs. */
  private revertCode(page: number): void {
    this.bytes.copyWithin(SWEEP_SCRATCH, RAM + page * PAGE_SIZE, RAM + (page + 1) * PAGE_SIZE);
    this.guards[page] |= GUARD_LAZY | GUARD_CLEAN;
    this.materialize(page);
    if (this.sweeps.differsWhereMarked(page, WHOLE_WORD)) this.onCodeChange(page);
  }

  private noteWritten(page: number): void {
    if ((this.guards[page] & GUARD_CLEAN) === 0) return;
    this.guards[page] &= ~GUARD_CLEAN;
    this.written.push(page);
    if ((this.guards[page] & GUARD_LAZY) === 0) this.words[PAGES_DIRTIED_WORD]++;
  }

  private imageOfPage(page: number): PageImage {
    const words = this.pageWords(page);
    return imageOf(words, words[1] === this.secondWord(words[0], words[2]) && this.sweeps.isUniform(page) !== 0);
  }

  private lazyImage(page: number): PageImage {
    if (this.guards[page] & GUARD_CLEAN) return this.base.get(page);
    return { fill: this.lazyFill[page], first: this.lazyFirst[page] };
  }

  private pageWords(page: number): Int32Array {
    return this.words.subarray(RAM_WORD + page * PAGE_WORDS, RAM_WORD + (page + 1) * PAGE_WORDS);
  }
}
