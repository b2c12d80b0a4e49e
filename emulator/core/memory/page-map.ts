import type { i32 } from "../types.js";
import { fromDifferences } from "../wasm/differences.js";
import { type FullImage, isUniform, type PageImage } from "./page-image.js";

const CHUNK_SHIFT = 8;
const CHUNK_PAGES = 1 << CHUNK_SHIFT;
const INDEX_MASK = CHUNK_PAGES - 1;
/** Where a chunk's words hold each page's version (0 if it was never set), and a uniform page's two words. */
const VERSIONS = 0;
const FILLS = CHUNK_PAGES;
const FIRSTS = 2 * CHUNK_PAGES;

/** Images that are known by number. A map makes an object for one only when it is asked for. */
export abstract class ImageStore {
  abstract image(id: number): FullImage;
}

/**
 * Uniform pages are numbers rather than objects, because a boot makes tens of thousands of them. For the same reason the
 * loops here call as little as they can: a short run is over before V8 optimises them.
 */
interface Chunk {
  words: Int32Array;
  /** For a page from a store, the fill is its number there. */
  full: (FullImage | ImageStore | undefined)[];
}

function imageAt({ words, full }: Chunk, index: number): FullImage | undefined {
  const entry = full[index];
  return entry instanceof ImageStore ? entry.image(words[FILLS + index]) : entry;
}

/** Shared by the chunks that hold uniform pages alone. */
const NONE_FULL: Chunk["full"] = new Array(CHUNK_PAGES).fill(undefined);
const EMPTY_CHUNK: Chunk = { words: new Int32Array(3 * CHUNK_PAGES), full: NONE_FULL };
let lastVersion = 0;

/** The chunks of a map in the making. */
export class PageSetter {
  private readonly version = ++lastVersion;
  private readonly copied = new Set<Chunk>();
  /** The chunk that was last asked for, and its number. */
  private chunk = EMPTY_CHUNK;
  private at = -1;

  constructor(readonly chunks: (Chunk | undefined)[]) {}

  set(page: number, image: PageImage): void {
    if (isUniform(image)) this.setUniform(page, image.fill, image.first);
    else this.setFull(page, image, 0);
  }

  setFull(page: number, from: FullImage | ImageStore, id: number): void {
    this.setUniform(page, id, 0);
    if (this.chunk.full === NONE_FULL) this.chunk.full = NONE_FULL.slice();
    this.chunk.full[page & INDEX_MASK] = from;
  }

  setUniform(page: number, fill: i32, first: i32): void {
    if (page >> CHUNK_SHIFT !== this.at) this.open(page >> CHUNK_SHIFT);
    const { words, full } = this.chunk;
    const index = page & INDEX_MASK;
    words[VERSIONS + index] = this.version;
    words[FILLS + index] = fill;
    words[FIRSTS + index] = first;
    if (full !== NONE_FULL) full[index] = undefined;
  }

  /** Sets the pages from `page` on, as many as `fills` has words. */
  setUniformRun(page: number, fills: Int32Array, firsts: Int32Array): void {
    for (let done = 0; done < fills.length; ) {
      this.open((page + done) >> CHUNK_SHIFT);
      const { words, full } = this.chunk;
      const index = (page + done) & INDEX_MASK;
      const count = Math.min(CHUNK_PAGES - index, fills.length - done);
      words.fill(this.version, VERSIONS + index, VERSIONS + index + count);
      words.set(fills.subarray(done, done + count), FILLS + index);
      words.set(firsts.subarray(done, done + count), FIRSTS + index);
      if (full !== NONE_FULL) full.fill(undefined, index, index + count);
      done += count;
    }
  }

  private open(at: number): void {
    const old = this.chunks[at] ?? EMPTY_CHUNK;
    this.at = at;
    this.chunk = old;
    if (this.copied.has(old)) return;
    this.chunk = { words: old.words.slice(), full: old.full === NONE_FULL ? NONE_FULL : old.full.slice() };
    this.chunks[at] = this.chunk;
    this.copied.add(this.chunk);
  }
}

/** Some pages of a map, in ascending order, as columns. */
export interface PageColumns {
  pages: Int32Array;
  fills: Int32Array;
  firsts: Int32Array;
  /** By row, for the pages that are not uniform. */
  full: Map<number, FullImage>;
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
    return imageAt(this.chunk(page), page & INDEX_MASK);
  }

  fill(page: number): i32 {
    return this.chunk(page).words[FILLS + (page & INDEX_MASK)];
  }

  first(page: number): i32 {
    return this.chunk(page).words[FIRSTS + (page & INDEX_MASK)];
  }

  /** `first` or `fill`, or undefined if the page is not uniform. A walk through a free list asks this of every page. */
  uniformWord(page: number, isFirst: boolean): i32 | undefined {
    const { words, full } = this.chunks[page >> CHUNK_SHIFT] ?? EMPTY_CHUNK;
    const index = page & INDEX_MASK;
    return full[index] === undefined ? words[(isFirst ? FIRSTS : FILLS) + index] : undefined;
  }

  /** Adds the images that it keeps in memory, which those from a store are not. */
  addHeldImages(images: Set<FullImage>): void {
    for (const { full } of this.chunks.filter((chunk) => chunk !== undefined)) {
      if (full === NONE_FULL) continue;
      for (const entry of full) if (entry !== undefined && !(entry instanceof ImageStore)) images.add(entry);
    }
  }

  /** This map with the pages that `change` sets. */
  with(change: (pages: PageSetter) => void): PageMap {
    const setter = new PageSetter(this.chunks.slice());
    change(setter);
    return new PageMap(setter.chunks);
  }

  /** The pages that were not set by the same change in both maps, as they are in this one. */
  differences(other: PageMap): PageColumns {
    const unshared = this.unsharedChunks(other);
    const [gaps, fills, firsts] = [0, 1, 2].map(() => new Int32Array(unshared.length * CHUNK_PAGES));
    const images = new Map<number, FullImage>();
    let row = 0;
    let last = 0;
    gaps.fill(1);
    for (const { start, mine, theirs } of unshared) {
      const { words, full } = mine;
      if (theirs === EMPTY_CHUNK && full === NONE_FULL && !words.subarray(VERSIONS, FILLS).includes(0)) {
        fills.set(words.subarray(FILLS, FIRSTS), row);
        firsts.set(words.subarray(FIRSTS), row);
        gaps[row] = start - last;
        last = start + CHUNK_PAGES - 1;
        row += CHUNK_PAGES;
        continue;
      }
      const theirWords = theirs.words;
      for (let index = 0; index < CHUNK_PAGES; index++) {
        if (words[VERSIONS + index] === theirWords[VERSIONS + index]) continue;
        if (full !== NONE_FULL && full[index]) images.set(row, imageAt(mine, index) as FullImage);
        else fills[row] = words[FILLS + index];
        gaps[row] = start + index - last;
        last = start + index;
        firsts[row++] = words[FIRSTS + index];
      }
    }
    return {
      pages: fromDifferences(gaps.subarray(0, row)),
      fills: fills.subarray(0, row),
      firsts: firsts.subarray(0, row),
      full: images,
    };
  }

  /** Visits the pages whose images are not the same, however the maps were made, but not in a stretch that `skips`. */
  forEachChange(other: PageMap, visit: (page: number) => void, skips: (page: number, count: number) => unknown): void {
    for (const { start, mine, theirs } of this.unsharedChunks(other)) {
      if (skips(start, CHUNK_PAGES)) continue;
      const [{ words, full }, { words: theirWords, full: theirFull }] = [mine, theirs];
      for (let index = 0; index < CHUNK_PAGES; index++) {
        const differs =
          words[FIRSTS + index] !== theirWords[FIRSTS + index] ||
          words[FILLS + index] !== theirWords[FILLS + index] ||
          full[index] !== theirFull[index];
        if (differs) visit(start + index);
      }
    }
  }

  private unsharedChunks(other: PageMap): { start: number; mine: Chunk; theirs: Chunk }[] {
    const unshared = [];
    for (let at = 0; at < Math.max(this.chunks.length, other.chunks.length); at++) {
      const mine = this.chunks[at] ?? EMPTY_CHUNK;
      const theirs = other.chunks[at] ?? EMPTY_CHUNK;
      if (mine !== theirs) unshared.push({ start: at << CHUNK_SHIFT, mine, theirs });
    }
    return unshared;
  }

  private chunk(page: number): Chunk {
    return this.chunks[page >> CHUNK_SHIFT] ?? EMPTY_CHUNK;
  }
}
