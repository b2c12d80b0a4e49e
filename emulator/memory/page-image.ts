import { type i32, PAGE_SIZE } from "../types.js";

export const PAGE_WORDS = PAGE_SIZE / 4;

/** A page that repeats one word, except perhaps in its first: what an allocator leaves of a free page. */
export interface UniformImage {
  readonly fill: i32;
  readonly first: i32;
}

/** Any other page. `contents` may load it on demand; the caller must not change what it returns. */
export interface FullImage {
  contents(): Uint8Array;
}

/** The contents of a page at one moment. Images never change, so identity implies equality. */
export type PageImage = UniformImage | FullImage;

export const ZERO_PAGE: UniformImage = { fill: 0, first: 0 };

export function isUniform(image: PageImage): image is UniformImage {
  return "fill" in image;
}

class CopiedImage implements FullImage {
  constructor(private readonly bytes: Uint8Array) {}

  contents(): Uint8Array {
    return this.bytes;
  }
}

/** The image of one page of words. It is uniform whenever it can be, so equal pages have equal images. */
export function imageOf(page: Int32Array): PageImage {
  const fill = page[1];
  for (let index = 2; index < PAGE_WORDS; index++) {
    if (page[index] !== fill) return new CopiedImage(new Uint8Array(page.slice().buffer));
  }
  return { fill, first: page[0] };
}

export function copyImage(image: PageImage, page: Int32Array): void {
  if (isUniform(image)) {
    page.fill(image.fill);
    page[0] = image.first;
  } else {
    new Uint8Array(page.buffer, page.byteOffset, PAGE_SIZE).set(image.contents());
  }
}

const CHUNK_SHIFT = 8;
const CHUNK_PAGES = 1 << CHUNK_SHIFT;
type Chunk = readonly (PageImage | undefined)[];
const EMPTY_CHUNK: Chunk = new Array(CHUNK_PAGES).fill(undefined);

/** An immutable map from page number to image. Versions share what they have in common, so many fit in memory. */
export class PageMap {
  static readonly EMPTY = new PageMap([]);

  private constructor(private readonly chunks: readonly (Chunk | undefined)[]) {}

  get(page: number): PageImage | undefined {
    return this.chunks[page >> CHUNK_SHIFT]?.[page & (CHUNK_PAGES - 1)];
  }

  with(pages: ArrayLike<number>, images: readonly PageImage[]): PageMap {
    const chunks = this.chunks.slice();
    for (let index = 0; index < pages.length; index++) {
      const at = pages[index] >> CHUNK_SHIFT;
      if (chunks[at] === this.chunks[at]) chunks[at] = (chunks[at] ?? EMPTY_CHUNK).slice();
      (chunks[at] as (PageImage | undefined)[])[pages[index] & (CHUNK_PAGES - 1)] = images[index];
    }
    return new PageMap(chunks);
  }

  /** Visits, in ascending order, the pages whose image is not the one that `other` has. */
  forEachDifference(other: PageMap, visit: (page: number, image: PageImage | undefined) => void): void {
    for (let at = 0; at < Math.max(this.chunks.length, other.chunks.length); at++) {
      const mine = this.chunks[at] ?? EMPTY_CHUNK;
      const theirs = other.chunks[at] ?? EMPTY_CHUNK;
      if (mine === theirs) continue;
      for (let index = 0; index < CHUNK_PAGES; index++) {
        if (mine[index] !== theirs[index]) visit((at << CHUNK_SHIFT) + index, mine[index]);
      }
    }
  }
}
