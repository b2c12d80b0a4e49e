/**
 * Pages in which few words differ from the rest, as in a heap with a header here and there. A walk through such a heap
 * reads thousands of them, so they are stored uncompressed, many to a row. That row is a pack. Each page in it is a byte
 * that counts its exceptions, its usual word, and a 16-bit index and a value for each exception.
 */
import { PAGE_WORDS } from "../../emulator/core/memory/page-image.js";

const HEADER_BYTES = 5;
const EXCEPTION_BYTES = 6;
const MAX_EXCEPTIONS = 24;
/** The page with the negative number n is at the place -n % PACK_PAGES in the pack with the id -floor(-n / PACK_PAGES). */
export const PACK_PAGES = 128;

/** Collects sparse pages into packs. */
export class SparsePacker {
  private readonly bytes = Buffer.alloc(PACK_PAGES * (HEADER_BYTES + MAX_EXCEPTIONS * EXCEPTION_BYTES));
  private length = 0;
  private pages = 0;
  private pack = 1;

  constructor(private readonly store: (id: number, pack: Uint8Array) => void) {}

  /** Returns the page's number, or undefined if it is not sparse. */
  add(page: Int32Array): number | undefined {
    const { bytes } = this;
    const [early, middle, late] = [page[100], page[500], page[900]];
    const usual = early === middle ? early : late;
    let at = bytes.writeInt32LE(usual, this.length + 1);
    let exceptions = 0;
    for (let index = 0; index < PAGE_WORDS; index++) {
      if (page[index] === usual) continue;
      if (++exceptions > MAX_EXCEPTIONS) return undefined;
      at = bytes.writeInt32LE(page[index], bytes.writeUInt16LE(index, at));
    }
    bytes[this.length] = exceptions;
    this.length = at;
    const number = -(this.pack * PACK_PAGES + this.pages);
    if (++this.pages === PACK_PAGES) this.flush();
    return number;
  }

  /** Stores the pages that have been added, however few. */
  flush(): void {
    if (this.pages === 0) return;
    this.store(-this.pack++, this.bytes.subarray(0, this.length));
    this.length = this.pages = 0;
  }
}

export class SparsePack {
  private readonly starts: number[] = [];

  /** Throws if the bytes are no pack. */
  constructor(private readonly bytes: Uint8Array) {
    let at = 0;
    while (at < bytes.length) {
      if (this.starts.push(at) > PACK_PAGES || bytes[at] > MAX_EXCEPTIONS) throw new Error("it is too long");
      const end = at + HEADER_BYTES + bytes[at] * EXCEPTION_BYTES;
      if (end > bytes.length) throw new Error("it is cut short");
      for (at += HEADER_BYTES; at < end; at += EXCEPTION_BYTES) {
        if (bytes[at + 1] >= PAGE_WORDS >> 8) throw new Error("it names a word beyond the end of a page");
      }
    }
  }

  get pages(): number {
    return this.starts.length;
  }

  /** Fills `words` from the index `first` on, of the page at a place below `pages`. */
  read(place: number, first: number, words: Int32Array): void {
    const { bytes } = this;
    const start = this.starts[place];
    words.fill(this.wordAt(start + 1));
    for (let left = bytes[start], at = start + HEADER_BYTES; left > 0; left--, at += EXCEPTION_BYTES) {
      const index = (bytes[at] | (bytes[at + 1] << 8)) - first;
      if (index >= 0 && index < words.length) words[index] = this.wordAt(at + 2);
    }
  }

  /** A seek is over before V8 optimises this, and until then Buffer's own readers are slow. */
  private wordAt(at: number): number {
    const { bytes } = this;
    return bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24);
  }
}
