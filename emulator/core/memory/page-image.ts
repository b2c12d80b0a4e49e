import { type i32, PAGE_SIZE } from "../types.js";

export const PAGE_WORDS = PAGE_SIZE / 4;

/** A page that repeats one word, except perhaps in its first: what an allocator leaves of a free page. */
export interface UniformImage {
  readonly fill: i32;
  readonly first: i32;
}

/** Any other page. It may be loaded on demand. The caller must neither change nor keep the bytes. */
export interface FullImage {
  contents(): Uint8Array;
  /**
   * Fills `line` with the words from index `first` on, if that costs much less than the host's first touch of a page of
   * memory. Returns whether it did.
   */
  peek?(first: number, line: Int32Array): boolean;
}

/** The contents of a page at one moment. Images never change. */
export type PageImage = UniformImage | FullImage;

export function isUniform(image: PageImage): image is UniformImage {
  return "fill" in image;
}

class CopiedImage implements FullImage {
  constructor(private readonly words: Int32Array) {}

  contents(): Uint8Array {
    return new Uint8Array(this.words.buffer);
  }
}

/** The image of one page of words. It is uniform whenever it can be, so equal pages have equal images. */
export function imageOf(
  page: Int32Array,
  uniform = page.every((word, index) => index < 1 || word === page[1]),
): PageImage {
  return uniform ? { fill: page[2], first: page[0] } : new CopiedImage(new Int32Array(page));
}

export function copyImage(image: PageImage, page: Int32Array): void {
  if (isUniform(image)) {
    page.fill(image.fill);
    page[0] = image.first;
  } else {
    new Uint8Array(page.buffer, page.byteOffset, PAGE_SIZE).set(image.contents());
  }
}
