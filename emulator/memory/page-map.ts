import type { i32 } from "../types.js";
import { type FullImage, isUniform, type PageImage } from "./page-image.js";

const CHUNK_SHIFT = 8;
const CHUNK_PAGES = 1 << CHUNK_SHIFT;
const INDEX_MASK = CHUNK_PAGES - 1;
/** Where a chunk's words hold each page's version (0 if it was never set), and a uniform page's two words. */
const VERSIONS = 0;
const FILLS = CHUNK_PAGES;
const FIRSTS = 2 * CHUNK_PAGES;

/** Uniform pages are numbers rather than objects, because a boot makes tens of thousands of them. */
interface Chunk {
  words: Int32Array;
  full: (FullImage | undefined)[];
}

const EMPTY_CHUNK: Chunk = { words: new Int32Array(3 * CHUNK_PAGES), full: new Array(CHUNK_PAGES).fill(undefined) };
let lastVersion = 0;

export interface PageSetter {
  set(page: number, image: PageImage): void;
  setUniform(page: number, fill: i32, first: i32): void;
}

/** An immutable map from page number to image. Versions share what they have in common, so many fit in memory. */
export class PageMap {
  static readonly EMPTY = new PageMap([]);

  private constructor(private readonly chunks: readonly (Chunk | undefined)[]) {}

  has(page: number): boolean {
    return this.chunk(page).words[VERSIONS + (page & INDEX_MASK)] !== 0;
  }

  /** A page that was never set is zero. */
  get(page: number): PageImage {
    return this.full(page) ?? { fill: this.fill(page), first: this.first(page) };
  }

  /** Undefined for a uniform page, which `fill` and `first` describe. */
  full(page: number): FullImage | undefined {
    return this.chunk(page).full[page & INDEX_MASK];
  }

  fill(page: number): i32 {
    return this.chunk(page).words[FILLS + (page & INDEX_MASK)];
  }

  first(page: number): i32 {
    return this.chunk(page).words[FIRSTS + (page & INDEX_MASK)];
  }

  /** This map with the pages that `change` sets. */
  with(change: (pages: PageSetter) => void): PageMap {
    const chunks = this.chunks.slice();
    const version = ++lastVersion;
    const put = (page: number, full: FullImage | undefined, fill: i32, first: i32): void => {
      const at = page >> CHUNK_SHIFT;
      let chunk = chunks[at] ?? EMPTY_CHUNK;
      if (chunk === this.chunk(page)) {
        chunk = { words: chunk.words.slice(), full: chunk.full.slice() };
        chunks[at] = chunk;
      }
      const index = page & INDEX_MASK;
      chunk.words[VERSIONS + index] = version;
      chunk.words[FILLS + index] = fill;
      chunk.words[FIRSTS + index] = first;
      chunk.full[index] = full;
    };
    change({
      set: (page, image) => (isUniform(image) ? put(page, undefined, image.fill, image.first) : put(page, image, 0, 0)),
      setUniform: (page, fill, first) => put(page, undefined, fill, first),
    });
    return new PageMap(chunks);
  }

  /** Visits, in ascending order, the pages that were not set by the same change in both maps. */
  forEachDifference(other: PageMap, visit: (page: number) => void): void {
    for (let at = 0; at < Math.max(this.chunks.length, other.chunks.length); at++) {
      const mine = (this.chunks[at] ?? EMPTY_CHUNK).words;
      const theirs = (other.chunks[at] ?? EMPTY_CHUNK).words;
      if (mine === theirs) continue;
      for (let index = 0; index < CHUNK_PAGES; index++) {
        if (mine[VERSIONS + index] !== theirs[VERSIONS + index]) visit((at << CHUNK_SHIFT) + index);
      }
    }
  }

  private chunk(page: number): Chunk {
    return this.chunks[page >> CHUNK_SHIFT] ?? EMPTY_CHUNK;
  }
}
